/* Vector arithmetic that the air's kernels share. Complex vectors hold I and Q in turn. */
#pragma once

#include <math.h>

#include "simd.h"

#define SIGN 0x80000000u

typedef uint32_t vbits __attribute__((vector_size(4 * LANES)));
typedef uint64_t vpair __attribute__((vector_size(4 * LANES)));

INLINE vfloat swap_parts(vfloat v) { return (vfloat)(((vpair)v << 32) | ((vpair)v >> 32)); }

INLINE vfloat times_j(vfloat v) { return (vfloat)((vpair)swap_parts(v) ^ SIGN); }

INLINE vfloat clip(vfloat v, float limit) { return -vmin(-vmin(v, vsplat(limit)), vsplat(limit)); }

/* To the nearest whole number, for magnitudes up to 2^22: the sum has no bits for a fraction. */
INLINE vfloat rounded(vfloat v) { return v + 0x1.8p23f - 0x1.8p23f; }

/* Taylor series, for angles within a quarter turn of zero. */
INLINE void cosine_and_sine(vfloat a, vfloat *cosine, vfloat *sine) {
    const vfloat a2 = a * a;
    const vfloat c_tail = -1 / 720.f + a2 * (1 / 40320.f - a2 * (1 / 3628800.f));
    const vfloat s_tail = 1 / 120.f + a2 * (-1 / 5040.f + a2 * (1 / 362880.f));
    *cosine = 1 + a2 * (-1 / 2.f + a2 * (1 / 24.f + a2 * c_tail));
    *sine = a + a * a2 * (-1 / 6.f + a2 * s_tail);
}
