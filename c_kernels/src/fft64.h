/* A 64-point FFT as 8 x 8: a DFT down the columns, twiddles, a transpose, and the DFT again. It
 * stays in registers, where a library call for each symbol would cost more than the transform. */
#pragma once

#include "grid.h"

typedef float v8 __attribute__((vector_size(32)));
typedef int32_t v8int __attribute__((vector_size(32)));

#if defined(__clang__)
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (v8int){__VA_ARGS__})
#endif

INLINE void fft_twiddles(row_t *twiddles) {
    double complex root = phasor(-TAU / FFT_SIZE), step = 1;
    for (int k = 0; k < 8; k++, step = times(step, root)) {
        double complex value = 1;
        for (int n = 0; n < 8; n++, value = times(value, step)) put(twiddles, 8 * k + n, value);
    }
}

INLINE void dft4(const v8 *re, const v8 *im, v8 *out_re, v8 *out_im) {
    v8 sum_re = re[0] + re[2], sum_im = im[0] + im[2], odd_re = re[1] + re[3];
    v8 gap_re = re[0] - re[2], gap_im = im[0] - im[2], odd_im = im[1] + im[3];
    v8 turned_re = im[1] - im[3], turned_im = re[3] - re[1];
    out_re[0] = sum_re + odd_re, out_im[0] = sum_im + odd_im;
    out_re[2] = gap_re + turned_re, out_im[2] = gap_im + turned_im;
    out_re[4] = sum_re - odd_re, out_im[4] = sum_im - odd_im;
    out_re[6] = gap_re - turned_re, out_im[6] = gap_im - turned_im;
}

INLINE void dft8(v8 *re, v8 *im) {
    const float half_root = 0.70710678f;
    v8 even_re[4], even_im[4], r[4], i[4];
    for (int n = 0; n < 4; n++) {
        even_re[n] = re[n] + re[n + 4], even_im[n] = im[n] + im[n + 4];
        r[n] = re[n] - re[n + 4], i[n] = im[n] - im[n + 4];
    }
    v8 odd_re[4] = {r[0], (r[1] + i[1]) * half_root, i[2], (i[3] - r[3]) * half_root};
    v8 odd_im[4] = {i[0], (i[1] - r[1]) * half_root, -r[2], (r[3] + i[3]) * -half_root};
    dft4(even_re, even_im, re, im);
    dft4(odd_re, odd_im, re + 1, im + 1);
}

INLINE void transpose8(v8 *m) {
    v8 pairs[8], quads[8];
    for (int n = 0; n < 8; n += 2) {
        pairs[n] = SHUFFLE(m[n], m[n + 1], 0, 8, 1, 9, 4, 12, 5, 13);
        pairs[n + 1] = SHUFFLE(m[n], m[n + 1], 2, 10, 3, 11, 6, 14, 7, 15);
    }
    for (int n = 0; n < 4; n++) {
        int from = (n & 1) + (n & 2) * 2;
        quads[2 * n] = SHUFFLE(pairs[from], pairs[from + 2], 0, 1, 8, 9, 4, 5, 12, 13);
        quads[2 * n + 1] = SHUFFLE(pairs[from], pairs[from + 2], 2, 3, 10, 11, 6, 7, 14, 15);
    }
    for (int n = 0; n < 4; n++) {
        m[n] = SHUFFLE(quads[n], quads[n + 4], 0, 1, 2, 3, 8, 9, 10, 11);
        m[n + 4] = SHUFFLE(quads[n], quads[n + 4], 4, 5, 6, 7, 12, 13, 14, 15);
    }
}

INLINE v8 load8(const float *from) {
    v8 v;
    memcpy(&v, from, sizeof v);
    return v;
}

/* Unscaled. Exchanging the real and imaginary parts on both sides gives the inverse. */
INLINE void fft64(const row_t *twiddles, const float *in_re, const float *in_im, float *out_re,
                  float *out_im) {
    v8 re[8], im[8];
    for (int n = 0; n < 8; n++) re[n] = load8(in_re + 8 * n), im[n] = load8(in_im + 8 * n);
    dft8(re, im);
    for (int k = 1; k < 8; k++) {
        v8 c = load8(twiddles->re + 8 * k), s = load8(twiddles->im + 8 * k), r = re[k];
        re[k] = r * c - im[k] * s;
        im[k] = r * s + im[k] * c;
    }
    transpose8(re);
    transpose8(im);
    dft8(re, im);
    for (int n = 0; n < 8; n++) {
        memcpy(out_re + 8 * n, &re[n], sizeof(v8));
        memcpy(out_im + 8 * n, &im[n], sizeof(v8));
    }
}

/* taps[d] is the sum over the tones k of row(k) factor(k) exp(j 2 pi k d / FFT_SIZE). */
INLINE void impulse_response(const row_t *twiddles, const row_t *row, const row_t *factor,
                             row_t *taps) {
    row_t product, bins = {0};
    for (int k = 0; k < USED_TONES; k += LANES)
        vput(&product, k, vtimes(vget(row, k), vget(factor, k)));
    slots_to_bins(&product, &bins);
    fft64(twiddles, bins.im, bins.re, taps->im, taps->re);
}
