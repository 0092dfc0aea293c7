/* Rows of a grid, and the complex arithmetic on them. */
#pragma once

#include <complex.h>
#include <math.h>

#include "api/ofdm.h"
#include "simd.h"

#define SYMBOL (PREFIX + FFT_SIZE)
#define TAU 6.283185307179586

typedef struct {
    float re[FFT_SIZE], im[FFT_SIZE];
} row_t;

typedef struct {
    vfloat re, im;
} vcomplex;

/* Runs of neighbouring tones, as RUN(first slot, first tone, length). */
#define TONE_RUNS(RUN)                                                                           \
    RUN(0, -26, 5) RUN(5, -20, 7) RUN(12, -12, 12) RUN(24, 1, 12) RUN(36, 14, 7) RUN(43, 22, 5)  \
    RUN(48, -21, 1) RUN(49, 13, 1) RUN(50, -13, 1) RUN(51, 21, 1)

INLINE int tone_of(int slot) {
#define RUN(first, tone, length) \
    if (slot >= first && slot < first + length) return tone + slot - first;
    TONE_RUNS(RUN)
#undef RUN
    return 0;
}

INLINE void slots_to_bins(const row_t *slots, row_t *bins) {
#define RUN(first, tone, length)                                                 \
    memcpy(bins->re + (tone & 63), slots->re + first, length * sizeof(float));   \
    memcpy(bins->im + (tone & 63), slots->im + first, length * sizeof(float));
    TONE_RUNS(RUN)
#undef RUN
}

INLINE void bins_to_slots(const row_t *bins, row_t *slots) {
#define RUN(first, tone, length)                                                 \
    memcpy(slots->re + first, bins->re + (tone & 63), length * sizeof(float));   \
    memcpy(slots->im + first, bins->im + (tone & 63), length * sizeof(float));
    TONE_RUNS(RUN)
#undef RUN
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

INLINE double complex get(const row_t *row, int slot) {
    return __builtin_complex((double)row->re[slot], (double)row->im[slot]);
}

INLINE void put(row_t *row, int slot, double complex value) {
    row->re[slot] = (float)creal(value);
    row->im[slot] = (float)cimag(value);
}

/* exp(j radians tone) in each used slot. */
INLINE void phase_ramp(double radians, row_t *ramp) {
    row_t bins;
    double complex step = phasor(radians), value = 1;
    for (int tone = 1; tone < FFT_SIZE / 2; tone++) {
        value = times(value, step);
        put(&bins, tone, value);
        put(&bins, FFT_SIZE - tone, conj(value));
    }
    memset(ramp, 0, sizeof *ramp);
    bins_to_slots(&bins, ramp);
}

INLINE vcomplex vget(const row_t *row, int slot) {
    return (vcomplex){vload(row->re + slot), vload(row->im + slot)};
}

INLINE void vput(row_t *row, int slot, vcomplex value) {
    vstore(row->re + slot, value.re);
    vstore(row->im + slot, value.im);
}

INLINE vcomplex vspread(double complex value) {
    return (vcomplex){vsplat((float)creal(value)), vsplat((float)cimag(value))};
}

INLINE vcomplex vadd(vcomplex a, vcomplex b) { return (vcomplex){a.re + b.re, a.im + b.im}; }

INLINE vcomplex vsubtract(vcomplex a, vcomplex b) { return (vcomplex){a.re - b.re, a.im - b.im}; }

INLINE vcomplex vscale(vcomplex a, vfloat factor) { return (vcomplex){a.re * factor, a.im * factor}; }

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

/* The mean of interleaved samples. */
INLINE double complex mean_of(const float *samples, size_t count) {
    vfloat sum = {0};
    double parts[2] = {0, 0};
    size_t i = 0;
    for (; i + LANES <= 2 * count; i += LANES) sum += vload(samples + i);
    for (; i < 2 * count; i++) parts[i & 1] += samples[i];
    for (int lane = 0; lane < LANES; lane++) parts[lane & 1] += sum[lane];
    return __builtin_complex(parts[0] / count, parts[1] / count);
}
