/* What every decoder does first with soft values: judge their size, and round them to bytes. */
#pragma once

#include "simd.h"
#include "simd_bytes.h"

enum { SAMPLE = 256 }; /* Soft values that the scale is judged from. */

INLINE float as_float(uint32_t bits) {
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

/* A magnitude's key is the top half of its bits, which sorts as the magnitude does. */
enum { OCTAVE = 1 << 7, LEAST_KEY = 7 * OCTAVE, GREATEST_KEY = 246 * OCTAVE }; /* 1e-36, 1e36 */

INLINE int16_t count_from(const int16_t keys[SAMPLE], int16_t lowest) {
    int16_t count = 0;
    for (int i = 0; i < SAMPLE; i++) count += keys[i] >= lowest;
    return count;
}

INLINE int16_t key_of(float value) {
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits >> 16 & 0x7FFF;
}

INLINE float magnitude_of(int key) {
    return as_float((key < LEAST_KEY ? LEAST_KEY : key > GREATEST_KEY ? GREATEST_KEY : key) << 16);
}

/* Golden-ratio steps fall evenly on every tone and every bit of a QAM symbol. */
INLINE void sample_keys(const float *soft, size_t count, int16_t keys[SAMPLE]) {
    for (uint32_t i = 0; i < SAMPLE; i++)
        keys[i] = key_of(soft[(uint64_t)(i * 0x9E3779B9u) * count >> 32]);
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

INLINE vbyte quantise_vector(const float *soft, float gain, int8_t highest) {
#if GROUPS > 1
    /* Packing saturates. Only a large positive value would convert to the wrong sign. */
    vint words[4];
    UNROLLED for (int i = 0; i < 4; i++)
        words[i] = nearest(vmin(vload(soft + i * LANES) * gain, vsplat(highest)));
    vbyte levels = X86(packs_epi16, X86(packs_epi32, words[0], words[1]),
                       X86(packs_epi32, words[2], words[3]));
    return in_order(X86(max_epi8, levels, (vchar){0} - highest));
#else
    /* Adding 1.5 * 2^23 leaves the nearest integer in the lowest byte. vmin drops a NaN. */
    const vfloat limit = vsplat(highest), shift = vsplat(0x1.8p23f);
    vbyte words[4];
    UNROLLED for (int i = 0; i < 4; i++)
        words[i] = (vbyte)(shift - vmin(-vmin(vload(soft + 4 * i) * gain, limit), limit));
    return unzip_even(unzip_even(words[0], words[1]), unzip_even(words[2], words[3]));
#endif
}

/* Writes up to a whole vector beyond `count`. */
INLINE void quantise(const float *soft, size_t count, float gain, int8_t highest, uint8_t *levels) {
    size_t done = 0;
    for (; done + sizeof(vbyte) <= count; done += sizeof(vbyte))
        store_bytes(levels + done, quantise_vector(soft + done, gain, highest));
    float rest[sizeof(vbyte)] = {0};
    memcpy(rest, soft + done, (count - done) * sizeof *soft);
    store_bytes(levels + done, quantise_vector(rest, gain, highest));
}
