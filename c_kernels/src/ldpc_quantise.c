/* From log-likelihood ratios to levels.
 *
 * The decoder's corrections assume natural units, so the scale is fixed wherever a block could be
 * near its threshold, and greater values are clipped. Only a block whose values are all too small
 * or too great to be resolved is rescaled. */
#include "ldpc.h"
#include "ldpc_levels.h"
#include "simd.h"

enum { SAMPLE = 128 };

/* The top 16 bits of a float's magnitude, which sort as the magnitude does. */
typedef int16_t key;

INLINE key key_of(float value) {
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits >> 16 & 0x7FFF;
}

INLINE int reaching(const key keys[SAMPLE], key lowest) {
    int16_t count = 0;
    for (int i = 0; i < SAMPLE; i++) count += keys[i] >= lowest;
    return count;
}

/* The magnitude that `count` of the sample reach, kept between 1e-30 and 1e30. */
static float quantile(const key keys[SAMPLE], int count) {
    uint32_t found = 0;
    for (int bit = 1 << 14; bit >= 8; bit >>= 1)
        if (reaching(keys, found | bit) >= count) found |= bit;
    float value;
    memcpy(&value, &(uint32_t){found << 16}, sizeof value);
    return value < 1e-30f ? 1e-30f : value < 1e30f ? value : 1e30f;
}

/* A code of rate r needs a share r of its values to be of some strength, about 2 or more, and it
 * can do without the weakest quarter of the rest. */
static float choose_gain(const float *soft, size_t count, size_t k) {
    const float weakest = 20 / 10.f, strongest = 40 / 10.f;
    key keys[SAMPLE];
    /* Golden-ratio steps fall evenly on every tone and every bit of a QAM symbol. */
    for (uint32_t i = 0; i < SAMPLE; i++)
        keys[i] = key_of(soft[(uint64_t)(i * 0x9E3779B9u) * count >> 32]);
    int present = reaching(keys, 1), needed = smaller(SAMPLE * k / count + 1, present);
    int ample = present - (present - needed) / 4;
    if (!present) return LEVELS_PER_UNIT;
    if (reaching(keys, key_of(strongest)) >= ample)
        return LEVELS_PER_UNIT * strongest / quantile(keys, ample);
    int vital = needed - needed / 8;
    if (reaching(keys, key_of(weakest)) < vital)
        return LEVELS_PER_UNIT * weakest / quantile(keys, vital);
    return LEVELS_PER_UNIT;
}

/* Adding 1.5 * 2^23 leaves the nearest integer in the lowest byte. vmin drops a NaN. */
INLINE vbyte to_levels(const float *soft, float gain) {
    const vfloat limit = vsplat(HIGHEST_RECEIVED);
    vbyte words[4];
    UNROLLED for (int i = 0; i < 4; i++) {
        vfloat negated = vmin(-vmin(vload(soft + i * LANES) * gain, limit), limit);
        words[i] = (vbyte)(vsplat(0x1.8p23f) - negated);
    }
    vbyte levels = unzip_even(unzip_even(words[0], words[1]), unzip_even(words[2], words[3]));
#if GROUPS == 4 /* Unzipping works within groups. */
    levels = X86(permutexvar_epi32, ((vint){0, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15}),
                 levels);
#elif GROUPS == 2
    levels = X86(permutevar8x32_epi32, levels, ((vint){0, 4, 1, 5, 2, 6, 3, 7}));
#endif
    return levels;
}

static void write_levels(const float *soft, size_t count, float gain, uint8_t *levels) {
    if (count < VECTOR) {
        float padded[VECTOR] = {0};
        store_bytes(levels, to_levels(memcpy(padded, soft, count * sizeof *soft), gain));
        return;
    }
    for (size_t done = 0; done < count; done += VECTOR) {
        size_t from = smaller(done, count - VECTOR);
        store_bytes(levels + from, to_levels(soft + from, gain));
    }
}

float KERNEL(ldpc_quantise)(const ldpc_graph_t *graph, const float *soft, size_t count,
                            uint8_t *word) {
    size_t z = graph->z, k = graph->k, unsent = k - sent_data_bits(graph);
    size_t data = smaller(count, sent_data_bits(graph)), parity = count - data;
    size_t parity_end = parity < CORE_ROWS * z ? CORE_ROWS * z : round_up(parity, z);
    float gain = count ? choose_gain(soft, count, k) : LEVELS_PER_UNIT;
    memset(word, 0, unsent);
    write_levels(soft, data, gain, word + unsent);
    memset(word + unsent + data, 0, k - unsent - data);
    memset(word + k, CERTAIN, round_up(k, z) - k);
    word += parity_start(graph, 0);
    write_levels(soft + data, parity, gain, word);
    memset(word + parity, 0, parity_end - parity);
    return gain;
}
