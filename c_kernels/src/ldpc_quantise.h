/* From log-likelihood ratios to levels.
 *
 * The decoder's corrections assume natural units, so the scale is fixed wherever a block could be
 * near its threshold, and great values are clipped. A block is rescaled only if its values claim
 * much more information than its rate needs, or too little for any decoder. */
#pragma once

#include "ldpc.h"
#include "ldpc_levels.h"
#include "soft_values.h"

/* The information in a likelihood ratio is nearly linear in its logarithm, and so in its key: from
 * none at a magnitude of 0.8 to a whole bit at 5. */
static const float USELESS = 0.8f;
enum { ONE_BIT = 169 }; /* Half the keys between those, so that a sample's sum fits in 16 bits. */

/* What the sample holds, in a scale where the magnitude with this key is useless. */
INLINE size_t information(const int16_t keys[SAMPLE], int16_t useless) {
    uint16_t sum = 0;
    for (int i = 0; i < SAMPLE; i++) {
        int16_t above = (int16_t)(keys[i] - useless) >> 1;
        above = above < 0 ? 0 : above;
        sum += above > ONE_BIT ? ONE_BIT : above;
    }
    return sum;
}

/* What the sample must be multiplied by to hold this much. */
static float scale_for(const int16_t keys[SAMPLE], size_t wanted) {
    int key = 0;
    for (int bit = 1 << 14; bit >= OCTAVE / 16; bit >>= 1)
        key |= information(keys, key | bit) >= wanted ? bit : 0;
    return USELESS / magnitude_of(key);
}

/* At rate r, the code's threshold is near r + 0.3 r (1 - r) bits a value. */
static float choose_scale(const float *soft, size_t count, size_t k) {
    if (!count) return 1; /* A very short transmission leaves some segments out. */
    int16_t keys[SAMPLE];
    sample_keys(soft, count, keys);
    size_t most = ONE_BIT * count_from(keys, 1);
    if (!most) return 1;
    size_t needed = smaller(ONE_BIT * SAMPLE * k / count, most - most / 32);
    size_t spare = needed * (most - needed) / most; /* r (1 - r) */
    size_t held = information(keys, key_of(USELESS)), ample = needed + spare * 3 / 4;
    if (held < needed - smaller(needed / 8, spare)) return scale_for(keys, needed + spare / 2);
    return held > ample ? scale_for(keys, ample) : 1;
}

/* Fills `word` with levels from the first `count` places of the circular buffer, as far as the end
 * of the last column that those reach. Returns the levels to a unit of the soft values. */
static float write_levels(const ldpc_graph_t *graph, const float *soft, size_t count,
                          uint8_t *word) {
    size_t z = graph->z, k = graph->k, unsent = k - sent_data_bits(graph);
    size_t data = smaller(count, sent_data_bits(graph)), parity = count - data;
    size_t parity_end = parity < CORE_ROWS * z ? CORE_ROWS * z : round_up(parity, z);
    float gain = LEVELS_PER_UNIT * choose_scale(soft, count, k);
    memset(word, 0, unsent);
    quantise(soft, data, gain, HIGHEST_RECEIVED, word + unsent);
    memset(word + unsent + data, 0, k - unsent - data);
    memset(word + k, CERTAIN, round_up(k, z) - k);
    word += parity_start(graph, 0);
    quantise(soft + data, parity, gain, HIGHEST_RECEIVED, word);
    memset(word + parity, 0, parity_end - parity);
    return gain;
}
