/* The virtual air's arithmetic. Samples are complex: I and Q floats in turn. */
#pragma once
#include "../kernel.h"

#define CHANNEL_TAPS 16
#define CHANNEL_PHASES 128
#define CHANNEL_MAX_PATHS 1024
#define CHANNEL_NOISE_STREAMS 16

/* A burst, which is zero outside its `count` samples. */
typedef struct {
    const float *samples;
    int64_t count;
} ChannelSource;

/* `knots` rows of `paths` gains, `knot_samples` apart in time, with straight lines between. */
typedef struct {
    const float *rows;
    int knots, paths;
    double knot_samples;
} ChannelGains;

/* Adds to output n: amplitude exp(2 pi j (cycles + n frequency))
 *                   sum_k gain_k(gains_at + n) source(position + n step - k) */
typedef struct {
    ChannelSource source;
    ChannelGains gains;
    double gains_at, amplitude, position, step, cycles, frequency;
} ChannelSignal;

typedef struct {
    int64_t start, stop;
} ChannelSpan;

typedef struct {
    uint32_t noise_state[4][CHANNEL_NOISE_STREAMS];
    float noise_rms, dc_i, dc_q, limit;
} ChannelFrontEnd;

/* Fills the spans of `out` with the sum of the signals, silenced in the `deaf` spans, as the front
 * end receives it. `interpolator` has CHANNEL_PHASES + 1 rows of CHANNEL_TAPS, for fractions of a
 * sample from 0 to 1. Returns whether anything was clipped. */
int KERNEL(channel_render)(float *out, const ChannelSpan *spans, int span_count,
                           const ChannelSignal *signals, int signal_count, const ChannelSpan *deaf,
                           int deaf_count, ChannelFrontEnd *front_end, const float *interpolator);

/* Adds white Gaussian noise and the DC offset, then clips I and Q, and says if it did. */
int KERNEL(channel_receive)(float *out, const float *samples, int64_t count,
                            ChannelFrontEnd *front_end);

/* Copies samples, with I and Q clipped at +-1. NaN becomes 1. */
void KERNEL(channel_clip)(float *out, const float *samples, int64_t count);
