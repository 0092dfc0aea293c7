/* The virtual air's arithmetic. Samples are complex: I and Q floats in turn. */
#pragma once
#include "../kernel.h"

#define CHANNEL_TAPS 16
#define CHANNEL_PHASES 128
#define CHANNEL_MAX_PATHS 1024
#define CHANNEL_NOISE_STREAMS 16

/* out[n] += exp(2 pi j (cycles + n frequency)) sum_k gain_k(n) source(position + n step - k)
 *
 * The source is zero outside its `source_count` samples, and is read between them through
 * `interpolator`: CHANNEL_PHASES + 1 rows of CHANNEL_TAPS, for fractions from 0 to 1. `gains` has
 * `knots` rows of `paths`; row i holds at n = i knot_samples, with straight lines between rows. */
void KERNEL(channel_add)(float *out, int64_t count, const float *source, int64_t source_count,
                         double position, double step, double cycles, double frequency,
                         const float *gains, int knots, int paths, double knot_samples,
                         const float *interpolator);

/* Adds white Gaussian noise of RMS `rms` and a DC offset, then clips I and Q at +-limit.
 * `state` has 4 rows of CHANNEL_NOISE_STREAMS. Returns whether anything was clipped. */
int KERNEL(channel_receive)(float *samples, int64_t count, uint32_t *state, float rms, float dc_i,
                            float dc_q, float limit);

/* Copies samples, with I and Q clipped at +-1. NaN becomes 1. */
void KERNEL(channel_clip)(float *out, const float *samples, int64_t count);
