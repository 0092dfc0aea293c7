/* A sender's carrier and sampling frequency offsets, from its pilots. */
#include "estimate.h"

#define CLOCK_ERROR 10e-6 /* expected between two sample clocks */
#define SETTLING 0.02     /* radians a symbol that a radio may add to the training alone */
#define COHERENT 6        /* a correlation's energy over what noise alone would give it */

/* A tone's phase advances by cfo + sfo * tone each symbol. A Kalman filter holds the two offsets
 * and their covariance. */
typedef struct {
    double cfo, sfo, cfo_var, sfo_var, cross;
} offsets_t;

INLINE void observe(offsets_t *m, double tone, double innovation, double variance) {
    double cfo_gain = m->cfo_var + m->cross * tone, sfo_gain = m->cross + m->sfo_var * tone;
    double total = cfo_gain + sfo_gain * tone + variance;
    m->cfo += cfo_gain / total * innovation;
    m->sfo += sfo_gain / total * innovation;
    m->cfo_var -= cfo_gain * cfo_gain / total;
    m->cross -= cfo_gain * sfo_gain / total;
    m->sfo_var -= sfo_gain * sfo_gain / total;
}

INLINE double complex autocorrelation(const float *re, const float *im, int count, int lag) {
    vcomplex sum = {0};
    int n = 0;
    for (; n + lag + LANES <= count; n += LANES) {
        vcomplex later = {vload(re + n + lag), vload(im + n + lag)};
        vcomplex product = vtimes_conj(later, (vcomplex){vload(re + n), vload(im + n)});
        sum.re += product.re, sum.im += product.im;
    }
    double x = vsum(sum.re), y = vsum(sum.im);
    for (; n + lag < count; n++) {
        x += re[n + lag] * re[n] + im[n + lag] * im[n];
        y += im[n + lag] * re[n] - re[n + lag] * im[n];
    }
    return __builtin_complex(x, y);
}

/* The variance of the phase of a sum of `pairs` products x[n + lag] conj(x[n]), at an SNR of s.
 * Signal times noise cancels between products, except in `lag` of them at each end, each of which
 * adds 1 / 2s. Noise times noise adds 1 / 2s^2 in every product. */
INLINE double phase_variance(double pairs, double lag, double s) {
    return (fmin(lag, pairs) / s + pairs / (2 * s * s)) / (pairs * pairs);
}

/* The variance that a moving channel adds to that phase: the share of the pilot's energy that the
 * lag has made incoherent. Noise blurs that share by about 0.3 / s, which is not counted. Within
 * one walk the products are of different tones, whose errors partly average out. */
INLINE double fading_variance(double complex lagged, double signal_energy, int lag, double s) {
    const double incoherent = 1 - energy(lagged) / (signal_energy * signal_energy);
    return fmax(0, incoherent - 0.3 / s) * (lag < WALK ? 0.25 : 1);
}

/* Lags of whole walks compare each tone with itself, whatever the training said of it. */
INLINE int next_lag(int lag) { return lag == 4 ? 7 : lag == 7 ? WALK / 2 : 2 * lag; }

/* Each doubling of the lag sharpens the estimate, and the last one resolves its ambiguity. */
INLINE offsets_t find_offsets(float *const re[2], float *const im[2], int symbols, const double *tone,
                              const double *pilot_snr, const training_t *found) {
    const double snr = fmax(found->power / found->noise, 0.05);
    const double sfo = TAU * SYMBOL / FFT_SIZE * CLOCK_ERROR;
    offsets_t m = {.cfo = found->cfo,
                   .cfo_var = phase_variance(TRAINING_SYMBOLS - 1, 1, snr) / USED_TONES + SETTLING * SETTLING,
                   .sfo_var = sfo * sfo};
    double signal[2]; /* The noise in a matched pilot has the variance of its SNR. */
    for (int i = 0; i < 2; i++) signal[i] = creal(autocorrelation(re[i], im[i], symbols, 0)) / symbols - pilot_snr[i];
    for (int lag = 1; 3 * lag <= 2 * symbols; lag = next_lag(lag)) {
        double pairs = symbols - lag;
        for (int i = 0; i < 2; i++) {
            double complex lagged = autocorrelation(re[i], im[i], symbols, lag);
            /* In a null, the training overrates a pilot. Its own coherence tells the truth. */
            double s = fmin(pilot_snr[i], sqrt(energy(lagged)) / (pairs * pilot_snr[i]));
            if (!(s * s * pairs > COHERENT)) continue;
            double innovation = carg(times(lagged, phasor(-(m.cfo + m.sfo * tone[i]) * lag)));
            double variance = phase_variance(pairs, lag, s) + fading_variance(lagged, signal[i] * pairs, lag, s);
            observe(&m, tone[i], innovation / lag, variance / lag / lag);
        }
    }
    return m;
}

/* Each pilot as received, over what was sent; and that again over what the training predicts,
 * weighted by its SNR. Also that SNR's mean, and the tone at its centre. */
INLINE void read_pilot(const row_t *rows, const estimate_t *sender, const tones_t *noise, int i,
                       const track_t *track, float *re, float *im, double *snr, double *tone) {
    const row_t *rotation = (const row_t *)sender->rotation;
    double snr_sum = 1e-30, tone_sum = 0;
    for (int first = 0; first < WALK && first < track->symbols; first++) {
        const int slot = slot_seen(track, i, first);
        const double complex h = get(track->term, slot) / track->norm[0];
        const double complex weight = conj(h) * (PILOT_ENERGY / noise->at[slot]);
        for (int n = first; n < track->symbols; n += WALK) {
            double complex sent = get(rotation, slot) * (sender->pilots[n] / PILOT_ENERGY);
            double complex seen = times(get(rows + n, slot), conj(sent)), matched = times(seen, weight);
            track->re[i][n] = (float)creal(seen), track->im[i][n] = (float)cimag(seen);
            re[n] = (float)creal(matched), im[n] = (float)cimag(matched);
        }
        const double here = creal(times(h, weight));
        snr_sum += here, tone_sum += here * tone_of(slot);
    }
    *snr = snr_sum / fmin(WALK, track->symbols), *tone = tone_sum / snr_sum;
}

INLINE void remove_offsets(const track_t *track) {
    row_t walk_ramp;
    const double complex walk_turn = phasor(-track->cfo * WALK);
    phase_ramp(-track->sfo * WALK, &walk_ramp);
    for (int i = 0; i < 2; i++) {
        for (int first = 0; first < WALK && first < track->symbols; first++) {
            const int slot = slot_seen(track, i, first);
            const double complex step = times(walk_turn, get(&walk_ramp, slot));
            double complex undo = phasor(-(track->cfo + track->sfo * tone_of(slot)) * (first + track->gap));
            for (int n = first; n < track->symbols; n += WALK, undo = times(undo, step)) {
                double complex seen = __builtin_complex((double)track->re[i][n], (double)track->im[i][n]);
                seen = times(seen, undo);
                track->re[i][n] = (float)creal(seen), track->im[i][n] = (float)cimag(seen);
            }
        }
    }
}

void KERNEL(follow_offsets)(const row_t *rows, const estimate_t *sender, const training_t *found,
                            const tones_t *noise, float *scratch, track_t *track) {
    const int symbols = track->symbols;
    float *const re[2] = {scratch, scratch + symbols};
    float *const im[2] = {scratch + 2 * symbols, scratch + 3 * symbols};
    double pilot_snr[2], tone[2];
    for (int i = 0; i < 2; i++) read_pilot(rows, sender, noise, i, track, re[i], im[i], pilot_snr + i, tone + i);
    const offsets_t offsets = find_offsets(re, im, symbols, tone, pilot_snr, found);
    track->cfo = offsets.cfo, track->sfo = offsets.sfo;
    remove_offsets(track);
}
