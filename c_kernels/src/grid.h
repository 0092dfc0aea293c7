/* Rows of a grid, and the complex arithmetic on them. */
#pragma once

#include <complex.h>
#include <math.h>

#include "api/ofdm.h"
#include "lanes.h"

#define TAU 6.283185307179586

typedef struct {
    float re[ROW_COLUMNS], im[ROW_COLUMNS];
} row_t;

INLINE int combs_of(const numerology_t *numerology) { return numerology->rows_per_symbol; }

/* The rows of samples or bins that the FFT works on. On the whole band, each is one comb. */
INLINE int fft_rows(const numerology_t *numerology) { return numerology->fft_size / ROW_COLUMNS; }

INLINE int is_whole_band(const numerology_t *n) { return combs_of(n) == fft_rows(n); }

INLINE int symbol_samples(const numerology_t *n) { return n->prefix + n->fft_size; }

INLINE int shared_training(const numerology_t *numerology, int senders) {
    return senders == 2 && numerology->shares_training;
}

/* Of all the senders together. */
INLINE int training_symbols(const numerology_t *numerology, int senders) {
    return numerology->training_symbols * (numerology->shares_training ? 1 : senders);
}

INLINE int lesser(int a, int b) { return a < b ? a : b; }

/* A real value for each column of a row, and zero in those that are unused. */
typedef struct {
    ALIGNED float at[ROW_COLUMNS];
} tones_t;

typedef struct {
    vfloat re, im;
} vcomplex;

/* F(column, tone) for each used column, or for a run of neighbours. */
#define RUN_5(F, column, tone) \
    F(column, tone) F(column + 1, tone + 1) F(column + 2, tone + 2) F(column + 3, tone + 3) \
    F(column + 4, tone + 4)
#define RUN_7(F, column, tone) \
    RUN_5(F, column, tone) F(column + 5, tone + 5) F(column + 6, tone + 6)
#define RUN_12(F, column, tone) RUN_7(F, column, tone) RUN_5(F, column + 7, tone + 7)
#define RUN_1(F, column, tone) F(column, tone)

/* Runs of neighbouring tones, as RUN(first column, first tone, length). */
#define TONE_RUNS(RUN)                                                                           \
    RUN(0, -26, 5) RUN(5, -20, 7) RUN(12, -12, 12) RUN(24, 1, 12) RUN(36, 14, 7) RUN(43, 22, 5)  \
    RUN(48, -21, 1) RUN(49, 13, 1) RUN(50, -13, 1) RUN(51, 21, 1)

#define TONE_IN_COLUMN(column, tone) [column] = tone,
#define TONES_OF_RUN(column, tone, length) RUN_##length(TONE_IN_COLUMN, column, tone)
static const tones_t TONES = {{TONE_RUNS(TONES_OF_RUN)}};

/* Which of the columns from `column` on are used. Tone 0 never is. */
INLINE vint vused(int column) { return vload(TONES.at + column) != 0; }

INLINE float sum_of_tones(const tones_t *values) {
    vfloat sum = {0};
    for (int k = 0; k < USED_TONES; k += LANES) sum += vwhere(vused(k), vload(values->at + k));
    return vsum(sum);
}

/* Unlike the * operator, this has no slow path for infinities. */
INLINE double complex times(double complex a, double complex b) {
    return __builtin_complex(creal(a) * creal(b) - cimag(a) * cimag(b),
                             creal(a) * cimag(b) + cimag(a) * creal(b));
}

INLINE double energy(double complex a) { return creal(a) * creal(a) + cimag(a) * cimag(a); }

INLINE double complex phasor(double radians) {
    return __builtin_complex(cos(radians), sin(radians));
}

INLINE vcomplex vget(const row_t *row, int column) {
    return (vcomplex){vload(row->re + column), vload(row->im + column)};
}

INLINE void vput(row_t *row, int column, vcomplex value) {
    vstore(row->re + column, value.re);
    vstore(row->im + column, value.im);
}

INLINE vcomplex vspread(double complex value) {
    return (vcomplex){vsplat((float)creal(value)), vsplat((float)cimag(value))};
}

INLINE vcomplex vadd(vcomplex a, vcomplex b) { return (vcomplex){a.re + b.re, a.im + b.im}; }

INLINE vcomplex vsubtract(vcomplex a, vcomplex b) { return (vcomplex){a.re - b.re, a.im - b.im}; }

INLINE vcomplex vscale(vcomplex a, vfloat by) { return (vcomplex){a.re * by, a.im * by}; }

/* The sum of the lanes. */
INLINE double complex vtotal(vcomplex a) {
    return __builtin_complex((double)vsum(a.re), (double)vsum(a.im));
}

INLINE vcomplex vtimes(vcomplex a, vcomplex b) {
    return (vcomplex){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

/* a times the conjugate of b */
INLINE vcomplex vtimes_conj(vcomplex a, vcomplex b) {
    return (vcomplex){a.re * b.re + a.im * b.im, a.im * b.re - a.re * b.im};
}

INLINE vfloat venergy(vcomplex a) { return a.re * a.re + a.im * a.im; }

/* A long burst outgrows the cache, and a write to a line that is not there would wait for it. */
INLINE void prefetch_columns(const row_t *row, int columns) {
    for (int k = 0; k < columns; k += MAX_LANES)
        __builtin_prefetch(row->re + k, 1), __builtin_prefetch(row->im + k, 1);
}

/* exp(j 2 pi cycles), to 3e-7, for up to 2^22 cycles: Taylor series of the half angle, squared. */
INLINE vcomplex vphasor(vfloat cycles) {
    const vfloat whole = cycles + 0x1.8p23f - 0x1.8p23f; /* The sum has no bits for a fraction. */
    const vfloat half = (cycles - whole) * (float)(TAU / 2), square = half * half;
    vfloat cosine = vsplat(1), sine = vsplat(1);
    UNROLL for (int n = 12; n > 0; n -= 2) {
        cosine = 1 - cosine * (square * (1.0f / (float)(n * (n - 1))));
        sine = 1 - sine * (square * (1.0f / (float)(n * (n + 1))));
    }
    sine *= half;
    return (vcomplex){cosine * cosine - sine * sine, 2 * cosine * sine};
}

/* An angle as what is left of it after whole cycles, which a float can hold. */
INLINE float cycles_of(double radians) {
    const double cycles = radians * (1 / TAU);
    return (float)(cycles - (cycles + 0x1.8p52 - 0x1.8p52));
}

/* The mean of interleaved samples. */
INLINE double complex mean_of(const float *samples, size_t count) {
    vfloat sums[4] = {0};
    double parts[2] = {0, 0};
    size_t i = 0;
    for (; i + 4 * LANES <= 2 * count; i += 4 * LANES)
        for (int j = 0; j < 4; j++) sums[j] += vload(samples + i + j * LANES);
    const vfloat sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    for (; i < 2 * count; i++) parts[i & 1] += samples[i];
    for (int lane = 0; lane < LANES; lane++) parts[lane & 1] += sum[lane];
    return __builtin_complex(parts[0] / count, parts[1] / count);
}

/* The sum of a times the conjugate of b. */
INLINE double complex dot(const vcomplex *a, const vcomplex *b, int vectors) {
    vcomplex sum = {0};
    for (int v = 0; v < vectors; v++) sum = vadd(sum, vtimes_conj(a[v], b[v]));
    return vtotal(sum);
}
