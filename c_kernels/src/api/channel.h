/* The virtual air's arithmetic. Samples are complex: I and Q floats in turn. */
#pragma once
#include "../kernel.h"

#define CHANNEL_TAPS 16
#define CHANNEL_PHASES 128
#define CHANNEL_MAX_PATHS 1024
#define CHANNEL_NOISE_STREAMS 16
#define CHANNEL_SCATTERERS 32

/* A burst, which is zero outside its `count` samples. */
typedef struct {
    const float *samples;
    int64_t count;
} ChannelSource;

/* `knots` rows of `paths` gains, `knot_samples` apart in time, with straight lines between. Path k
 * is delays[k] samples late, from 0 to `max_delay`; where `delays` is null, k samples. */
typedef struct {
    const float *rows;
    int knots, paths;
    double knot_samples;
    const float *delays;
    int max_delay;
} ChannelGains;

/* Adds to output n: amplitude exp(2 pi j (cycles + n frequency))
 *                   sum_k gain_k(gains_at + n) source(position + n step - delay_k) */
typedef struct {
    ChannelSource source;
    ChannelGains gains;
    double gains_at, amplitude, position, step, cycles, frequency;
} ChannelSignal;

typedef struct {
    int64_t start, stop;
} ChannelSpan;

/* One side of a radio. Sample n becomes (x + image conj(x)) factors[(at + n) % factor_count].
 * `step` is the converter's, or 0 for none. An ideal receiver has no factors. */
typedef struct {
    const float *factors;
    int64_t factor_count, at;
    float image_re, image_im, step;
} ChannelMixer;

typedef struct {
    uint32_t noise_state[4][CHANNEL_NOISE_STREAMS];
    float noise_rms, dc_i, dc_q, limit;
    ChannelMixer mixer;
} ChannelFrontEnd;

/* The amplifier gives x (1 - cubic |x|^2) up to that curve's peak, and the peak beyond it. Its gain
 * at sample n is 1 + residue exp(-n / settling_samples). */
typedef struct {
    ChannelMixer mixer;
    float leakage_re, leakage_im, cubic, residue_re, residue_im, settling_samples;
} ChannelTransmitter;

/* A burst that leaves its antenna at `time` on its sender's clock. Unless it is null, `lost` has a
 * flag for each receiver. `power` is the mean of its samples. */
typedef struct ChannelBurst {
    ChannelSource source;
    int64_t time;
    const uint8_t *lost;
    const struct ChannelBurst *earlier;
    double power;
} ChannelBurst;

/* One node's bursts, which do not overlap. */
typedef struct {
    const ChannelBurst *latest;
} ChannelSender;

/* A link as it stands at the receiver's time `anchor`, for windows from then to `until`. What
 * arrives then left at `sent_whole + sent_fraction` on the sender's clock. The rest is as in
 * ChannelSignal, with `amplitude` for noise of RMS 1. A burst's power, times `interference_gain`,
 * is metered as interference. */
typedef struct {
    const ChannelSender *sender;
    double amplitude, interference_gain;
    int64_t anchor, until, sent_whole;
    double sent_fraction, step, cycles, frequency, gains_at, gains_step;
    ChannelGains gains;
} ChannelLink;

/* A receiver, whose samples reached its antenna `delay` samples earlier. `signals` and `deaf` are
 * working space for `room` of each. `interference` is the energy metered in `samples_heard`. */
typedef struct {
    ChannelFrontEnd *front_end;
    const ChannelSender *own;
    ChannelLink **links;
    int link_count, number, room, stale_link;
    int64_t delay, mixer_offset;
    ChannelSignal *signals;
    ChannelSpan *deaf;
    const float *interpolator;
    double interference;
    int64_t samples_heard;
} ChannelListener;

#define CHANNEL_CLIPPED 1
#define CHANNEL_STALE 2
#define CHANNEL_NO_ROOM 3
#define CHANNEL_BAD_SPANS 4

/* Renders the window at `origin`, of `length` samples, from every burst that reaches it and the
 * `others`. Returns 0 or CHANNEL_CLIPPED; or another of the above, and then has done nothing.
 * CHANNEL_STALE asks for a new anchor for links[stale_link]. */
int KERNEL(channel_listen)(float *out, int64_t length, int64_t origin, const ChannelSpan *spans,
                           int span_count, const ChannelSignal *others, int other_count,
                           ChannelListener *listener);

/* Fills the spans of `out` with the sum of the signals, silenced in the `deaf` spans, as the front
 * end receives it. `interpolator` has CHANNEL_PHASES + 1 rows, for fractions of a sample from 0 to
 * 1: CHANNEL_TAPS taps, with as many zeros to either side. Returns whether anything was clipped. */
int KERNEL(channel_render)(float *out, const ChannelSpan *spans, int span_count,
                           const ChannelSignal *signals, int signal_count, const ChannelSpan *deaf,
                           int deaf_count, ChannelFrontEnd *front_end, const float *interpolator);

/* Adds white Gaussian noise and the DC offset, then clips I and Q, and says if it did. */
int KERNEL(channel_receive)(float *out, const float *samples, int64_t count,
                            ChannelFrontEnd *front_end);

/* Copies samples, with I and Q clipped at +-1. NaN becomes 1. */
void KERNEL(channel_clip)(float *out, const float *samples, int64_t count);

/* Copies samples through a transmitter: clipping, converter, mixer, leakage and amplifier. */
void KERNEL(channel_transmit)(float *out, const float *samples, int64_t count,
                              const ChannelTransmitter *transmitter);

/* In place: the mixer's image and factors, for samples that begin at its sample `first`. */
void KERNEL(channel_mix)(float *samples, int64_t count, const ChannelMixer *mixer, int64_t first);

/* In place: I and Q to the nearest multiple of `step`, of which they are at most 2^22. */
void KERNEL(channel_quantise)(float *samples, int64_t count, float step);

/* rows[i][k] = amplitudes[k] sum_s exp(2 pi j (cycles[k][s] + (first + i) cycles_per_knot[k][s])),
 * over CHANNEL_SCATTERERS values of s. */
void KERNEL(channel_fade)(float *rows, int knots, int paths, double first, const double *cycles,
                          const double *cycles_per_knot, const float *amplitudes);
