/* Carries a sender's channel from its training across the whole burst. */
#include "estimate.h"

#define REACH 32            /* symbols averaged on each side; their noise costs 0.02 dB */
#define CLOCK_ERROR 10e-6   /* expected between two sample clocks */
#define COHERENT 6          /* a correlation's energy over what noise alone would give it */
#define GAIN_VARIANCE 0.05  /* expected of the channel's gain after the training */

/* A tone's phase advances by turn + drift * tone each symbol: the carrier's and the sample
 * clock's error. A Kalman filter holds the two and their covariance. */
typedef struct {
    double turn, drift, turn_var, drift_var, cross;
} motion_t;

INLINE void observe(motion_t *m, int tone, double surprise, double variance) {
    double turn_gain = m->turn_var + m->cross * tone, drift_gain = m->cross + m->drift_var * tone;
    double total = turn_gain + drift_gain * tone + variance;
    m->turn += turn_gain / total * surprise;
    m->drift += drift_gain / total * surprise;
    m->turn_var -= turn_gain * turn_gain / total;
    m->cross -= turn_gain * drift_gain / total;
    m->drift_var -= drift_gain * drift_gain / total;
}

INLINE double complex autocorrelation(const float *re, const float *im, int count, int lag) {
    vcomplex sum = {0};
    int n = 0;
    for (; n + lag + LANES <= count; n += LANES) {
        vcomplex later = {vload(re + n + lag), vload(im + n + lag)};
        vcomplex product = vagainst(later, (vcomplex){vload(re + n), vload(im + n)});
        sum.re += product.re, sum.im += product.im;
    }
    double x = vsum(sum.re), y = vsum(sum.im);
    for (; n + lag < count; n++) {
        x += re[n + lag] * re[n] + im[n + lag] * im[n];
        y += im[n + lag] * re[n] - re[n + lag] * im[n];
    }
    return __builtin_complex(x, y);
}

/* Each doubling of the lag sharpens the estimate, and the last one resolves its ambiguity. */
INLINE motion_t find_motion(float *const re[2], float *const im[2], int symbols, const int *tone,
                            const double *pilot_snr, const training_t *found) {
    double snr = fmax(found->power / found->noise, 0.05), drift = TAU * SYMBOL / FFT_SIZE;
    motion_t m = {.turn = found->turn,
                  .turn_var = (1 / (9 * snr) + 1 / (6 * snr * snr)) / USED_TONES,
                  .drift_var = drift * drift * CLOCK_ERROR * CLOCK_ERROR};
    for (int lag = 1; 3 * lag <= 2 * symbols; lag *= 2) {
        double pairs = symbols - lag;
        for (int i = 0; i < 2; i++) {
            double complex lagged = autocorrelation(re[i], im[i], symbols, lag);
            /* In a null, the training overrates a pilot. Its own coherence tells the truth. */
            double s = fmin(pilot_snr[i], sqrt(energy(lagged)) / (pairs * pilot_snr[i]));
            if (!(s * s * pairs > COHERENT)) continue;
            double variance = fmin(lag, pairs) / (pairs * pairs * s) + 1 / (2 * s * s * pairs);
            double surprise = carg(times(lagged, phasor(-(m.turn + m.drift * tone[i]) * lag)));
            observe(&m, tone[i], surprise / lag, variance / lag / lag);
        }
    }
    return m;
}

void KERNEL(track)(const row_t *rows, int symbols, const training_t *found, double gap,
                   float *scratch, const arrival_t *arrival) {
    const row_t *trained = &found->channel, *rotation = (const row_t *)arrival->rotation;
    const float *pilots = arrival->pilots;
    const int pilot_slot = arrival->pilot_slot;
    row_t *channels = (row_t *)arrival->channels;
    float *const re[2] = {scratch, scratch + symbols};
    float *const im[2] = {scratch + 2 * symbols, scratch + 3 * symbols};
    double pilot_snr[2];
    int tone[2];
    /* Each pilot over what the training predicts, weighted by its SNR. */
    for (int i = 0; i < 2; i++) {
        double complex h = get(trained, pilot_slot + i), weight = conj(h) / found->noise;
        tone[i] = tone_of(pilot_slot + i);
        pilot_snr[i] = energy(h) * pilots[0] * pilots[0] / found->noise;
        for (int n = 0; n < symbols; n++) {
            double complex value = times(get(rows + n, pilot_slot + i), weight) * pilots[n];
            re[i][n] = (float)creal(value), im[i][n] = (float)cimag(value);
        }
    }
    motion_t m = find_motion(re, im, symbols, tone, pilot_snr, found);

    /* What the motion leaves is fading and phase noise: a gain that all tones share. */
    double complex undo[2], undo_step[2], sum = 0;
    for (int i = 0; i < 2; i++) {
        undo_step[i] = phasor(-(m.turn + m.drift * tone[i]));
        undo[i] = phasor(-(m.turn + m.drift * tone[i]) * gap);
    }
    for (int n = 0; n < symbols; n++) {
        double complex both = 0;
        for (int i = 0; i < 2; i++) {
            both += times(__builtin_complex((double)re[i][n], (double)im[i][n]), undo[i]);
            undo[i] = times(undo[i], undo_step[i]);
        }
        re[0][n] = (float)creal(both), im[0][n] = (float)cimag(both);
    }

    row_t now, step;
    phase_ramp(m.drift * gap, &now);
    phase_ramp(m.drift, &step);
    for (int k = 0; k < DATA_TONES; k += LANES) {
        vcomplex sent = vtimes(vget(trained, k), vget(rotation, k));
        vput(&now, k, vtimes(sent, vget(&now, k)));
    }
    double complex spin = phasor(m.turn * gap), spin_step = phasor(m.turn);
    for (int n = 0, first = 0, last = 0; n < symbols; n++, spin = times(spin, spin_step)) {
        for (; last < symbols && last <= n + REACH; last++)
            sum += __builtin_complex((double)re[0][last], (double)im[0][last]);
        for (; first < n - REACH; first++)
            sum -= __builtin_complex((double)re[0][first], (double)im[0][first]);
        double weight = (last - first) * (pilot_snr[0] + pilot_snr[1]) + 1 / GAIN_VARIANCE;
        vcomplex gain = vspread(times((sum + 1 / GAIN_VARIANCE) * (1 / weight), spin));
        for (int k = 0; k < DATA_TONES; k += LANES) {
            vput(channels + n, k, vtimes(vget(&now, k), gain));
            vput(&now, k, vtimes(vget(&now, k), vget(&step, k)));
        }
    }
}

void KERNEL(refine)(const float *residual, const float *points, int symbols, float share,
                    float *channels) {
    row_t *h = (row_t *)channels;
    for (int k = 0; k < DATA_TONES; k += LANES) {
        vcomplex error = {0};
        vfloat total = vsplat(1e-30f);
        for (int n = 0; n < symbols; n++) {
            vcomplex expected = vtimes(vget(h + n, k), vget((const row_t *)points + n, k));
            vcomplex product = vagainst(vget((const row_t *)residual + n, k), expected);
            error.re += product.re, error.im += product.im, total += venergy(expected);
        }
        vcomplex factor = {1 + share * error.re / total, share * error.im / total};
        for (int n = 0; n < symbols; n++) vput(h + n, k, vtimes(vget(h + n, k), factor));
    }
}
