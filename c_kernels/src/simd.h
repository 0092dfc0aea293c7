/* Float vectors as wide as the variant allows, in the compiler's vector extensions. The portable
 * variant gets four lanes, which is SSE2 on x86 and NEON on ARM. */
#pragma once

#include "kernel.h"

#if defined(__AVX512F__)
#include <immintrin.h>
#define LANES 16
#elif defined(__AVX2__)
#include <immintrin.h>
#define LANES 8
#elif defined(__SSE2__)
#include <emmintrin.h>
#define LANES 4
#else
#define LANES 4
#endif

typedef float vfloat __attribute__((vector_size(4 * LANES)));
typedef int32_t vint __attribute__((vector_size(4 * LANES)));

/* Not memcpy: GCC 12.2 stores a constant such as {4, 4, 4, 4, 0, 0, 0, 0} through it as all 4s. */
typedef vfloat vunaligned __attribute__((aligned(1), may_alias));

INLINE vfloat vload(const float *from) { return *(const vunaligned *)from; }

INLINE void vstore(float *to, vfloat v) { *(vunaligned *)to = v; }

INLINE vfloat vsplat(float x) { return x - (vfloat){0}; }

INLINE vfloat vmin(vfloat a, vfloat b) {
#if defined(__AVX512F__)
    return _mm512_min_ps(a, b);
#elif defined(__AVX2__)
    return _mm256_min_ps(a, b);
#elif defined(__SSE2__)
    return _mm_min_ps(a, b);
#else
    vint less = a < b;
    return (vfloat)((less & (vint)a) | (~less & (vint)b));
#endif
}

INLINE vfloat vmax(vfloat a, vfloat b) {
#if defined(__AVX512F__)
    return _mm512_max_ps(a, b);
#elif defined(__AVX2__)
    return _mm256_max_ps(a, b);
#elif defined(__SSE2__)
    return _mm_max_ps(a, b);
#else
    return -vmin(-a, -b);
#endif
}

INLINE vfloat vsqrt(vfloat v) {
#if defined(__AVX512F__)
    return _mm512_sqrt_ps(v);
#elif defined(__AVX2__)
    return _mm256_sqrt_ps(v);
#else
    for (int lane = 0; lane < LANES; lane++) v[lane] = __builtin_sqrtf(v[lane]);
    return v;
#endif
}

INLINE float vsum(vfloat v) {
    typedef float quad __attribute__((vector_size(16)));
    quad quads[LANES / 4], sum = {0};
    memcpy(quads, &v, sizeof v);
    for (int i = 0; i < LANES / 4; i++) sum += quads[i];
    return (sum[0] + sum[2]) + (sum[1] + sum[3]);
}
