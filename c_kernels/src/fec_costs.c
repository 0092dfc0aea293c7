/* From soft values to branch costs: combine repeats, scale, quantise and de-interleave. */
#include "api/fec.h"
#include "fec_trellis.h"
#include "simd.h"

enum { SAMPLE = 256 }; /* Soft values that the scale is judged from. */

INLINE float as_float(uint32_t bits) {
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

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

/* A magnitude's key is the top half of its bits, which sorts as the magnitude does. */
enum { OCTAVE = 1 << 7, LEAST_KEY = 7 * OCTAVE, GREATEST_KEY = 246 * OCTAVE }; /* 1e-36, 1e36 */

INLINE int16_t count_from(const int16_t keys[SAMPLE], int16_t lowest) {
    int16_t count = 0;
    for (int i = 0; i < SAMPLE; i++) count += keys[i] >= lowest;
    return count;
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
    for (uint32_t i = 0; i < SAMPLE; i++) {
        /* Golden-ratio steps fall evenly on every tone and every bit of a QAM symbol. */
        uint32_t bits;
        memcpy(&bits, soft + ((uint64_t)(i * 0x9E3779B9u) * count >> 32), sizeof bits);
        keys[i] = bits >> 16 & 0x7FFF;
    }
    int present = count_from(keys, 1), needed = smaller(SAMPLE * k / count, present);
    int key = smaller(reached_by(keys, needed + (present - needed) / 3), GREATEST_KEY);
    /* Should that be a value that has faded to nothing, stay within reach of the strong ones. */
    int strong = needed - needed / 8;
    if (count_from(keys, key + 2 * OCTAVE) >= strong) key = reached_by(keys, strong) - 2 * OCTAVE;
    return as_float(smaller(key < LEAST_KEY ? LEAST_KEY : key, GREATEST_KEY) << 16);
}

/* Packing works within groups, and in_order undoes the interleaving that this causes. */
#if GROUPS == 4
#define nearest(x) (vint) _mm512_cvtps_epi32(x)
#define in_order(v) \
    X86(permutexvar_epi32, ((vint){0, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15}), v)
#elif GROUPS == 2
#define nearest(x) (vint) _mm256_cvtps_epi32(x)
#define in_order(v) X86(permutevar8x32_epi32, v, ((vint){0, 4, 1, 5, 2, 6, 3, 7}))
#endif

INLINE vbyte quantise_vector(const float *soft, float gain) {
#if GROUPS > 1
    /* Packing saturates. Only a large positive value would convert to the wrong sign. */
    vint words[4];
    UNROLLED for (int i = 0; i < 4; i++)
        words[i] = nearest(vmin(vload(soft + i * LANES) * gain, vsplat(HIGHEST_LEVEL)));
    vbyte levels = X86(packs_epi16, X86(packs_epi32, words[0], words[1]),
                       X86(packs_epi32, words[2], words[3]));
    return in_order(X86(max_epi8, levels, (vchar){0} - HIGHEST_LEVEL));
#else
    /* Adding 1.5 * 2^23 leaves the nearest integer in the lowest byte. vmin drops a NaN. */
    const vfloat limit = vsplat(HIGHEST_LEVEL), shift = vsplat(0x1.8p23f);
    vbyte words[4];
    UNROLLED for (int i = 0; i < 4; i++)
        words[i] = (vbyte)(shift - vmin(-vmin(vload(soft + 4 * i) * gain, limit), limit));
    return unzip_even(unzip_even(words[0], words[1]), unzip_even(words[2], words[3]));
#endif
}

static void quantise(const float *soft, size_t count, float gain, uint8_t *levels) {
    size_t done = 0;
    for (; done + sizeof(vbyte) <= count; done += sizeof(vbyte))
        store_bytes(levels + done, quantise_vector(soft + done, gain));
    float rest[sizeof(vbyte)] = {0};
    memcpy(rest, soft + done, (count - done) * sizeof *soft);
    store_bytes(levels + done, quantise_vector(rest, gain));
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
    quantise(soft, count, 1 / level, at->circular);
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
