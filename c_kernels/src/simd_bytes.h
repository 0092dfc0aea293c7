/* Vectors of unsigned bytes, as GROUPS groups of 16. No operation crosses from one group to
 * another, so code written for one group runs on one or two at once.
 *
 * The AVX-512 variant keeps to 256 bits too, and gains mask registers and twice the vector
 * registers. At 512 bits, Intel's cores have one port for saturating adds and a slower clock. */
#pragma once

#include "kernel.h"

#if defined(__AVX2__)
#include <immintrin.h>
#define GROUPS 2
#define IN_EACH_GROUP(...) {__VA_ARGS__, __VA_ARGS__}
#define X86(name, a, b) (vbyte) _mm256_##name((__m256i)(a), (__m256i)(b))
#else
#define GROUPS 1
#define IN_EACH_GROUP(...) {__VA_ARGS__}
#if defined(__SSE2__)
#include <emmintrin.h>
#define X86(name, a, b) (vbyte) _mm_##name((__m128i)(a), (__m128i)(b))
#endif
#endif

typedef uint8_t vbyte __attribute__((vector_size(16 * GROUPS)));
typedef int8_t vchar __attribute__((vector_size(16 * GROUPS)));
typedef uint16_t vpair __attribute__((vector_size(16 * GROUPS)));

#define UNROLLED _Pragma("GCC unroll 16")

/* An operation on vectors a and b: on x86, on 64-bit ARM, and for place i anywhere else. */
#if defined(X86)
#define OPERATION(name, x86, neon, plain) \
    INLINE vbyte name(vbyte a, vbyte b) { return x86; }
#elif defined(__aarch64__)
#include <arm_neon.h>
#define OPERATION(name, x86, neon, plain) \
    INLINE vbyte name(vbyte a, vbyte b) { return (vbyte)neon((uint8x16_t)a, (uint8x16_t)b); }
#else
#define OPERATION(name, x86, neon, plain) \
    INLINE vbyte name(vbyte a, vbyte b) {     \
        vbyte result;                         \
        for (int i = 0; i < 16; i++) result[i] = plain; \
        return result;                        \
    }
#endif

OPERATION(add_saturated, X86(adds_epu8, a, b), vqaddq_u8, a[i] + b[i] > 255 ? 255 : a[i] + b[i])
OPERATION(least, X86(min_epu8, a, b), vminq_u8, a[i] < b[i] ? a[i] : b[i])
OPERATION(zip_low, X86(unpacklo_epi8, a, b), vzip1q_u8, (i & 1 ? b : a)[i / 2])
OPERATION(zip_high, X86(unpackhi_epi8, a, b), vzip2q_u8, (i & 1 ? b : a)[i / 2 + 8])
OPERATION(unzip_even, X86(packus_epi16, (vpair)a & 255, (vpair)b & 255), vuzp1q_u8,
          (i & 8 ? b : a)[2 * i & 15])
OPERATION(unzip_odd, X86(packus_epi16, (vpair)a >> 8, (vpair)b >> 8), vuzp2q_u8,
          (i & 8 ? b : a)[(2 * i + 1) & 15])

static const vbyte PLACE = IN_EACH_GROUP(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);

/* flip_places: place i gets place i ^ mask (with SSE2, for a mask below 4).
 * mirror_half: the first or second half's four pairs of bytes, and then the same pairs backwards. */
#if defined(__SSE2__) && !defined(__AVX2__) /* SSE2 cannot shuffle bytes. */
INLINE vbyte flip_places(vbyte v, int mask) {
    if (mask & 2) v = (vbyte)_mm_shufflehi_epi16(_mm_shufflelo_epi16((__m128i)v, 0xB1), 0xB1);
    return mask & 1 ? (vbyte)((vpair)v << 8 | (vpair)v >> 8) : v;
}

INLINE vbyte mirror_half(vbyte v, int second) {
    v = second ? X86(unpackhi_epi64, v, v) : X86(unpacklo_epi64, v, v);
    return (vbyte)_mm_shufflehi_epi16((__m128i)v, 0x1B);
}
#else
OPERATION(look_up, X86(shuffle_epi8, a, b), vqtbl1q_u8, a[b[i]])

INLINE vbyte flip_places(vbyte v, int mask) { return mask ? look_up(v, PLACE ^ (uint8_t)mask) : v; }

INLINE vbyte mirror_half(vbyte v, int second) {
    const vbyte mirrored = IN_EACH_GROUP(0, 1, 2, 3, 4, 5, 6, 7, 6, 7, 4, 5, 2, 3, 0, 1);
    return look_up(v, mirrored + (uint8_t)(8 * second));
}
#endif

INLINE vbyte load_bytes(const void *from) {
    vbyte v;
    memcpy(&v, from, sizeof v);
    return v;
}

INLINE void store_bytes(void *to, vbyte v) { memcpy(to, &v, sizeof v); }

/* With one group, `second` is not used. */
INLINE vbyte gather_groups(const uint8_t *first, const uint8_t *second) {
#if defined(__AVX2__)
    return (vbyte)_mm256_loadu2_m128i((const __m128i *)second, (const __m128i *)first);
#else
    (void)second;
    return load_bytes(first);
#endif
}

/* Group g goes to base + g * stride. */
INLINE void scatter_groups(uint8_t *base, size_t stride, vbyte v) {
#if defined(__AVX2__)
    _mm256_storeu2_m128i((__m128i *)(base + stride), (__m128i *)base, (__m256i)v);
#else
    (void)stride;
    store_bytes(base, v);
#endif
}

/* Bit i of to[g] says whether a and b agree in place i of group g. A comparison into a mask
 * register uses the port that shuffles use, so it pays for only some of a loop's comparisons. */
INLINE void store_equal_bits(uint16_t *to, vbyte a, vbyte b, int prefer_mask) {
    (void)prefer_mask;
#if defined(__AVX512VL__)
    if (prefer_mask) {
        _store_mask32((__mmask32 *)to, _mm256_cmpeq_epi8_mask((__m256i)a, (__m256i)b));
        return;
    }
#endif
#if defined(__AVX2__)
    uint32_t bits = _mm256_movemask_epi8((__m256i)X86(cmpeq_epi8, a, b));
#elif defined(__SSE2__)
    uint16_t bits = _mm_movemask_epi8((__m128i)(a == b));
#elif defined(__aarch64__)
    uint8x16_t weighted = (uint8x16_t)((vbyte)(a == b) & (1 << (PLACE & 7)));
    uint16_t bits = vaddvq_u16((uint16x8_t)vzip1q_u8(weighted, vextq_u8(weighted, weighted, 8)));
#else
    uint16_t bits = 0;
    for (int i = 0; i < 16; i++) bits |= (a[i] == b[i]) << i;
#endif
    /* Volatile, or GCC gathers neighbouring words into a vector, at twice the cost. */
    *(volatile __attribute__((may_alias)) __typeof__(bits) *)to = bits;
}

/* Each group's least byte, in all of its places. */
INLINE vbyte group_least(vbyte v) {
#if defined(__AVX2__)
    UNROLLED for (int mask = 8; mask; mask /= 2) v = least(v, flip_places(v, mask));
#else
    UNROLLED for (int round = 0; round < 4; round++) v = least(zip_low(v, v), zip_high(v, v));
#endif
    return v;
}

/* Place j of v[i] changes with place i of v[j]. */
INLINE void transpose(vbyte v[16]) {
    UNROLLED for (int round = 0; round < 4; round++) {
        vbyte zipped[16];
        UNROLLED for (int i = 0; i < 8; i++) {
            zipped[2 * i] = zip_low(v[i], v[i + 8]);
            zipped[2 * i + 1] = zip_high(v[i], v[i + 8]);
        }
        UNROLLED for (int i = 0; i < 16; i++) v[i] = zipped[i];
    }
}
