/* The noise in each column. A carrier, a spur or a strong sender's distortion is not white, but a
 * few samples of white noise don't look it either. A column keeps only what chance can't
 * explain. */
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

float KERNEL(noise_of_columns)(const tones_t *measured, float samples, int graded, tones_t *noise) {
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

/* What is left of the pilots in a round once the gain is taken out too. */
INLINE vcomplex unexplained(const track_t *track, int round, int v) {
    const int i = round * track->vectors + v, first = v % (track->vectors / 2) * LANES;
    if (!track->has_gain) return track->residual[i];
    const int shift = __builtin_ctz((unsigned)track->combs);
    float re[LANES], im[LANES];
    for (int lane = 0; lane < LANES; lane++) {
        const int symbol = lesser((round - 1) * WALK + ((first + lane) >> shift), track->symbols);
        re[lane] = track->gain_re[symbol], im[lane] = track->gain_im[symbol];
    }
    const vcomplex gain = {vload(re), vload(im)};
    return vsubtract(track->seen[i], vtimes(vsubtract(track->seen[i], track->residual[i]), gain));
}

void KERNEL(add_residual)(const track_t *track, int rounds, evidence_t *evidence) {
    const int repeats = track->numerology->training_symbols - 1;
    for (int v = 0; v < track->vectors; v++) {
        vfloat energy = track->trained[v] * venergy(track->residual[v]);
        vfloat count = vwhere(track->trained[v] > 0, vsplat(1));
        for (int round = 1; round <= rounds; round++) {
            const vint visited = vvisited(track, round, v);
            energy += vwhere(visited, PILOT_ENERGY * venergy(unexplained(track, round, v)));
            count += vwhere(visited, vsplat(1));
        }
        for (int lane = 0; lane < LANES; lane++) {
            const int column = column_at(track, v * LANES + lane);
            evidence->energy.at[column] += energy[lane], evidence->count.at[column] += count[lane];
        }
    }
    for (int k = 0; k < USED_TONES; k++) {
        evidence->energy.at[k] += track->scatter.at[k];
        evidence->count.at[k] += (float)(repeats * track->combs);
    }
    evidence->fitted += (float)track->coefficients;
    evidence->floor = fmaxf(evidence->floor, NOISE_FLOOR * track->energy);
}

float KERNEL(weigh_evidence)(const evidence_t *evidence, int graded, tones_t *noise) {
    const float count = sum_of_tones(&evidence->count);
    const float free = fmaxf(count - evidence->fitted, count / 4);
    tones_t measured = {0};
    for (int k = 0; k < USED_TONES; k++) {
        const float mean = evidence->energy.at[k] / evidence->count.at[k];
        measured.at[k] = mean * (count / free) + evidence->floor;
    }
    return KERNEL(noise_of_columns)(&measured, free / USED_TONES, graded, noise);
}
