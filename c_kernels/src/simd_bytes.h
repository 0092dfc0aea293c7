/* Vectors of unsigned bytes, as GROUPS groups of 16. No operation crosses from one group to
 * another, so code written for one group runs on one, two or four at once. */
#pragma once

#include "kernel.h"

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "bytes are read as wider words");

#if defined(__AVX512BW__)
#include <immintrin.h>
#define GROUPS 4
#define IN_EACH_GROUP(...) {__VA_ARGS__, __VA_ARGS__, __VA_ARGS__, __VA_ARGS__}
#define X86(name, a, b) (vbyte) _mm512_##name((__m512i)(a), (__m512i)(b))
#elif defined(__AVX2__)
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
 * mirror_half: the first or second half's four pairs of bytes, then the same pairs backwards. */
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

/* Group g comes from base + offsets[g * stride]. */
INLINE vbyte gather_groups(const uint8_t *base, const size_t *offsets, int stride) {
#define GROUP(g) _mm_loadu_si128((const __m128i *)(base + offsets[g * stride]))
#if GROUPS == 4
    __m512i v = _mm512_inserti32x4(_mm512_castsi128_si512(GROUP(0)), GROUP(1), 1);
    return (vbyte)_mm512_inserti32x4(_mm512_inserti32x4(v, GROUP(2), 2), GROUP(3), 3);
#elif GROUPS == 2
    return (vbyte)_mm256_set_m128i(GROUP(1), GROUP(0));
#else
    (void)stride;
    return load_bytes(base + offsets[0]);
#endif
#undef GROUP
}

/* Group g goes to base + g * stride. */
INLINE void scatter_groups(uint8_t *base, size_t stride, vbyte v) {
#define GROUP(g, value) _mm_storeu_si128((__m128i *)(base + g * stride), value)
#if GROUPS == 4
    GROUP(0, _mm512_castsi512_si128((__m512i)v));
    GROUP(1, _mm512_extracti32x4_epi32((__m512i)v, 1));
    GROUP(2, _mm512_extracti32x4_epi32((__m512i)v, 2));
    GROUP(3, _mm512_extracti32x4_epi32((__m512i)v, 3));
#elif GROUPS == 2
    GROUP(0, _mm256_castsi256_si128((__m256i)v));
    GROUP(1, _mm256_extracti128_si256((__m256i)v, 1));
#else
    (void)stride;
    store_bytes(base, v);
#endif
#undef GROUP
}

/* Bit i of to[g] says whether a and b agree in place i of group g. */
INLINE void store_equal_bits(uint16_t *to, vbyte a, vbyte b) {
#if GROUPS == 4
    uint64_t bits = _mm512_cmpeq_epi8_mask((__m512i)a, (__m512i)b);
#elif GROUPS == 2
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
