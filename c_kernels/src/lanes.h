/* Choosing among the lanes of float vectors, and moving values between them. */
#pragma once

#include "simd.h"

#define UNROLL _Pragma("GCC unroll 16")
#define MAX_LANES 16
/* For local arrays: a vector that straddles two cache lines costs twice as much. */
#define ALIGNED _Alignas(vfloat)

#define FOUR_LANES(F, first) F(first), F((first + 1)), F((first + 2)), F((first + 3))
#if LANES == 16
#define EACH_LANE(F) FOUR_LANES(F, 0), FOUR_LANES(F, 4), FOUR_LANES(F, 8), FOUR_LANES(F, 12)
#elif LANES == 8
#define EACH_LANE(F) FOUR_LANES(F, 0), FOUR_LANES(F, 4)
#else
#define EACH_LANE(F) FOUR_LANES(F, 0)
#endif

/* Lane i gets the value number FROM(i) of a followed by b. */
#if defined(__clang__)
#define SHUFFLE(a, b, FROM) __builtin_shufflevector(a, b, EACH_LANE(FROM))
#else
#define SHUFFLE(a, b, FROM) __builtin_shuffle(a, b, (vint){EACH_LANE(FROM)})
#endif

#define OWN(i) i
#define EVEN(i) 2 * i
#define ODD(i) 2 * i + 1
/* a's first half and b's, or their second halves, a value from each in turn. */
#define ZIP_LOW(i) i / 2 + i % 2 * LANES
#define ZIP_HIGH(i) ZIP_LOW(i) + LANES / 2

/* first, first + 1, first + 2, ... */
INLINE vfloat vcount(int first) { return (float)first + (vfloat){EACH_LANE(OWN)}; }

/* `value` where a comparison holds, and zero elsewhere. */
INLINE vfloat vwhere(vint holds, vfloat value) { return (vfloat)(holds & (vint)value); }

INLINE vfloat vchoose(vint holds, vfloat yes, vfloat no) {
    return (vfloat)((holds & (vint)yes) | (~holds & (vint)no));
}

INLINE vfloat vabs(vfloat v) { return (vfloat)((vint)v & INT32_MAX); }

/* The least of the lanes. */
INLINE float vleast(vfloat v) {
#define ACROSS_8(i) (i ^ 8) % LANES
#define ACROSS_4(i) (i ^ 4) % LANES
#define ACROSS_2(i) i ^ 2
#define ACROSS_1(i) i ^ 1
    if (LANES > 8) v = vmin(v, SHUFFLE(v, v, ACROSS_8));
    if (LANES > 4) v = vmin(v, SHUFFLE(v, v, ACROSS_4));
    v = vmin(v, SHUFFLE(v, v, ACROSS_2));
    return vmin(v, SHUFFLE(v, v, ACROSS_1))[0];
}

/* Where the greatest of `count` values is, a multiple of LANES; the first, if several are. It is
 * always below `count`, even among NaNs. */
INLINE int place_of_greatest(const float *values, int count) {
    vfloat greatest = vload(values), place = vcount(0);
    for (int i = LANES; i < count; i += LANES) {
        const vint greater = vload(values + i) > greatest;
        greatest = vchoose(greater, vload(values + i), greatest);
        place = vchoose(greater, vcount(i), place);
    }
    return (int)vleast(vchoose(greatest < -vleast(-greatest), vsplat((float)count - 1), place));
}

/* to[i] = from[order[i]], for 64 values. */
INLINE void reorder(const float *from, const int32_t *order, float *to) {
#if defined(__AVX512F__)
    const vfloat a = vload(from), b = vload(from + 16), c = vload(from + 32), d = vload(from + 48);
    UNROLL for (int i = 0; i < 64; i += LANES) {
        const __m512i index = _mm512_loadu_si512(order + i);
        const __mmask16 upper = _mm512_test_epi32_mask(index, _mm512_set1_epi32(32));
        vstore(to + i, _mm512_mask_blend_ps(upper, _mm512_permutex2var_ps(a, index, b),
                                            _mm512_permutex2var_ps(c, index, d)));
    }
#else
    for (int i = 0; i < 64; i++) to[i] = from[order[i]];
#endif
}
