/* One sender's frequency, noise, delays and channel, from its training symbols. */
#include "estimate.h"

#define MIN_PATH_SHARE 0.1 /* of the channel's energy, in its strongest path */
#define NOISE_FLOOR 1e-7f  /* of the signal: it keeps a noiseless recording finite */

/* Averages the symbols' views of the channel. What they disagree on is the noise. */
INLINE void average(const row_t *rows, const row_t *reference, const tones_t *weight,
                    float total_weight, training_t *found) {
    ALIGNED row_t views[TRAINING_SYMBOLS];
    vcomplex lagged = {0};
    for (int k = 0; k < USED_TONES; k += LANES) {
        for (int t = 0; t < TRAINING_SYMBOLS; t++)
            vput(views + t, k, vtimes_conj(vget(rows + t, k), vget(reference + t, k)));
        for (int t = 1; t < TRAINING_SYMBOLS; t++) {
            const vcomplex product = vtimes_conj(vget(views + t, k), vget(views + t - 1, k));
            lagged = vadd(lagged, vscale(product, vload(weight->at + k)));
        }
    }
    found->cfo = atan2f(vsum(lagged.im), vsum(lagged.re));
    const vfloat from_middle = vcount(0) - (TRAINING_SYMBOLS - 1) / 2.0f;
    const vcomplex turns = vphasor(from_middle * (found->cfo * (float)(-1 / TAU)));
    vcomplex undo[TRAINING_SYMBOLS];
    for (int t = 0; t < TRAINING_SYMBOLS; t++)
        undo[t] = (vcomplex){vsplat(turns.re[t]), vsplat(turns.im[t])};
    vfloat energy = {0}, noise = {0};
    for (int k = 0; k < USED_TONES; k += LANES) {
        vcomplex view[TRAINING_SYMBOLS], mean = {0};
        vfloat scatter = {0};
        for (int t = 0; t < TRAINING_SYMBOLS; t++) {
            view[t] = vtimes(vget(views + t, k), undo[t]);
            mean = vadd(mean, vscale(view[t], vsplat(1.0f / TRAINING_SYMBOLS)));
        }
        for (int t = 0; t < TRAINING_SYMBOLS; t++) scatter += venergy(vsubtract(view[t], mean));
        vput(&found->channel, k, mean);
        scatter *= 1.0f / (TRAINING_SYMBOLS - 1);
        vstore(found->scatter.at + k, scatter);
        energy += vload(weight->at + k) * venergy(mean), noise += vload(weight->at + k) * scatter;
    }
    const float total = vsum(energy) / total_weight, least_noise = NOISE_FLOOR * total;
    for (int k = 0; k < USED_TONES; k += LANES)
        vstore(found->scatter.at + k, vwhere(vused(k), vload(found->scatter.at + k) + least_noise));
    found->noise = vsum(noise) / total_weight + least_noise;
    found->power = total - found->noise / TRAINING_SYMBOLS;
}

/* A burst that is on time lies half a prefix late in its window, so most delays are positive. */
INLINE int signed_delay(int tap) { return tap < 5 * FFT_SIZE / 8 ? tap : tap - FFT_SIZE; }

/* The peak of the impulse response on a grid of half samples. Returns its energy. */
INLINE float find_peak(const row_t *channel, const tones_t *weight, float *delay) {
    ALIGNED float energies[2 * FFT_SIZE];
    for (int half = 0; half < 2; half++) {
        ALIGNED row_t advance, taps;
        for (int k = 0; k < USED_TONES; k += LANES) {
            const vcomplex turn = half ? vdelay(-0.5f, k) : vspread(1);
            vput(&advance, k, vscale(turn, vload(weight->at + k)));
        }
        KERNEL(impulse_response)(channel, &advance, &taps);
        for (int n = 0; n < FFT_SIZE; n += LANES)
            vstore(energies + half * FFT_SIZE + n, venergy(vget(&taps, n)));
    }
    const int peak = place_of_greatest(energies, 2 * FFT_SIZE);
    *delay = (float)signed_delay(peak % FFT_SIZE) + 0.5f * (float)(peak / FFT_SIZE);
    return energies[peak];
}

/* One Newton step: the slope of the phase across the tones that `delay` leaves, in samples. */
INLINE float delay_error(const row_t *channel, const tones_t *weight, float total_weight,
                         float delay) {
    vfloat tones = {0}, spread = {0};
    vcomplex sums = {0}, moments = {0};
    for (int k = 0; k < USED_TONES; k += LANES)
        tones += vload(weight->at + k) * vload(TONES.at + k);
    const float centre = vsum(tones) / total_weight;
    for (int k = 0; k < USED_TONES; k += LANES) {
        const vfloat tone = vload(TONES.at + k) - centre, w = vload(weight->at + k);
        const vcomplex value = vscale(vtimes_conj(vget(channel, k), vdelay(delay, k)), w);
        sums = vadd(sums, value), moments = vadd(moments, vscale(value, tone));
        spread += w * tone * tone;
    }
    const double complex sum = vtotal(sums), moment = vtotal(moments);
    const double slope = cimag(times(moment, conj(sum))) / energy(sum);
    return (float)(slope * total_weight / vsum(spread) * FFT_SIZE / TAU);
}

void KERNEL(train)(const row_t *rows, const row_t *reference, const tones_t *weight,
                   training_t *found) {
    const float total_weight = sum_of_tones(weight);
    float delay;
    memset(found, 0, sizeof *found);
    average(rows, reference, weight, total_weight, found);
    const float peak = find_peak(&found->channel, weight, &delay) / total_weight;
    const float error = delay_error(&found->channel, weight, total_weight, delay);
    found->delay = delay - fmaxf(-0.25f, fminf(0.25f, error));
    found->detection = peak * TRAINING_SYMBOLS / found->noise;
    /* A carrier can mimic the training on one tone, but it makes no peak in time. */
    const float total = total_weight * (found->power + found->noise / TRAINING_SYMBOLS);
    if (peak < MIN_PATH_SHARE * total) found->detection = 0;
}

/* A taper across the band keeps a path's sidelobes from passing for echoes. */
void KERNEL(delay_profile)(const training_t *found, const tones_t *weight, tones_t *profile) {
    ALIGNED row_t taper, taps;
    vfloat taper_energy = {0};
    for (int k = 0; k < USED_TONES; k += LANES) {
        const vfloat x = vload(TONES.at + k) * (1.0f / (USED_TONES / 2 + 1));
        const vfloat value = vload(weight->at + k) * (1 - x * x) * (1 - x * x);
        vput(&taper, k, (vcomplex){value, vsplat(0)});
        taper_energy += value * value;
    }
    const float noise = vsum(taper_energy) * found->noise / TRAINING_SYMBOLS;
    KERNEL(impulse_response)(&found->channel, &taper, &taps);
    for (int n = 0; n < FFT_SIZE; n += LANES) {
        const vfloat excess = venergy(vget(&taps, n)) - 6 * noise;
        vstore(profile->at + n, vwhere(excess > 0, excess));
    }
}
