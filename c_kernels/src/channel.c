/* One burst through one link. Over a short block the delay and the fading stand still, so
 * interpolation, multipath and gain are one complex FIR filter, followed by the carrier's turn. */
#include "api/channel.h"

#include <complex.h>
#include <math.h>

#include "simd.h"

#define UNROLL 4
#define MIN_BLOCK 32 /* UNROLL vectors of the widest variant */
#define MAX_BLOCK 256
#define MAX_FILTER (CHANNEL_TAPS + CHANNEL_MAX_PATHS - 1)
/* Each keeps the error of standing still below -55 dB. */
#define DRIFT_PER_BLOCK 4e-3
#define BLOCKS_PER_KNOT 8

typedef uint64_t vpair __attribute__((vector_size(4 * LANES)));

typedef struct {
    float re[MAX_FILTER], im[MAX_FILTER];
    int length;
} Filter;

/* The carrier's turn from a block's start, each value twice: once for I and once for Q. */
typedef struct {
    float re[2 * MAX_BLOCK], im[2 * MAX_BLOCK];
} Ramp;

INLINE vfloat times_j(vfloat v) {
    const vpair pairs = (vpair)v;
    return (vfloat)(((pairs << 32) | (pairs >> 32)) ^ 0x80000000u);
}

static double complex turn(double cycles) {
    return CMPLX(cos(2 * M_PI * cycles), sin(2 * M_PI * cycles));
}

static int block_length(double step, double knot_samples) {
    const double limit = fmin(DRIFT_PER_BLOCK / fabs(step - 1), knot_samples / BLOCKS_PER_KNOT);
    return (int)fmax(MIN_BLOCK, fmin(MAX_BLOCK, limit)) / MIN_BLOCK * MIN_BLOCK;
}

static void fill_ramp(Ramp *ramp, int block, double frequency) {
    const double complex each = turn(frequency);
    double complex phasor = 1;
    for (int n = 0; n < block; n++, phasor *= each) {
        ramp->re[2 * n] = ramp->re[2 * n + 1] = (float)creal(phasor);
        ramp->im[2 * n] = ramp->im[2 * n + 1] = (float)cimag(phasor);
    }
}

INLINE void interpolator_at(float *taps, const float *interpolator, double fraction) {
    const double phase = fraction * CHANNEL_PHASES;
    const int row = phase < CHANNEL_PHASES ? (int)phase : CHANNEL_PHASES - 1;
    const float *below = interpolator + row * CHANNEL_TAPS, share = (float)(phase - row);
    for (int t = 0; t < CHANNEL_TAPS; t++)
        taps[t] = below[t] + share * (below[t + CHANNEL_TAPS] - below[t]);
}

/* The interpolator convolved with the paths as they are at `knot`, oldest sample first. */
INLINE void design(Filter *filter, const float *taps, const float *gains, int knots, int paths,
                   double knot, double complex phasor) {
    const int row = knot < knots - 1 ? (int)knot : knots - 1;
    const float *before = gains + (size_t)2 * paths * row;
    const float *after = row < knots - 1 ? before + 2 * paths : before;
    const float share = (float)(knot - row), c = (float)creal(phasor), s = (float)cimag(phasor);
    filter->length = CHANNEL_TAPS + paths - 1;
    memset(filter->re, 0, filter->length * sizeof(float));
    memset(filter->im, 0, filter->length * sizeof(float));
    for (int k = 0; k < paths; k++) {
        const float re = before[2 * k] + share * (after[2 * k] - before[2 * k]);
        const float im = before[2 * k + 1] + share * (after[2 * k + 1] - before[2 * k + 1]);
        for (int t = 0; t < CHANNEL_TAPS; t++) {
            filter->re[paths - 1 - k + t] += (re * c - im * s) * taps[t];
            filter->im[paths - 1 - k + t] += (re * s + im * c) * taps[t];
        }
    }
}

static void filter_block(float *out, int block, const float *source, const Filter *filter,
                         const Ramp *ramp) {
    for (int at = 0; at < 2 * block; at += UNROLL * LANES) {
        vfloat by_re[UNROLL] = {0}, by_im[UNROLL] = {0};
        for (int t = 0; t < filter->length; t++) {
            const vfloat re = vsplat(filter->re[t]), im = vsplat(filter->im[t]);
            for (int u = 0; u < UNROLL; u++) {
                vfloat x = vload(source + at + 2 * t + u * LANES);
#if defined(__AVX2__)
                __asm__("" : "+v"(x)); /* Or the unaligned load is repeated for each product. */
#endif
                by_re[u] += x * re;
                by_im[u] += x * im;
            }
        }
        for (int u = 0; u < UNROLL; u++) {
            const int i = at + u * LANES;
            const vfloat y = by_re[u] + times_j(by_im[u]);
            vstore(out + i,
                   vload(out + i) + y * vload(ramp->re + i) + times_j(y) * vload(ramp->im + i));
        }
    }
}

/* `count` samples of the source from `first`: in place, or at its edges as a zero-padded copy. */
INLINE const float *padded(float *spare, const float *source, int64_t source_count, int64_t first,
                           int count) {
    if (first >= 0 && first + count <= source_count) return source + 2 * first;
    const int64_t from = first > 0 ? first : 0;
    const int64_t to = first + count < source_count ? first + count : source_count;
    memset(spare, 0, 2 * sizeof(float) * count);
    if (from < to)
        memcpy(spare + 2 * (from - first), source + 2 * from, 2 * sizeof(float) * (to - from));
    return spare;
}

void KERNEL(channel_add)(float *out, int64_t count, const float *source, int64_t source_count,
                         double position, double step, double cycles, double frequency,
                         const float *gains, int knots, int paths, double knot_samples,
                         const float *interpolator) {
    const int block = block_length(step, knot_samples);
    const double complex each_block = turn(frequency * block);
    double complex phasor = turn(cycles);
    float taps[CHANNEL_TAPS], spare[2 * (MAX_BLOCK + MAX_FILTER)];
    Filter filter;
    Ramp ramp;
    fill_ramp(&ramp, block, frequency);
    for (int64_t n = 0; n < count; n += block, phasor *= each_block) {
        const int wanted = count - n < block ? (int)(count - n) : block;
        const double middle = n + (wanted - 1) / 2.0;
        const double start = position + n + middle * (step - 1), whole = floor(start);
        interpolator_at(taps, interpolator, start - whole);
        design(&filter, taps, gains, knots, paths, middle / knot_samples, phasor);
        const int64_t first = (int64_t)whole - (CHANNEL_TAPS / 2 - 1) - (paths - 1);
        const float *from = padded(spare, source, source_count, first, block + filter.length - 1);
        if (wanted == block) {
            filter_block(out + 2 * n, block, from, &filter, &ramp);
        } else {
            float last[2 * MAX_BLOCK] = {0};
            filter_block(last, block, from, &filter, &ramp);
            for (int i = 0; i < 2 * wanted; i++) out[2 * n + i] += last[i];
        }
    }
}
