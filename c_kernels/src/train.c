/* One sender's frequency, noise, delay and channel, from its training symbols. */
#include "estimate.h"
#include "fft64.h"

#define TRAINED (TRAINING_SYMBOLS * USED_TONES)
#define MIN_PATH_SHARE 0.1 /* of the channel's energy, in its strongest path */

/* The sum over the tones of a conj(b). */
INLINE double complex inner(const row_t *a, const row_t *b) {
    vcomplex sum = {0};
    for (int k = 0; k < USED_TONES; k += LANES) {
        vcomplex product = vtimes_conj(vget(a, k), vget(b, k));
        sum.re += product.re, sum.im += product.im;
    }
    return __builtin_complex((double)vsum(sum.re), (double)vsum(sum.im));
}

/* Averages the symbols' views of the channel. What they disagree on is the noise. */
INLINE void average(const row_t *rows, const row_t *reference, row_t *mean, training_t *found) {
    row_t views[TRAINING_SYMBOLS] = {0};
    double complex lagged = 0;
    for (int t = 0; t < TRAINING_SYMBOLS; t++) {
        for (int k = 0; k < USED_TONES; k += LANES)
            vput(views + t, k, vtimes_conj(vget(rows + t, k), vget(reference + t, k)));
        if (t) lagged += inner(views + t, views + t - 1);
    }
    found->cfo = (float)carg(lagged);
    vcomplex undo[TRAINING_SYMBOLS];
    for (int t = 0; t < TRAINING_SYMBOLS; t++)
        undo[t] = vspread(phasor(-found->cfo * (t - (TRAINING_SYMBOLS - 1) / 2.0)));
    vfloat scatter = {0};
    for (int k = 0; k < USED_TONES; k += LANES) {
        vcomplex view[TRAINING_SYMBOLS], sum = {0};
        for (int t = 0; t < TRAINING_SYMBOLS; t++) {
            view[t] = vtimes(vget(views + t, k), undo[t]);
            sum.re += view[t].re / TRAINING_SYMBOLS, sum.im += view[t].im / TRAINING_SYMBOLS;
        }
        for (int t = 0; t < TRAINING_SYMBOLS; t++)
            scatter += venergy((vcomplex){view[t].re - sum.re, view[t].im - sum.im});
        vput(mean, k, sum);
    }
    double total = creal(inner(mean, mean)) / USED_TONES;
    /* A floor 70 dB down keeps a noiseless recording finite. */
    found->noise = (float)(vsum(scatter) / (TRAINED - USED_TONES) + 1e-7 * total);
    found->power = (float)(total - found->noise / TRAINING_SYMBOLS);
}

/* The peak of the impulse response on a grid of half samples, then one Newton step. */
INLINE void find_delay(const row_t *mean, training_t *found) {
    row_t twiddles, ramp, shifted, bins = {0}, taps;
    double peak = 0, delay = 0;
    fft_twiddles(&twiddles);
    for (int half = 0; half < 2; half++) {
        phase_ramp(TAU * 0.5 * half / FFT_SIZE, &ramp);
        for (int k = 0; k < USED_TONES; k += LANES)
            vput(&shifted, k, vtimes(vget(mean, k), vget(&ramp, k)));
        slots_to_bins(&shifted, &bins);
        fft64(&twiddles, bins.im, bins.re, taps.im, taps.re);
        for (int n = 0; n < FFT_SIZE; n++) {
            double here = energy(get(&taps, n));
            /* A burst that is on time lies half a prefix late in its window. */
            if (here > peak) peak = here, delay = (n < 40 ? n : n - FFT_SIZE) + 0.5 * half;
        }
    }
    phase_ramp(TAU * delay / FFT_SIZE, &ramp);
    double complex sum = 0, moment = 0;
    double spread = 0;
    for (int k = 0; k < USED_TONES; k++) {
        double complex value = times(get(mean, k), get(&ramp, k));
        int tone = tone_of(k);
        sum += value, moment += tone * value, spread += tone * tone;
    }
    double slope = cimag(times(moment, conj(sum))) / energy(sum) * USED_TONES / spread;
    found->delay = (float)(delay - fmax(-0.25, fmin(0.25, slope * FFT_SIZE / TAU)));
    found->detection = (float)(peak / USED_TONES * TRAINING_SYMBOLS / found->noise);
    /* A carrier can mimic the training on one tone, but it makes no peak in time. */
    if (peak < MIN_PATH_SHARE * USED_TONES * creal(inner(mean, mean))) found->detection = 0;
}

void KERNEL(train)(const row_t *rows, const row_t *reference, training_t *found) {
    memset(&found->channel, 0, sizeof found->channel);
    average(rows, reference, &found->channel, found);
    find_delay(&found->channel, found);
}

/* With its delay taken out, a channel is smooth across the tones. Keeps as many of the smoothest
 * basis vectors as minimises Mallows' estimate of the error: one, for a single path. */
void KERNEL(smooth)(const float *basis, training_t *found) {
    row_t ramp, level = {0}, *channel = &found->channel;
    double complex coefficient[USED_TONES];
    double gain = 0, best = -INFINITY;
    phase_ramp(TAU * found->delay / FFT_SIZE, &ramp);
    for (int k = 0; k < USED_TONES; k += LANES)
        vput(&level, k, vtimes(vget(channel, k), vget(&ramp, k)));
    found->order = 1;
    for (int i = 0; i < USED_TONES; i++) {
        vcomplex sum = {0};
        for (int k = 0; k < USED_TONES; k += LANES) {
            vfloat b = vload(basis + i * FFT_SIZE + k);
            sum.re += b * vload(level.re + k), sum.im += b * vload(level.im + k);
        }
        coefficient[i] = __builtin_complex((double)vsum(sum.re), (double)vsum(sum.im));
        gain += energy(coefficient[i]) - 2 * found->noise / TRAINING_SYMBOLS;
        if (gain > best) best = gain, found->order = i + 1;
    }
    for (int k = 0; k < USED_TONES; k += LANES) {
        vcomplex sum = {0};
        for (int i = 0; i < found->order; i++) {
            vcomplex c = vspread(coefficient[i]);
            vfloat b = vload(basis + i * FFT_SIZE + k);
            sum.re += b * c.re, sum.im += b * c.im;
        }
        vput(channel, k, vtimes_conj(sum, vget(&ramp, k)));
    }
}
