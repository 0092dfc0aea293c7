/* From soft values to branch costs: combine repeats, scale, quantise and de-interleave. */
#include "api/fec.h"
#include "fec_trellis.h"
#include "soft_values.h"

static const float *combine_repeats(const layout *at, const float *soft) {
    size_t period = STREAMS * at->k;
    if (at->e <= period) return soft;
    float *restrict sum = memcpy(at->combined, soft, period * sizeof *soft);
    for (size_t done = period; done < at->e; done += period) {
        size_t count = smaller(at->e - done, period);
        for (size_t i = 0; i < count; i++) sum[i] += soft[done + i];
    }
    return sum;
}

/* The greatest key that `count` of the keys reach, to within an eighth of its magnitude. */
static int reached_by(const int16_t keys[SAMPLE], int count) {
    int key = 0;
    for (int bit = 1 << 14; bit >= OCTAVE / 8; bit >>= 1)
        key |= count_from(keys, key | bit) >= count ? bit : 0;
    return key;
}

/* A code of rate r is decoded from its strongest share r of bits and some more, so those are what
 * must be resolved. A quantile finds them however far above or below the other values lie. */
static float typical_magnitude(const float *soft, size_t count, size_t k) {
    int16_t keys[SAMPLE];
    sample_keys(soft, count, keys);
    int present = count_from(keys, 1), needed = smaller(SAMPLE * k / count, present);
    int key = smaller(reached_by(keys, needed + (present - needed) / 3), GREATEST_KEY);
    /* Should that be a value that has faded to nothing, stay within reach of the strong ones. */
    int strong = needed - needed / 8;
    if (count_from(keys, key + 2 * OCTAVE) >= strong) key = reached_by(keys, strong) - 2 * OCTAVE;
    return magnitude_of(key);
}

/* Sixteen rows at a time, and two columns in each group. */
static void write_costs(const layout *at) {
    const layout here = *at;
    for (size_t row = 0; row < here.height; row += 16) {
        for (int column = 0; column < COLUMNS; column += 2 * GROUPS) {
            vbyte costs[2 * LABELS];
            UNROLLED for (int i = 0; i < 2; i++) {
                vbyte bit_costs[STREAMS][2];
                load_bit_costs(&here, row, column + i, 2, bit_costs);
                UNROLLED for (int x = 0; x < LABELS; x++)
                    costs[LABELS * i + x] = label_cost(bit_costs, LABEL[x]);
            }
            transpose(costs);
            UNROLLED for (int i = 0; i < 16; i++)
                store_bytes(here.costs + LABELS * (COLUMNS * (row + i) + column), costs[i]);
        }
    }
}

/* The block is a circle, so the steps before the first and after the last repeat it. */
static void wrap_costs(const layout *at) {
    size_t period = LABELS * at->k, before = LABELS * at->overlap;
    size_t end = LABELS * (at->windows * at->window + at->overlap + STRIDE);
    for (size_t done = period; done < end; done *= 2)
        memcpy(at->costs + done, at->costs, smaller(done, end - done));
    memcpy(at->costs - before, at->costs + round_up(before, period) - before, before);
}

float KERNEL(fec_quantise)(const layout *at, const float *soft) {
    size_t coded = STREAMS * at->k, count = smaller(at->e, coded);
    soft = combine_repeats(at, soft);
    float level = typical_magnitude(soft, count, at->k) / TYPICAL_LEVEL;
    quantise(soft, count, 1 / level, HIGHEST_LEVEL, at->circular);
    memset(at->circular + count, 0, coded - count);
    return level;
}

void KERNEL(fec_write_costs)(const layout *at) {
    write_costs(at);
    wrap_costs(at);
}

float KERNEL(fec_peak)(const float *soft, size_t count) {
    int32_t peak = 0; /* As integers, magnitudes keep their order, and NaN is the greatest. */
    for (size_t i = 0; i < count; i++) {
        int32_t bits;
        memcpy(&bits, soft + i, sizeof bits);
        peak = (bits & INT32_MAX) > peak ? bits & INT32_MAX : peak;
    }
    return as_float(peak);
}
