/* Max-log soft demapping of one sender, and of two that collide.
 *
 * |y - x h|^2 = |y|^2 - 2 Re(y conj(h) conj(x)) + |x|^2 |h|^2 splits into a cost for x's level on
 * I and one for its level on Q. So for each of A's points, B's best is found an axis at a time:
 * 16 x 8 costs for two 16-QAM senders, not 256 distances. */
#include "qam.h"

#define FAR vsplat(INFINITY)

/* Each level's cost apart from y: its energy, and the priors of its bits that are 1. */
INLINE void level_costs(int bits, float unit, vfloat gain, const float *priors, vfloat *cost) {
    UNROLL for (int level = 0; level < 1 << bits; level++) {
        float x = amplitude(bits, level, unit);
        cost[level] = x * x * gain;
        UNROLL for (int plane = 0; plane < bits; plane++)
            if (priors && bit_of(bits, level, plane))
                cost[level] += vload(priors + plane * DATA_TONES);
    }
}

/* The cheapest level with each value of each bit; returns the cheapest of all. */
INLINE vfloat nearest(int bits, float unit, vfloat matched, const vfloat *cost, vfloat best[][2]) {
    int seen[3][2] = {0};
    UNROLL for (int level = 0; level < 1 << bits; level++) {
        vfloat here = cost[level] - 2 * amplitude(bits, level, unit) * matched;
        UNROLL for (int plane = 0; plane < bits; plane++) {
            int bit = bit_of(bits, level, plane);
            best[plane][bit] = seen[plane][bit]++ ? vmin(best[plane][bit], here) : here;
        }
    }
    return bits ? vmin(best[0][0], best[0][1]) : (vfloat){0};
}

/* Planes are kept twice over, so that undoing the symbol's rotation is one plain copy. */
INLINE void keep(float *twice, int width, int index, vfloat value) {
    vstore(twice + index, value);
    vstore(twice + width + index, value);
}

INLINE void unrotate(const float *twice, int width, size_t symbol, const float *signs,
                     const float *other_signs, const float *prior, float *soft) {
    twice += rotation_of((int)symbol, width);
    for (int i = 0; i < width; i += LANES) {
        vfloat value = vload(twice + i) * vload(signs + symbol * width + i);
        if (other_signs) value *= vload(other_signs + symbol * width + i);
        vstore(soft + i, prior ? value - vload(prior + i) : value);
    }
}

INLINE const float *rotate(const float *prior, int width, size_t symbol, const float *signs,
                           float *twice) {
    for (int i = 0; i < width; i += LANES)
        keep(twice, width, i, vload(prior + i) * vload(signs + symbol * width + i));
    return twice + width - rotation_of((int)symbol, width);
}

INLINE void lone_with(int m, const blocks_t *blocks, const row_t *grid, const sender_t *sender) {
    const int width = m * DATA_TONES, on_i = bits_on_i(m);
    EACH_SYMBOL(blocks, width) {
        float twice[2 * MAX_WIDTH];
        for (int k = 0; k < DATA_TONES; k += LANES) {
            vcomplex h = vget((const row_t *)sender->channels + row, k);
            vcomplex matched = vagainst(vget(grid + row, k), h);
            vfloat cost[8], best[6][2];
            level_costs(on_i, unit_of(m), venergy(h), NULL, cost);
            nearest(on_i, unit_of(m), matched.re, cost, best);
            nearest(bits_on_q(m), unit_of(m), matched.im, cost, best + on_i);
            UNROLL for (int plane = 0; plane < m; plane++)
                keep(twice, width, plane * DATA_TONES + k, best[plane][1] - best[plane][0]);
        }
        unrotate(twice, width, symbol, sender->signs, NULL, NULL, sender->soft + at);
    }
}

/* least[plane][i][j] is the least distance of a pair of points whose bits there are i and j. */
INLINE void distances(int m, vcomplex y, vcomplex ha, vcomplex hb, const float *prior_a,
                      const float *prior_b, vfloat least[][2][2]) {
    const int on_i = bits_on_i(m), on_q = bits_on_q(m), q_planes = on_i * DATA_TONES;
    const float unit = unit_of(m);
    vcomplex ya = vagainst(y, ha), yb = vagainst(y, hb), ab = vagainst(ha, hb);
    vfloat a_i[4], a_q[4], b_i[4], b_q[4];
    level_costs(on_i, unit, venergy(ha), prior_a, a_i);
    level_costs(on_q, unit, venergy(ha), prior_a ? prior_a + q_planes : NULL, a_q);
    level_costs(on_i, unit, venergy(hb), prior_b, b_i);
    level_costs(on_q, unit, venergy(hb), prior_b ? prior_b + q_planes : NULL, b_q);
    UNROLL for (int p = 0; p < m; p++)
        least[p][0][0] = least[p][0][1] = least[p][1][0] = least[p][1][1] = FAR;
    UNROLL for (int i = 0; i < 1 << on_i; i++) {
        UNROLL for (int q = 0; q < 1 << on_q; q++) {
            float x = amplitude(on_i, i, unit), z = amplitude(on_q, q, unit);
            vfloat own = (a_i[i] - 2 * x * ya.re) + (a_q[q] - 2 * z * ya.im), best[4][2];
            vfloat best_i = nearest(on_i, unit, yb.re - x * ab.re + z * ab.im, b_i, best);
            vfloat best_q = nearest(on_q, unit, yb.im - x * ab.im - z * ab.re, b_q, best + on_i);
            UNROLL for (int p = 0; p < m; p++) {
                int bit = p < on_i ? bit_of(on_i, i, p) : bit_of(on_q, q, p - on_i);
                vfloat rest = own + (p < on_i ? best_q : best_i);
                least[p][bit][0] = vmin(least[p][bit][0], rest + best[p][0]);
                least[p][bit][1] = vmin(least[p][bit][1], rest + best[p][1]);
            }
        }
    }
}

INLINE void pair_with(int m, int informed, const blocks_t *blocks, const row_t *grid,
                      const sender_t *a, const sender_t *b, float *soft_xor) {
    const int width = m * DATA_TONES;
    EACH_SYMBOL(blocks, width) {
        float in[2][2 * MAX_WIDTH], out[3][2 * MAX_WIDTH];
        const float *prior_a = informed ? a->prior + at : NULL, *planes_a = NULL;
        const float *prior_b = informed ? b->prior + at : NULL, *planes_b = NULL;
        if (informed) {
            planes_a = rotate(prior_a, width, symbol, a->signs, in[0]);
            planes_b = rotate(prior_b, width, symbol, b->signs, in[1]);
        }
        for (int k = 0; k < DATA_TONES; k += LANES) {
            vfloat least[4][2][2];
            distances(m, vget(grid + row, k), vget((const row_t *)a->channels + row, k),
                      vget((const row_t *)b->channels + row, k), informed ? planes_a + k : NULL,
                      informed ? planes_b + k : NULL, least);
            UNROLL for (int p = 0; p < m; p++) {
                vfloat(*d)[2] = least[p];
                int index = p * DATA_TONES + k;
                keep(out[0], width, index, vmin(d[1][0], d[1][1]) - vmin(d[0][0], d[0][1]));
                keep(out[1], width, index, vmin(d[0][1], d[1][1]) - vmin(d[0][0], d[1][0]));
                keep(out[2], width, index, vmin(d[0][1], d[1][0]) - vmin(d[0][0], d[1][1]));
            }
        }
        unrotate(out[0], width, symbol, a->signs, NULL, prior_a, a->soft + at);
        unrotate(out[1], width, symbol, b->signs, NULL, prior_b, b->soft + at);
        unrotate(out[2], width, symbol, a->signs, b->signs, NULL, soft_xor + at);
    }
}

void KERNEL(demap_lone)(const blocks_t *blocks, const float *grid, const sender_t *sender) {
    switch (blocks->bits_per_tone) {
    case 1: lone_with(1, blocks, (const row_t *)grid, sender); break;
    case 2: lone_with(2, blocks, (const row_t *)grid, sender); break;
    case 4: lone_with(4, blocks, (const row_t *)grid, sender); break;
    case 6: lone_with(6, blocks, (const row_t *)grid, sender); break;
    }
}

#define PAIR(m)                                                                \
    if (a->prior && b->prior) pair_with(m, 1, blocks, rows, a, b, soft_xor);   \
    else pair_with(m, 0, blocks, rows, a, b, soft_xor);

void KERNEL(demap_pair)(const blocks_t *blocks, const float *grid, const sender_t *a,
                        const sender_t *b, float *soft_xor) {
    const row_t *rows = (const row_t *)grid;
    switch (blocks->bits_per_tone) {
    case 1: PAIR(1) break;
    case 2: PAIR(2) break;
    case 4: PAIR(4) break;
    }
}
