/* Bursts through their links. Over a short block the delay and the fading stand still, so
 * interpolation, multipath and gain are one complex FIR filter, followed by the carrier's rotation. */
#include "api/channel.h"

#include <complex.h>
#include <math.h>

#include "channel_simd.h"

#define UNROLL 4
#define MIN_BLOCK 32 /* UNROLL vectors of the widest variant */
#define MAX_BLOCK 256
#define CHUNK 2048 /* A window is summed in pieces that stay in the first-level cache. */
#define ROW (3 * CHANNEL_TAPS)
#define PREFETCH_BYTES 2048
#define MAX_FILTER (CHANNEL_TAPS + CHANNEL_MAX_PATHS - 1)
/* Each keeps the error of standing still below -55 dB. */
#define DRIFT_PER_BLOCK 4e-3
#define BLOCKS_PER_KNOT 8
/* Over this drift in samples, a filter follows a straight line to within -80 dB. */
#define DRIFT_PER_LINE 8e-3

typedef struct {
    _Alignas(64) float re[MAX_FILTER + 1], im[MAX_FILTER + 1]; /* A whole number of vectors */
    int length;
} Filter;

/* The carrier's rotation from a block's start, each value twice: once for I and once for Q. */
typedef struct {
    float re[2 * MAX_BLOCK], im[2 * MAX_BLOCK];
} Ramp;

/* NaN gives `low`. */
INLINE double within(double x, double low, double high) {
    return x > low ? (x < high ? x : high) : low;
}

static double complex unit_phasor(double cycles) {
    return cos(2 * M_PI * cycles) + I * sin(2 * M_PI * cycles);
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

/* Adds a path whose taps begin at `place`, which lies between two of the filter's. The table's
 * zeros let this work on whole aligned vectors, each of which a store can forward to a load. */
INLINE void add_path(Filter *filter, double place, int last_place, float re, float im,
                     const float *interpolator) {
    const int first = (int)within(place, 0, last_place);
    const double phase = (place - first) * CHANNEL_PHASES;
    const int row = (int)within(phase, 0, CHANNEL_PHASES - 1);
    const float share = (float)(phase - row);
    const float *below = interpolator + row * ROW + CHANNEL_TAPS - first % LANES;
    for (int t = 0; t < CHANNEL_TAPS + LANES; t += LANES) {
        const vfloat taps = vload(below + t) + share * (vload(below + ROW + t) - vload(below + t));
        const int at = first / LANES * LANES + t;
        vstore(filter->re + at, vload(filter->re + at) + re * taps);
        vstore(filter->im + at, vload(filter->im + at) + im * taps);
    }
}

/* The source's position at the start of a block, as its middle sees the clocks' drift. */
INLINE double block_position(const ChannelSignal *s, int64_t n, int block) {
    return s->position + n + (n + (block - 1) / 2.0) * (s->step - 1);
}

/* The sum of each path's interpolator, for the block at output n, oldest sample first. */
static void design(Filter *filter, const ChannelSignal *s, int64_t n, int block,
                   double complex phasor, const float *interpolator) {
    const ChannelGains *gains = &s->gains;
    const int paths = gains->paths, last = gains->knots - 1;
    const double time = s->gains_at + (n + (block - 1) / 2.0);
    const double knot = within(time / gains->knot_samples, 0, last);
    const double position = block_position(s, n, block), fraction = position - floor(position);
    const int row = (int)knot;
    const float *before = gains->rows + (size_t)2 * paths * row;
    const float *after = row < last ? before + 2 * paths : before;
    const float share = (float)(knot - row), c = (float)creal(phasor), d = (float)cimag(phasor);
    filter->length = CHANNEL_TAPS + gains->max_delay;
    for (int t = 0; t <= filter->length; t += LANES) {
        vstore(filter->re + t, vsplat(0));
        vstore(filter->im + t, vsplat(0));
    }
    for (int k = 0; k < paths; k++) {
        const float re = before[2 * k] + share * (after[2 * k] - before[2 * k]);
        const float im = before[2 * k + 1] + share * (after[2 * k + 1] - before[2 * k + 1]);
        const double delay = gains->delays ? gains->delays[k] : k;
        add_path(filter, gains->max_delay - delay + fraction, gains->max_delay, re * c - im * d,
                 re * d + im * c, interpolator);
    }
}

/* How many blocks from output n have filters on one straight line: those before the next knot,
 * that drift little and not into another sample. */
static int blocks_in_line(const ChannelSignal *s, int64_t n, int64_t to, int block) {
    if (s->gains.knots == 1 && s->gains.paths == 1) return 1; /* Designing is as cheap. */
    const double knot = (s->gains_at + n + (block - 1) / 2.0) / s->gains.knot_samples;
    const double to_knot = (floor(knot) + 1 - knot) * s->gains.knot_samples;
    const double samples = fmin(to_knot, DRIFT_PER_LINE / fabs(s->step - 1));
    const int more = (int)within(samples, 0, to - n - 1) / block;
    const double end = block_position(s, n + more * block, block) - more * block;
    return floor(end) == floor(block_position(s, n, block)) ? 1 + more : 1;
}

INLINE void blend(Filter *filter, const Filter ends[2], float share, double complex phasor) {
    const float c = (float)creal(phasor), d = (float)cimag(phasor);
    filter->length = ends->length;
    for (int t = 0; t < ends->length; t += LANES) {
        const vfloat first_re = vload(ends[0].re + t), first_im = vload(ends[0].im + t);
        const vfloat re = first_re + share * (vload(ends[1].re + t) - first_re);
        const vfloat im = first_im + share * (vload(ends[1].im + t) - first_im);
        vstore(filter->re + t, re * c - im * d);
        vstore(filter->im + t, re * d + im * c);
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
    float spare[2 * (MAX_BLOCK + MAX_FILTER)];
    Filter filter, ends[2];
    Ramp ramp;
    fill_ramp(&ramp, block, s->frequency);
    for (int64_t n = from; n < to;) {
        const int blocks = blocks_in_line(s, n, to, block);
        const int64_t whole = (int64_t)floor(block_position(s, n, block));
        const int64_t first = whole - (CHANNEL_TAPS / 2 - 1) - s->gains.max_delay;
        if (blocks > 1) {
            design(&ends[0], s, n, block, 1, interpolator);
            design(&ends[1], s, n + (blocks - 1) * block, block, 1, interpolator);
        }
        for (int b = 0; b < blocks; b++, n += block, sum += 2 * block, phasor *= each_block) {
            if (blocks > 1)
                blend(&filter, ends, (float)b / (blocks - 1), phasor);
            else
                design(&filter, s, n, block, phasor, interpolator);
            const int count = block + filter.length - 1;
            const float *source = padded(spare, &s->source, first + b * block, count);
            filter_block(sum, block, source, &filter, &ramp);
        }
    }
}

/* Adds as much of the signal as reaches the chunk. */
static void add_signal(float *sum, ChannelSpan chunk, const ChannelSignal *s,
                       const float *interpolator) {
    if (!(fabs(s->step - 1) < 0.5)) return;
    const double first = -CHANNEL_TAPS / 2;
    const double last = s->source.count + s->gains.max_delay + 1 - first;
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
    const ChannelMixer *mixer = &front_end->mixer;
    int clipped = 0;
    for (const ChannelSpan *span = spans; span < spans + span_count; span++) {
        for (int64_t n = span->start; n < span->stop; n += CHUNK) {
            const ChannelSpan chunk = {n, n + CHUNK < span->stop ? n + CHUNK : span->stop};
            memset(sum, 0, 2 * sizeof(float) * (chunk.stop - n + MAX_BLOCK));
            for (int i = 0; i < signal_count; i++)
                add_signal(sum, chunk, signals + i, interpolator);
            for (int i = 0; i < deaf_count; i++) silence(sum, chunk, deaf[i]);
            if (mixer->factors) KERNEL(channel_mix)(sum, chunk.stop - n, mixer, n);
            clipped |= KERNEL(channel_receive)(out + 2 * n, sum, chunk.stop - n, front_end);
            if (mixer->step) KERNEL(channel_quantise)(out + 2 * n, chunk.stop - n, mixer->step);
        }
    }
    return clipped;
}
