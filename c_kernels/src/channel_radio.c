/* What an imperfect radio does to samples. Each effect is one pass, in place, over a piece that
 * stays in the first-level cache. */
#include "api/channel.h"
#include "channel_simd.h"

#define PIECE 1024
#define PER_VECTOR (LANES / 2)
/* A transient is over after this many time constants, 120 dB down. */
#define SETTLED 14

/* Up to a vector of samples, and zeros after them. */
INLINE vfloat load_some(const float *from, int64_t count) {
    if (count >= PER_VECTOR) return vload(from);
    float some[LANES] = {0};
    memcpy(some, from, 2 * sizeof(float) * count);
    return vload(some);
}

INLINE void store_some(float *to, vfloat v, int64_t count) {
    if (count >= PER_VECTOR) return vstore(to, v);
    float some[LANES];
    vstore(some, v);
    memcpy(to, some, 2 * sizeof(float) * count);
}

INLINE vfloat complex_splat(float re, float im) {
    vfloat v;
    for (int lane = 0; lane < LANES; lane++) v[lane] = lane % 2 ? im : re;
    return v;
}

INLINE vfloat product(vfloat a, vfloat b) {
    const vpair re = (vpair)b & 0xffffffffu, im = (vpair)b >> 32;
    return a * (vfloat)(re | re << 32) + times_j(a) * (vfloat)(im | im << 32);
}

void KERNEL(channel_quantise)(float *samples, int64_t count, float step) {
    const float steps = 1 / step;
    for (int64_t n = 0; n < count; n += PER_VECTOR) {
        const vfloat x = load_some(samples + 2 * n, count - n);
        store_some(samples + 2 * n, rounded(x * steps) * step, count - n);
    }
}

void KERNEL(channel_mix)(float *samples, int64_t count, const ChannelMixer *mixer, int64_t first) {
    /* x + image conj(x), written out for I and for Q. */
    const vfloat same = complex_splat(1 + mixer->image_re, 1 - mixer->image_re);
    const vfloat other = vsplat(mixer->image_im);
    for (int64_t at = (mixer->at + first) % mixer->factor_count; count > 0; at = 0) {
        const int64_t run = count < mixer->factor_count - at ? count : mixer->factor_count - at;
        const float *factors = mixer->factors + 2 * at;
        for (int64_t n = 0; n < run; n += PER_VECTOR) {
            const vfloat x = load_some(samples + 2 * n, run - n);
            const vfloat factor = load_some(factors + 2 * n, run - n);
            store_some(samples + 2 * n, product(x * same + swap_parts(x) * other, factor), run - n);
        }
        samples += 2 * run;
        count -= run;
    }
}

/* With d = cubic |x|^2, the gain is 1 - d up to the peak at d = 1/3, then sqrt(4 / (27 d)). Few
 * pieces reach the peak, and the others are spared the root. */
static void amplify(float *samples, int64_t count, vfloat leakage, float cubic) {
    vfloat headroom = {0};
    for (int64_t n = 0; n < count; n += PER_VECTOR) {
        const vfloat x = load_some(samples + 2 * n, count - n) + leakage;
        headroom = vmin(headroom, 1 / 3.f - cubic * (x * x + swap_parts(x * x)));
    }
    const int saturates = vsum(headroom) < 0;
    for (int64_t n = 0; n < count; n += PER_VECTOR) {
        const vfloat x = load_some(samples + 2 * n, count - n) + leakage;
        const vfloat drive = cubic * (x * x + swap_parts(x * x));
        vfloat gain = 1 - vmin(drive, vsplat(1 / 3.f));
        if (saturates) gain *= vsqrt(vmin(1 / (3 * drive), vsplat(1)));
        store_some(samples + 2 * n, x * gain, count - n);
    }
}

static void settle(float *samples, int64_t count, const ChannelTransmitter *t) {
    const double unsettled = SETTLED * (double)t->settling_samples;
    if (unsettled < count) count = unsettled > 0 ? (int64_t)unsettled : 0;
    const float decay = expf(-PER_VECTOR / t->settling_samples);
    vfloat residue = complex_splat(t->residue_re, t->residue_im);
    for (int lane = 0; lane < LANES; lane++)
        residue[lane] *= expf(-(lane / 2) / t->settling_samples);
    for (int64_t n = 0; n < count; n += PER_VECTOR, residue *= decay) {
        const vfloat x = load_some(samples + 2 * n, count - n);
        store_some(samples + 2 * n, x + product(x, residue), count - n);
    }
}

void KERNEL(channel_transmit)(float *out, const float *samples, int64_t count,
                              const ChannelTransmitter *t) {
    const vfloat leakage = complex_splat(t->leakage_re, t->leakage_im);
    for (int64_t n = 0; n < count; n += PIECE) {
        const int64_t length = count - n < PIECE ? count - n : PIECE;
        float *piece = out + 2 * n;
        KERNEL(channel_clip)(piece, samples + 2 * n, length);
        if (t->mixer.step) KERNEL(channel_quantise)(piece, length, t->mixer.step);
        KERNEL(channel_mix)(piece, length, &t->mixer, n);
        if (t->cubic || t->leakage_re || t->leakage_im) amplify(piece, length, leakage, t->cubic);
    }
    if (t->residue_re || t->residue_im) settle(out, count, t);
}
