/* What the fading's fit leaves on the pilots and all tones share: phase noise, an amplifier that
 * is still settling, and with pilots that stay at home, flat fading too.
 *
 * Amplitude and phase are each averaged over a triangular window. Its width is the one with the
 * least error by Stein's unbiased estimate, from a single symbol up to none at all. */
#include "estimate.h"

#define WINDOWS 8 /* of half widths 1, 2, 4, ... symbols */
#define PRIOR 20.0f /* the inverse of the variance that is expected of the gain */
/* A window must promise this much less error, in units of the noise, than leaving the gain alone. */
#define MIN_BENEFIT 2.0f

/* out[n] = in[n] + (in[n - shift] + in[n + shift]) / 2, which doubles a triangle's width. Beyond the
 * ends, `in` goes on for as far as the widest window. */
INLINE void widen(const float *in, int symbols, int shift, float *out) {
    for (int n = -2 * shift; n < symbols + 2 * shift; n += LANES)
        vstore(out + n, vload(in + n) + 0.5f * (vload(in + n - shift) + vload(in + n + shift)));
}

/* With g the estimate at a symbol, e its pilots' error and w their weight, the risk sums
 * w g^2 - 2 g e, plus w / (all the window's weight) for the noise that g and e share. */
INLINE float risk_of(const float *error, const float *weight, const float *pooled_error,
                     const float *pooled_weight, int symbols) {
    vfloat risk = {0};
    for (int n = 0; n < symbols; n += LANES) {
        vfloat share = 1 / (vload(pooled_weight + n) + PRIOR), g = vload(pooled_error + n) * share;
        risk += vload(weight + n) * (g * g + share) - 2 * g * vload(error + n);
    }
    return vsum(risk);
}

/* series[0] and [1] hold each symbol's error in amplitude and in phase, and [2] its weight. */
INLINE void smooth(float *const series[9], int symbols, float *const gain[2]) {
    float *const *pooled = series, least[2] = {-MIN_BENEFIT, -MIN_BENEFIT};
    for (int n = 0; n < symbols; n++) gain[0][n] = 1, gain[1][n] = 0;
    for (int window = 0; window < WINDOWS && 1 << window <= 2 * symbols; window++) {
        if (window) {
            float *const *wider = series + 3 + 3 * (window & 1);
            for (int i = 0; i < 3; i++) widen(pooled[i], symbols, 1 << (window - 1), wider[i]);
            pooled = wider;
        }
        for (int part = 0; part < 2; part++) {
            float risk = risk_of(series[part], series[2], pooled[part], pooled[2], symbols);
            if (!(risk < least[part])) continue;
            least[part] = risk;
            for (int n = 0; n < symbols; n++)
                gain[part][n] = (part ? 0.0f : 1.0f) + pooled[part][n] / (pooled[2][n] + PRIOR);
        }
    }
}

void KERNEL(follow_gain)(const tones_t *noise, float *scratch, track_t *track, tones_t *residual) {
    const int symbols = track->symbols, margin = (3 << WINDOWS) / 2, stride = symbols + margin;
    float *series[9], *fitted = scratch + 9 * stride + margin;
    memset(scratch, 0, (size_t)(fitted - scratch) * sizeof(float));
    for (int i = 0; i < 9; i++) series[i] = scratch + margin + i * stride;
    tones_t precision;
    for (int k = 0; k < USED_TONES; k++) precision.at[k] = PILOT_ENERGY / noise->at[k];
    for (int n = 0; n < symbols; n++) {
        float p[MAX_TERMS];
        polynomials_at(track, n, p);
        for (int i = 0; i < 2; i++) {
            const int slot = slot_seen(track, i, n);
            float re = 0, im = 0;
            for (int l = 0; l < track->terms; l++)
                re += p[l] * track->term[l].re[slot], im += p[l] * track->term[l].im[slot];
            fitted[4 * n + 2 * i] = re, fitted[4 * n + 2 * i + 1] = im;
            const float error_re = track->re[i][n] - re, error_im = track->im[i][n] - im;
            series[0][n] += precision.at[slot] * (error_re * re + error_im * im);
            series[1][n] += precision.at[slot] * (error_im * re - error_re * im);
            series[2][n] += precision.at[slot] * (re * re + im * im);
        }
    }
    smooth(series, symbols, (float *const[2]){track->gain_re, track->gain_im});
    for (int n = 0; n < symbols; n++) {
        for (int i = 0; i < 2; i++) {
            const float re = fitted[4 * n + 2 * i], im = fitted[4 * n + 2 * i + 1];
            const float error_re = track->re[i][n] - (re * track->gain_re[n] - im * track->gain_im[n]);
            const float error_im = track->im[i][n] - (re * track->gain_im[n] + im * track->gain_re[n]);
            residual->at[slot_seen(track, i, n)] += PILOT_ENERGY * (error_re * error_re + error_im * error_im);
        }
    }
}
