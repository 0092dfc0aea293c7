/* Vectors of levels: log-likelihood ratios as signed bytes. */
#pragma once

#include "simd_bytes.h"

/* A belief stops at 127, which leaves room for a bit as received to be outvoted by two checks. */
enum { LEVELS_PER_UNIT = 5, HIGHEST_RECEIVED = 60, HIGHEST_MESSAGE = 50 };

#define SIGNED_NEON(name, a, b) name((int8x16_t)a, (int8x16_t)b)
#define NEON_ADD(a, b) SIGNED_NEON(vqaddq_s8, a, b)
#define NEON_SUBTRACT(a, b) SIGNED_NEON(vqsubq_s8, a, b)
#define SATURATED(x) ((x) > 127 ? 127 : (x) < -128 ? -128 : (x))

OPERATION(add_levels, X86(adds_epi8, a, b), NEON_ADD, SATURATED((int8_t)a[i] + (int8_t)b[i]))
OPERATION(subtract_levels, X86(subs_epi8, a, b), NEON_SUBTRACT,
          SATURATED((int8_t)a[i] - (int8_t)b[i]))
OPERATION(greatest, X86(max_epu8, a, b), vmaxq_u8, a[i] > b[i] ? a[i] : b[i])
OPERATION(excess, X86(subs_epu8, a, b), vqsubq_u8, a[i] > b[i] ? a[i] - b[i] : 0)
OPERATION(mean_rounded_up, X86(avg_epu8, a, b), vrhaddq_u8, (a[i] + b[i] + 1) / 2)

INLINE vbyte all_bytes(uint8_t value) { return (vbyte){0} + value; }

INLINE vbyte is_negative(vbyte v) { return (vbyte)((vchar)v < 0); }

INLINE vbyte half(vbyte v) { return mean_rounded_up(v, (vbyte){0}); }

INLINE vbyte quarter(vbyte v) { return (vbyte)((vpair)v >> 2) & 63; }

INLINE vbyte magnitude(vbyte v) {
#if GROUPS == 4
    return (vbyte)_mm512_abs_epi8((__m512i)v);
#elif GROUPS == 2
    return (vbyte)_mm256_abs_epi8((__m256i)v);
#elif defined(__aarch64__)
    return (vbyte)vabsq_s8((int8x16_t)v);
#else
    return least(v, -v);
#endif
}

/* v, negated where `sign` is negative. */
INLINE vbyte with_sign(vbyte v, vbyte sign) {
#if GROUPS == 4 /* A test runs on the port that the saturating arithmetic leaves free. */
    __mmask64 negative = _mm512_test_epi8_mask((__m512i)sign, _mm512_set1_epi8(-128));
    return (vbyte)_mm512_mask_sub_epi8((__m512i)v, negative, _mm512_setzero_si512(), (__m512i)v);
#elif GROUPS == 2
    return X86(sign_epi8, v, sign | 1);
#else
    return (v ^ is_negative(sign)) - is_negative(sign);
#endif
}

/* When v joins a rising list: what the first place then holds, and what a later one does. */
#if GROUPS == 4 /* Comparing and blending spare the one port that can take a minimum. */
#define STAYS(held, v) _mm512_cmple_epu8_mask((__m512i)held, (__m512i)v)
INLINE vbyte first_least(vbyte held, vbyte v) {
    return (vbyte)_mm512_mask_blend_epi8(STAYS(held, v), (__m512i)v, (__m512i)held);
}

INLINE vbyte next_least(vbyte before, vbyte held, vbyte v) {
    return (vbyte)_mm512_mask_min_epu8((__m512i)before, STAYS(before, v), (__m512i)held,
                                       (__m512i)v);
}
#else
INLINE vbyte first_least(vbyte held, vbyte v) { return least(held, v); }

INLINE vbyte next_least(vbyte before, vbyte held, vbyte v) {
    return least(held, greatest(before, v));
}
#endif

INLINE vbyte count_negative(vbyte counts, vbyte v) {
#if GROUPS == 4
    __mmask64 negative = _mm512_test_epi8_mask((__m512i)v, _mm512_set1_epi8(-128));
    return (vbyte)_mm512_mask_add_epi8((__m512i)counts, negative, (__m512i)counts,
                                       _mm512_set1_epi8(1));
#else
    return counts - is_negative(v);
#endif
}

INLINE vbyte if_equal(vbyte a, vbyte b, vbyte then, vbyte otherwise) {
#if GROUPS == 4
    __mmask64 equal = _mm512_cmpeq_epi8_mask((__m512i)a, (__m512i)b);
    return (vbyte)_mm512_mask_blend_epi8(equal, (__m512i)otherwise, (__m512i)then);
#else
    return otherwise ^ ((vbyte)(a == b) & (then ^ otherwise));
#endif
}

/* All ones in the first `count` places. */
INLINE vbyte first_places(int count) {
    static const uint8_t ONES_THEN_ZEROS[128] = {[0 ... 63] = 255};
    return load_bytes(ONES_THEN_ZEROS + 64 - (count < 64 ? count : 64));
}

INLINE int any_bit(vbyte v) {
    uint64_t words[2 * GROUPS], found = 0;
    memcpy(words, &v, sizeof v);
    for (int i = 0; i < 2 * GROUPS; i++) found |= words[i];
    return found != 0;
}
