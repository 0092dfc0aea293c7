/* Carries a sender's channel from its training across the whole burst. */
#include "estimate.h"

#define HALF_WINDOW 32            /* symbols averaged on each side; their noise costs 0.02 dB */
#define CLOCK_ERROR 10e-6   /* expected between two sample clocks */
#define COHERENT 6          /* a correlation's energy over what noise alone would give it */
#define GAIN_VARIANCE 0.05  /* expected of the channel's gain after the training */

/* A tone's phase advances by cfo + sfo * tone each symbol: the carrier's and the sample
 * clock's error. A Kalman filter holds the two and their covariance. */
typedef struct {
    double cfo, sfo, cfo_var, sfo_var, cross;
} offsets_t;

INLINE void observe(offsets_t *m, int tone, double innovation, double variance) {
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

/* Each doubling of the lag sharpens the estimate, and the last one resolves its ambiguity. */
INLINE offsets_t find_offsets(float *const re[2], float *const im[2], int symbols, const int *tone,
                            const double *pilot_snr, const training_t *found) {
    double snr = fmax(found->power / found->noise, 0.05), sfo = TAU * SYMBOL / FFT_SIZE;
    offsets_t m = {.cfo = found->cfo,
                  .cfo_var = (1 / (9 * snr) + 1 / (6 * snr * snr)) / USED_TONES,
                  .sfo_var = sfo * sfo * CLOCK_ERROR * CLOCK_ERROR};
    for (int lag = 1; 3 * lag <= 2 * symbols; lag *= 2) {
        double pairs = symbols - lag;
        for (int i = 0; i < 2; i++) {
            double complex lagged = autocorrelation(re[i], im[i], symbols, lag);
            /* In a null, the training overrates a pilot. Its own coherence tells the truth. */
            double s = fmin(pilot_snr[i], sqrt(energy(lagged)) / (pairs * pilot_snr[i]));
            if (!(s * s * pairs > COHERENT)) continue;
            double variance = fmin(lag, pairs) / (pairs * pairs * s) + 1 / (2 * s * s * pairs);
            double innovation = carg(times(lagged, phasor(-(m.cfo + m.sfo * tone[i]) * lag)));
            observe(&m, tone[i], innovation / lag, variance / lag / lag);
        }
    }
    return m;
}

void KERNEL(track)(const row_t *rows, int symbols, const training_t *found, double gap,
                   float *scratch, const estimate_t *arrival) {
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
    offsets_t m = find_offsets(re, im, symbols, tone, pilot_snr, found);

    /* What the offsets leave is fading and phase noise: a gain that all tones share. */
    double complex undo[2], undo_step[2], sum = 0;
    for (int i = 0; i < 2; i++) {
        undo_step[i] = phasor(-(m.cfo + m.sfo * tone[i]));
        undo[i] = phasor(-(m.cfo + m.sfo * tone[i]) * gap);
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
    phase_ramp(m.sfo * gap, &now);
    phase_ramp(m.sfo, &step);
    for (int k = 0; k < DATA_TONES; k += LANES) {
        vcomplex sent = vtimes(vget(trained, k), vget(rotation, k));
        vput(&now, k, vtimes(sent, vget(&now, k)));
    }
    double complex spin = phasor(m.cfo * gap), spin_step = phasor(m.cfo);
    for (int n = 0, first = 0, last = 0; n < symbols; n++, spin = times(spin, spin_step)) {
        for (; last < symbols && last <= n + HALF_WINDOW; last++)
            sum += __builtin_complex((double)re[0][last], (double)im[0][last]);
        for (; first < n - HALF_WINDOW; first++)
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
            vcomplex product = vtimes_conj(vget((const row_t *)residual + n, k), expected);
            error.re += product.re, error.im += product.im, total += venergy(expected);
        }
        vcomplex factor = {1 + share * error.re / total, share * error.im / total};
        for (int n = 0; n < symbols; n++) vput(h + n, k, vtimes(vget(h + n, k), factor));
    }
}
