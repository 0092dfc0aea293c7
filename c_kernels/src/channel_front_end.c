/* What a radio's front end does to samples: thermal noise, DC offset and clipping. The noise is
 * Box-Muller on xoshiro128++ streams, as many in every variant, so that all draw the same. */
#include <math.h>

#include "api/channel.h"
#include "channel_simd.h"

#define STREAMS CHANNEL_NOISE_STREAMS
#define GROUPS (STREAMS / LANES)

typedef struct {
    vbits state[4][GROUPS];
    vfloat dc, headroom;
    float rms, limit;
} FrontEnd;

INLINE vbits rotate(vbits x, int by) { return (x << by) | (x >> (32 - by)); }

INLINE vbits draw(vbits s[4][GROUPS], int g) {
    const vbits result = rotate(s[0][g] + s[3][g], 7) + s[0][g], shifted = s[1][g] << 9;
    s[2][g] ^= s[0][g];
    s[3][g] ^= s[1][g];
    s[1][g] ^= s[2][g];
    s[0][g] ^= s[3][g];
    s[2][g] ^= shifted;
    s[3][g] = rotate(s[3][g], 11);
    return result;
}

INLINE vfloat to_float(vint v) { return __builtin_convertvector(v, vfloat); }

INLINE vfloat magnitude(vfloat v) { return (vfloat)((vbits)v & ~SIGN); }

/* sqrt(-ln u) for u uniform from 2^-32 to 1: Rayleigh of unit power, out to 6.6 sigma. */
INLINE vfloat rayleigh(vbits bits) {
    const vfloat u = (to_float((vint)(bits >> 1)) + 0.5f) * 0x1p-31f;
    /* u = m 2^exponent with m within sqrt(2) of 1, and ln m = 2 atanh((m - 1) / (m + 1)). */
    const vint exponent = ((vint)u - 0x3f3504f3) >> 23;
    const vfloat m = (vfloat)((vbits)u - ((vbits)exponent << 23));
    const vfloat z = (m - 1) / (m + 1), z2 = z * z;
    const vfloat ln_m = z * (2 + z2 * (2 / 3.f + z2 * (2 / 5.f + z2 * (2 / 7.f))));
    return vsqrt(magnitude(to_float(exponent) * (float)M_LN2 + ln_m));
}

/* A uniform point on the unit circle: an angle in the right half, mirrored by the lowest bit. */
INLINE void direction(vbits bits, vfloat *cosine, vfloat *sine) {
    cosine_and_sine(to_float((vint)bits) * (float)(M_PI_2 * 0x1p-31), cosine, sine);
    *cosine = (vfloat)((vbits)*cosine ^ (bits << 31));
}

INLINE void add_and_clip(FrontEnd *f, float *out, const float *in, vfloat noise) {
    const vfloat sum = vload(in) + noise + f->dc;
    f->headroom = vmin(f->headroom, f->limit - magnitude(sum));
    vstore(out, clip(sum, f->limit));
}

/* STREAMS samples. A draw's two Gaussians are independent, so they need not share a sample. */
INLINE void receive_row(FrontEnd *f, float *out, const float *in) {
    for (int g = 0; g < GROUPS; g++) {
        vfloat cosine, sine;
        const vfloat radius = f->rms * rayleigh(draw(f->state, g));
        direction(draw(f->state, g), &cosine, &sine);
        const int i = g * LANES;
        add_and_clip(f, out + i, in + i, radius * cosine);
        add_and_clip(f, out + i + STREAMS, in + i + STREAMS, radius * sine);
    }
}

int KERNEL(channel_receive)(float *out, const float *samples, int64_t count,
                            ChannelFrontEnd *front_end) {
    FrontEnd f = {.rms = front_end->noise_rms, .limit = front_end->limit};
    memcpy(f.state, front_end->noise_state, sizeof f.state);
    for (int lane = 0; lane < LANES; lane++)
        f.dc[lane] = lane % 2 ? front_end->dc_q : front_end->dc_i;
    int64_t n = 0;
    for (; n + STREAMS <= count; n += STREAMS) receive_row(&f, out + 2 * n, samples + 2 * n);
    if (n < count) {
        float last[2 * STREAMS] = {0};
        memcpy(last, samples + 2 * n, 2 * sizeof(float) * (count - n));
        receive_row(&f, last, last);
        memcpy(out + 2 * n, last, 2 * sizeof(float) * (count - n));
    }
    memcpy(front_end->noise_state, f.state, sizeof f.state);
    return vsum(f.headroom) < 0;
}

void KERNEL(channel_clip)(float *out, const float *samples, int64_t count) {
    int64_t i = 0;
    for (; i + LANES <= 2 * count; i += LANES) vstore(out + i, clip(vload(samples + i), 1));
    for (; i < 2 * count; i++) out[i] = clip(vsplat(samples[i]), 1)[0];
}
