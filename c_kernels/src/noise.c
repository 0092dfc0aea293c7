/* The noise on each tone. A carrier, a spur or a strong sender's distortion is not white, but a
 * few samples of white noise don't look it either. A tone keeps only what chance can't explain. */
#include "estimate.h"

#define CLIPPING_ROUNDS 4

/* The mean energy of n samples of complex noise passes this multiple of its variance about once in
 * 3,000. */
INLINE float outlier_ratio(float samples) { return 1 + 3.3f / sqrtf(samples) + 3.5f / samples; }

INLINE float mean_below(const tones_t *values, float limit) {
    vfloat sum = {0}, count = {0};
    for (int k = 0; k < USED_TONES; k += LANES) {
        const vint below = vused(k) & (vload(values->at + k) <= limit);
        sum += vwhere(below, vload(values->at + k)), count += vwhere(below, vsplat(1));
    }
    return vsum(sum) / vsum(count);
}

/* The share of the ordinary tones' spread that is real. Chance gives them a variance of 1 / n. */
INLINE float real_share(const tones_t *measured, float level, float limit, float samples) {
    tones_t squares;
    for (int k = 0; k < USED_TONES; k += LANES) {
        const vfloat deviation = vmin(vload(measured->at + k), vsplat(limit)) / level - 1;
        vstore(squares.at + k, deviation * deviation);
    }
    return fmaxf(0, 1 - 1.3f / (samples * mean_below(&squares, INFINITY)));
}

float KERNEL(noise_of_tones)(const tones_t *measured, float samples, int graded, tones_t *noise) {
    float level = mean_below(measured, INFINITY);
    for (int round = 0; round < CLIPPING_ROUNDS; round++) {
        float clipped = mean_below(measured, level * outlier_ratio(samples));
        if (!(clipped < level)) break;
        level = clipped;
    }
    const float limit = level * outlier_ratio(samples);
    const float share = graded ? real_share(measured, level, limit, samples) : 0;
    memset(noise, 0, sizeof *noise);
    for (int k = 0; k < USED_TONES; k += LANES) {
        const vfloat own = vload(measured->at + k);
        const vfloat likely = vchoose(own > limit, own, level + share * (own - level));
        vstore(noise->at + k, vwhere(vused(k), likely));
    }
    return level;
}
