/* A 64-point FFT in Stockham's order: three rounds of 4-point DFTs across the quarters of a row,
 * with the results interleaved in between. It stays in registers, where a library call for each
 * symbol would cost more than the transform. */
#pragma once

#include "grid.h"

#define VECTORS (ROW_COLUMNS / LANES)
#define QUARTER (VECTORS / 4)

/* cos(2 pi n / 64) */
static const float COSINES[ROW_COLUMNS / 4 + 1] = {
    1.00000000f, 0.99518473f, 0.98078528f, 0.95694034f, 0.92387953f, 0.88192126f,
    0.83146961f, 0.77301045f, 0.70710678f, 0.63439328f, 0.55557023f, 0.47139674f,
    0.38268343f, 0.29028468f, 0.19509032f, 0.09801714f, 0.00000000f,
};

INLINE float cosine_of(int n) {
    const int folded = n > 32 ? 64 - n : n;
    return folded > 16 ? -COSINES[32 - folded] : COSINES[folded];
}

/* What multiplies output j of the DFTs from number `first` on, where `run` neighbours share it.
 * Every argument is a constant, so the compiler works this out. */
INLINE vcomplex twiddle(int j, int first, int run) {
#define TWIDDLE_RE(i) cosine_of(j * ((first + i) / run * run))
#define TWIDDLE_IM(i) cosine_of(j * ((first + i) / run * run) + 16)
    return (vcomplex){{EACH_LANE(TWIDDLE_RE)}, {EACH_LANE(TWIDDLE_IM)}};
}

INLINE void dft4(vcomplex *x) {
    const vcomplex even = vadd(x[0], x[2]), gap = vsubtract(x[0], x[2]), odd = vadd(x[1], x[3]);
    const vcomplex turned = {x[1].im - x[3].im, x[3].re - x[1].re};
    x[0] = vadd(even, odd), x[2] = vsubtract(even, odd);
    x[1] = vadd(gap, turned), x[3] = vsubtract(gap, turned);
}

/* Two rounds of zips, each of x[0] with x[2] and of x[1] with x[3]. */
#define ZIP(x, part, LOW, HIGH)                                                            \
    {                                                                                      \
        const vfloat a = x[0].part, b = x[1].part, c = x[2].part, d = x[3].part;           \
        x[0].part = SHUFFLE(a, c, LOW), x[1].part = SHUFFLE(a, c, HIGH);                   \
        x[2].part = SHUFFLE(b, d, LOW), x[3].part = SHUFFLE(b, d, HIGH);                   \
    }
#define ZIP_TWICE(x, LOW, HIGH) \
    UNROLL for (int round = 0; round < 2; round++) { ZIP(x, re, LOW, HIGH) ZIP(x, im, LOW, HIGH) }

/* Four vectors become one run of them all, with four lanes from each in turn. */
INLINE void interleave_fours(vcomplex *x) {
#define FOURS_LOW(i) i % 4 + i / 8 * 4 + i / 4 % 2 * LANES
#define FOURS_HIGH(i) FOURS_LOW(i) + LANES / 2
#if LANES == 16
    ZIP_TWICE(x, FOURS_LOW, FOURS_HIGH)
#elif LANES == 8
    const vcomplex second = x[1];
    x[1] = x[2], x[2] = second;
    ZIP(x, re, FOURS_LOW, FOURS_HIGH) ZIP(x, im, FOURS_LOW, FOURS_HIGH)
    const vcomplex third = x[2];
    x[2] = x[1], x[1] = third;
#else
    (void)x;
#endif
}

/* The same with one lane from each in turn. AVX2 is slow to zip across its halves. */
INLINE void interleave_ones(vcomplex *x) {
#if LANES == 8
#define WITHIN_LOW(i) i / 4 * 4 + i % 4 / 2 + i % 2 * LANES
#define WITHIN_HIGH(i) WITHIN_LOW(i) + 2
    ZIP_TWICE(x, WITHIN_LOW, WITHIN_HIGH)
    interleave_fours(x);
#else
    ZIP_TWICE(x, ZIP_LOW, ZIP_HIGH)
#endif
}

/* In place, and unscaled. */
INLINE void fft64(vcomplex x[VECTORS]) {
    UNROLL for (int round = 0; round < 3; round++) {
        vcomplex next[VECTORS];
        UNROLL for (int v = 0; v < QUARTER; v++) {
            vcomplex four[4];
            UNROLL for (int j = 0; j < 4; j++) four[j] = x[v + j * QUARTER];
            dft4(four);
            UNROLL for (int j = 1; j < 4; j++)
                if (round < 2) four[j] = vtimes(four[j], twiddle(j, v * LANES, round ? 4 : 1));
            if (round == 0) interleave_ones(four);
            if (round == 1) interleave_fours(four);
            UNROLL for (int j = 0; j < 4; j++)
                next[round < 2 ? 4 * v + j : v + j * QUARTER] = four[j];
        }
        UNROLL for (int v = 0; v < VECTORS; v++) x[v] = next[v];
    }
}

#define COPY_RUN(to, from, length)                                \
    memcpy(&out->re[to], &in->re[from], length * sizeof(float)); \
    memcpy(&out->im[to], &in->im[from], length * sizeof(float));

/* In every comb but the first, the tones above DC are one bin lower. With AVX-512, a row is four
 * registers, and `reorder` never leaves them. */
#define BIN_OF(tone, lower) (((tone) - ((tone) > 0) * (lower)) & 63)
#if defined(__AVX512F__)
#define BIN_IN_0(column, tone) [column] = BIN_OF(tone, 0),
#define BIN_IN_1(column, tone) [column] = BIN_OF(tone, 1),
#define COLUMN_IN_0(column, tone) [BIN_OF(tone, 0)] = column,
#define COLUMN_IN_1(column, tone) [BIN_OF(tone, 1)] = column,
#define BINS_0(column, tone, length) RUN_##length(BIN_IN_0, column, tone)
#define BINS_1(column, tone, length) RUN_##length(BIN_IN_1, column, tone)
#define COLUMNS_0(column, tone, length) RUN_##length(COLUMN_IN_0, column, tone)
#define COLUMNS_1(column, tone, length) RUN_##length(COLUMN_IN_1, column, tone)
static const int32_t BIN_OF_COLUMN[2][ROW_COLUMNS] = {{TONE_RUNS(BINS_0)}, {TONE_RUNS(BINS_1)}};
static const int32_t COLUMN_OF_BIN[2][ROW_COLUMNS] = {
    {TONE_RUNS(COLUMNS_0)[0] = 63, [27 ... 37] = 63}, {TONE_RUNS(COLUMNS_1)[26 ... 37] = 63}};
#endif

/* The unused columns of `in` must be zero. */
INLINE void columns_to_bins(const row_t *in, int comb, row_t *out) {
    const int lower = comb > 0;
#if defined(__AVX512F__)
    reorder(in->re, COLUMN_OF_BIN[lower], out->re), reorder(in->im, COLUMN_OF_BIN[lower], out->im);
#else
#define TO_BINS(column, tone, length) COPY_RUN(BIN_OF(tone, lower), column, length)
    out->re[0] = out->im[0] = 0;
    for (int bin = 24; bin < 40; bin += LANES) vput(out, bin, vspread(0));
    TONE_RUNS(TO_BINS)
#endif
}

INLINE void bins_to_columns(const row_t *in, int comb, row_t *out) {
    const int lower = comb > 0;
#if defined(__AVX512F__)
    reorder(in->re, BIN_OF_COLUMN[lower], out->re), reorder(in->im, BIN_OF_COLUMN[lower], out->im);
    vstore(out->re + DATA_TONES, vwhere(vused(DATA_TONES), vload(out->re + DATA_TONES)));
    vstore(out->im + DATA_TONES, vwhere(vused(DATA_TONES), vload(out->im + DATA_TONES)));
#else
#define TO_COLUMNS(column, tone, length) COPY_RUN(column, BIN_OF(tone, lower), length)
    for (int k = DATA_TONES; k < ROW_COLUMNS; k += LANES) vput(out, k, vspread(0));
    TONE_RUNS(TO_COLUMNS)
#endif
}
