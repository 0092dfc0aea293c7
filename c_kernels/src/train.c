/* One sender's frequency, noise, delays and channel, from its training symbols. */
#include "estimate.h"
#include "fft64.h"

#define MIN_PATH_SHARE 0.1 /* of the channel's energy, in its strongest path */
#define NOISE_FLOOR 1e-7f  /* of the signal: it keeps a noiseless recording finite */

/* The weighted sum over the tones of a conj(b). */
INLINE double complex inner(const row_t *a, const row_t *b, const tones_t *weight) {
    vcomplex sum = {0};
    for (int k = 0; k < USED_TONES; k += LANES)
        sum = vadd(sum, vscale(vtimes_conj(vget(a, k), vget(b, k)), vload(weight->at + k)));
    return vtotal(sum);
}

/* Averages the symbols' views of the channel. What they disagree on is the noise. */
INLINE void average(const row_t *rows, const row_t *reference, const tones_t *weight,
                    float total_weight, training_t *found) {
    row_t views[TRAINING_SYMBOLS] = {0};
    double complex lagged = 0;
    for (int t = 0; t < TRAINING_SYMBOLS; t++) {
        for (int k = 0; k < USED_TONES; k += LANES)
            vput(views + t, k, vtimes_conj(vget(rows + t, k), vget(reference + t, k)));
        if (t) lagged += inner(views + t, views + t - 1, weight);
    }
    found->cfo = (float)carg(lagged);
    vcomplex undo[TRAINING_SYMBOLS];
    for (int t = 0; t < TRAINING_SYMBOLS; t++)
        undo[t] = vspread(phasor(-found->cfo * (t - (TRAINING_SYMBOLS - 1) / 2.0)));
    for (int k = 0; k < USED_TONES; k += LANES) {
        vcomplex view[TRAINING_SYMBOLS], mean = {0};
        vfloat scatter = {0};
        for (int t = 0; t < TRAINING_SYMBOLS; t++) {
            view[t] = vtimes(vget(views + t, k), undo[t]);
            mean = vadd(mean, vscale(view[t], vsplat(1.0f / TRAINING_SYMBOLS)));
        }
        for (int t = 0; t < TRAINING_SYMBOLS; t++) scatter += venergy(vsubtract(view[t], mean));
        vput(&found->channel, k, mean);
        vstore(found->scatter.at + k, scatter / (TRAINING_SYMBOLS - 1));
    }
    const float total = (float)creal(inner(&found->channel, &found->channel, weight)) / total_weight;
    found->noise = 0;
    for (int k = 0; k < USED_TONES; k++) {
        found->scatter.at[k] += NOISE_FLOOR * total;
        found->noise += weight->at[k] * found->scatter.at[k] / total_weight;
    }
    found->power = total - found->noise / TRAINING_SYMBOLS;
}

/* A burst that is on time lies half a prefix late in its window, so most delays count as positive. */
INLINE int signed_delay(int tap) { return tap < 5 * FFT_SIZE / 8 ? tap : tap - FFT_SIZE; }

/* The peak of the impulse response on a grid of half samples, then one Newton step. */
INLINE void find_delay(const row_t *twiddles, const tones_t *weight, float total_weight,
                       training_t *found) {
    row_t weighted = {0}, ramp, taps;
    double peak = 0, delay = 0;
    for (int k = 0; k < USED_TONES; k += LANES)
        vput(&weighted, k, vscale(vget(&found->channel, k), vload(weight->at + k)));
    for (int half = 0; half < 2; half++) {
        phase_ramp(TAU * 0.5 * half / FFT_SIZE, &ramp);
        impulse_response(twiddles, &weighted, &ramp, &taps);
        for (int n = 0; n < FFT_SIZE; n++) {
            double here = energy(get(&taps, n));
            if (here > peak) peak = here, delay = signed_delay(n) + 0.5 * half;
        }
    }
    phase_ramp(TAU * delay / FFT_SIZE, &ramp);
    double complex sum = 0, moment = 0;
    double centre = 0, spread = 0;
    for (int k = 0; k < USED_TONES; k++) centre += weight->at[k] * tone_of(k) / total_weight;
    for (int k = 0; k < USED_TONES; k++) {
        double complex value = times(get(&weighted, k), get(&ramp, k));
        double tone = tone_of(k) - centre;
        sum += value, moment += tone * value, spread += weight->at[k] * tone * tone;
    }
    double slope = cimag(times(moment, conj(sum))) / energy(sum) * total_weight / spread;
    found->delay = (float)(delay - fmax(-0.25, fmin(0.25, slope * FFT_SIZE / TAU)));
    found->detection = (float)(peak / total_weight * TRAINING_SYMBOLS / found->noise);
    /* A carrier can mimic the training on one tone, but it makes no peak in time. */
    double total = creal(inner(&found->channel, &found->channel, weight));
    if (peak < MIN_PATH_SHARE * total_weight * total) found->detection = 0;
}

/* A taper across the band keeps a path's sidelobes from passing for echoes. */
INLINE void find_profile(const row_t *twiddles, const tones_t *weight, training_t *found) {
    const float edge = USED_TONES / 2 + 1;
    row_t taper = {0}, taps;
    float noise = 0;
    for (int k = 0; k < USED_TONES; k++) {
        float x = (float)tone_of(k) / edge;
        taper.re[k] = weight->at[k] * (1 - x * x) * (1 - x * x);
        noise += taper.re[k] * taper.re[k] * found->noise / TRAINING_SYMBOLS;
    }
    impulse_response(twiddles, &found->channel, &taper, &taps);
    for (int n = 0; n < FFT_SIZE; n++) {
        float excess = taps.re[n] * taps.re[n] + taps.im[n] * taps.im[n] - 6 * noise;
        found->profile.at[n] = excess > 0 ? excess : 0;
    }
}

void KERNEL(train)(const row_t *rows, const row_t *reference, const tones_t *weight,
                   training_t *found) {
    row_t twiddles;
    float total_weight = 0;
    for (int k = 0; k < USED_TONES; k++) total_weight += weight->at[k];
    memset(found, 0, sizeof *found);
    fft_twiddles(&twiddles);
    average(rows, reference, weight, total_weight, found);
    find_delay(&twiddles, weight, total_weight, found);
    find_profile(&twiddles, weight, found);
}
