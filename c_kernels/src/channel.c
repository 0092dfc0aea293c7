/* Bursts through their links. Over a short block the delay and the fading stand still, so
 * interpolation, multipath and gain are one complex FIR filter, followed by the carrier's rotation. */
#include "api/channel.h"

#include <complex.h>
#include <math.h>

#include "simd.h"

#define UNROLL 4
#define MIN_BLOCK 32 /* UNROLL vectors of the widest variant */
#define MAX_BLOCK 256
#define CHUNK 2048 /* A window is summed in pieces that stay in the first-level cache. */
#define PREFETCH_BYTES 2048
#define MAX_FILTER (CHANNEL_TAPS + CHANNEL_MAX_PATHS - 1)
/* Each keeps the error of standing still below -55 dB. */
#define DRIFT_PER_BLOCK 4e-3
#define BLOCKS_PER_KNOT 8

typedef uint64_t vpair __attribute__((vector_size(4 * LANES)));

typedef struct {
    float re[MAX_FILTER], im[MAX_FILTER];
    int length;
} Filter;

/* The carrier's rotation from a block's start, each value twice: once for I and once for Q. */
typedef struct {
    float re[2 * MAX_BLOCK], im[2 * MAX_BLOCK];
} Ramp;

INLINE vfloat times_j(vfloat v) {
    const vpair pairs = (vpair)v;
    return (vfloat)(((pairs << 32) | (pairs >> 32)) ^ 0x80000000u);
}

/* NaN gives `low`. */
INLINE double within(double x, double low, double high) {
    return x > low ? (x < high ? x : high) : low;
}

static double complex unit_phasor(double cycles) {
    return CMPLX(cos(2 * M_PI * cycles), sin(2 * M_PI * cycles));
}

static int block_length(double step, double knot_samples) {
    const double limit = fmin(DRIFT_PER_BLOCK / fabs(step - 1), knot_samples / BLOCKS_PER_KNOT);
    return (int)within(limit, MIN_BLOCK, MAX_BLOCK) / MIN_BLOCK * MIN_BLOCK;
}

/* Each half is the half before it, turned. */
static void fill_ramp(Ramp *ramp, int block, double frequency) {
    double complex by = unit_phasor(frequency);
    ramp->re[0] = ramp->re[1] = 1;
    ramp->im[0] = ramp->im[1] = 0;
    for (int done = 2; done < 2 * block; done *= 2, by *= by) {
        const float c = (float)creal(by), s = (float)cimag(by);
        for (int i = 0; i < done; i++) {
            ramp->re[done + i] = ramp->re[i] * c - ramp->im[i] * s;
            ramp->im[done + i] = ramp->re[i] * s + ramp->im[i] * c;
        }
    }
}

INLINE void interpolator_at(float *taps, const float *interpolator, double fraction) {
    const double phase = fraction * CHANNEL_PHASES;
    const int row = phase < CHANNEL_PHASES ? (int)phase : CHANNEL_PHASES - 1;
    const float *below = interpolator + row * CHANNEL_TAPS, share = (float)(phase - row);
    for (int t = 0; t < CHANNEL_TAPS; t++)
        taps[t] = below[t] + share * (below[t + CHANNEL_TAPS] - below[t]);
}

/* The interpolator convolved with the paths as they are at `time`, oldest sample first. */
INLINE void design(Filter *filter, const float *taps, const ChannelGains *gains, double time,
                   double complex phasor) {
    const int paths = gains->paths, last = gains->knots - 1;
    const double knot = within(time / gains->knot_samples, 0, last);
    const int row = (int)knot;
    const float *before = gains->rows + (size_t)2 * paths * row;
    const float *after = row < last ? before + 2 * paths : before;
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
        /* A burst was written a frame or two ago, and has left the near caches. */
        for (int line = 0; line < UNROLL * LANES; line += 16)
            __builtin_prefetch((const void *)((uintptr_t)(source + at + line) + PREFETCH_BYTES));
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
INLINE const float *padded(float *spare, const ChannelSource *source, int64_t first, int count) {
    if (first >= 0 && first + count <= source->count) return source->samples + 2 * first;
    const int64_t from = first > 0 ? first : 0;
    const int64_t to = first + count < source->count ? first + count : source->count;
    memset(spare, 0, 2 * sizeof(float) * count);
    if (from < to)
        memcpy(spare + 2 * (from - first), source->samples + 2 * from,
               2 * sizeof(float) * (to - from));
    return spare;
}

/* Adds outputs `from` to `to` of the signal at `sum`, and may spill into the next MAX_BLOCK. */
static void add_blocks(float *sum, int64_t from, int64_t to, const ChannelSignal *s,
                       const float *interpolator) {
    const int block = block_length(s->step, s->gains.knot_samples);
    const double complex each_block = unit_phasor(s->frequency * block);
    double complex phasor = s->amplitude * unit_phasor(s->cycles + s->frequency * from);
    float taps[CHANNEL_TAPS], spare[2 * (MAX_BLOCK + MAX_FILTER)];
    Filter filter;
    Ramp ramp;
    fill_ramp(&ramp, block, s->frequency);
    for (int64_t n = from; n < to; n += block, sum += 2 * block, phasor *= each_block) {
        const double middle = n + (block - 1) / 2.0;
        const double start = s->position + n + middle * (s->step - 1), whole = floor(start);
        interpolator_at(taps, interpolator, start - whole);
        design(&filter, taps, &s->gains, s->gains_at + middle, phasor);
        const int64_t first = (int64_t)whole - (CHANNEL_TAPS / 2 - 1) - (s->gains.paths - 1);
        const float *source = padded(spare, &s->source, first, block + filter.length - 1);
        filter_block(sum, block, source, &filter, &ramp);
    }
}

/* Adds as much of the signal as reaches the chunk. */
static void add_signal(float *sum, ChannelSpan chunk, const ChannelSignal *s,
                       const float *interpolator) {
    if (!(fabs(s->step - 1) < 0.5)) return;
    const double first = -CHANNEL_TAPS / 2, last = s->source.count + s->gains.paths - first;
    const int64_t from = within((first - s->position) / s->step, chunk.start, chunk.stop);
    const int64_t to = within((last - s->position) / s->step + 1, chunk.start, chunk.stop);
    if (from < to) add_blocks(sum + 2 * (from - chunk.start), from, to, s, interpolator);
}

static void silence(float *sum, ChannelSpan chunk, ChannelSpan deaf) {
    const int64_t from = deaf.start > chunk.start ? deaf.start : chunk.start;
    const int64_t to = deaf.stop < chunk.stop ? deaf.stop : chunk.stop;
    if (from < to) memset(sum + 2 * (from - chunk.start), 0, 2 * sizeof(float) * (to - from));
}

int KERNEL(channel_render)(float *out, const ChannelSpan *spans, int span_count,
                           const ChannelSignal *signals, int signal_count, const ChannelSpan *deaf,
                           int deaf_count, ChannelFrontEnd *front_end, const float *interpolator) {
    _Alignas(64) float sum[2 * (CHUNK + MAX_BLOCK)];
    int clipped = 0;
    for (const ChannelSpan *span = spans; span < spans + span_count; span++) {
        for (int64_t n = span->start; n < span->stop; n += CHUNK) {
            const ChannelSpan chunk = {n, n + CHUNK < span->stop ? n + CHUNK : span->stop};
            memset(sum, 0, sizeof sum);
            for (int i = 0; i < signal_count; i++)
                add_signal(sum, chunk, signals + i, interpolator);
            for (int i = 0; i < deaf_count; i++) silence(sum, chunk, deaf[i]);
            clipped |= KERNEL(channel_receive)(out + 2 * n, sum, chunk.stop - n, front_end);
        }
    }
    return clipped;
}
