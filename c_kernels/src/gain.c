/* What the fading's fit leaves on the pilots and all tones share: phase noise, an amplifier that
 * is still settling, and with pilots that stay at home, flat fading too.
 *
 * Amplitude and phase are each averaged over a triangular window. Its width is the one with the
 * least error by Stein's unbiased estimate, from a single symbol up to none at all. */
#include "estimate.h"

#define WINDOWS 8 /* of half widths 1, 2, 4, ... symbols */
#define PRIOR 20.0f /* the inverse of the variance that is expected of the gain */
/* A window must promise this much less error, in units of the noise, than no gain at all. */
#define MIN_BENEFIT 2.0f

/* For each symbol, its pilots' error in amplitude and in phase, and their weight. */
enum { AMPLITUDE, PHASE, WEIGHT, PARTS };
typedef struct {
    float *part[PARTS];
} series_t;

INLINE int windows_for(int symbols) {
    int windows = 1;
    while (windows < WINDOWS && 1 << windows <= 2 * symbols) windows++;
    return windows;
}

/* The zeros between two series. The last `widen` shifts by 2^windows / 4. It writes two such shifts
 * beyond the end of one series, and reads three before the start of the next. */
INLINE size_t margin_for(int symbols) {
    return (((size_t)5 << windows_for(symbols)) / 4 / MAX_LANES + 1) * MAX_LANES;
}

/* Three series, which are the symbols' own and two for pooling them in turn. */
INLINE size_t series_floats(int symbols) {
    return 3 * PARTS * (margin_for(symbols) + series_length(symbols)) + margin_for(symbols);
}

size_t KERNEL(gain_scratch)(int symbols) {
    return series_floats(symbols) + (size_t)rounds_in(symbols) * 2 * FFT_SIZE;
}

/* out[n] = in[n] + (in[n - shift] + in[n + shift]) / 2, which doubles a triangle's width. */
INLINE void widen(const float *in, int symbols, int shift, float *out) {
    for (int n = -2 * shift; n < symbols + 2 * shift; n += LANES)
        vstore(out + n, vload(in + n) + 0.5f * (vload(in + n - shift) + vload(in + n + shift)));
}

/* With g the estimate at a symbol, e its pilots' error and w their weight, the risk sums
 * w g^2 - 2 g e, plus w / (all the window's weight) for the noise that g and e share. */
INLINE void risks_of(const series_t *own, const series_t *pooled, int symbols, float risk[2]) {
    vfloat sum[2] = {0};
    for (int n = 0; n < symbols; n += LANES) {
        const vfloat share = 1 / (vload(pooled->part[WEIGHT] + n) + PRIOR);
        const vfloat weight = vload(own->part[WEIGHT] + n);
        for (int part = AMPLITUDE; part <= PHASE; part++) {
            const vfloat g = vload(pooled->part[part] + n) * share;
            sum[part] += weight * (g * g + share) - 2 * g * vload(own->part[part] + n);
        }
    }
    for (int part = AMPLITUDE; part <= PHASE; part++) risk[part] = vsum(sum[part]);
}

INLINE void smooth(const series_t series[3], track_t *track) {
    const int symbols = track->symbols;
    const series_t *pooled = series;
    float *const gain[2] = {track->gain_re, track->gain_im};
    float risk[2], least[2] = {-MIN_BENEFIT, -MIN_BENEFIT};
    reset_gain(track);
    for (int window = 0; window < windows_for(symbols); window++) {
        if (window) {
            const series_t *wider = series + 1 + (window & 1);
            for (int part = 0; part < PARTS; part++)
                widen(pooled->part[part], symbols, 1 << (window - 1), wider->part[part]);
            pooled = wider;
        }
        risks_of(series, pooled, symbols, risk);
        for (int part = AMPLITUDE; part <= PHASE; part++) {
            if (!(risk[part] < least[part])) continue;
            least[part] = risk[part];
            for (int n = 0; n < symbols; n += LANES) {
                const vfloat weight = vload(pooled->part[WEIGHT] + n) + PRIOR;
                const vfloat change = vload(pooled->part[part] + n) / weight;
                vstore(gain[part] + n, part == AMPLITUDE ? 1 + change : change);
            }
        }
    }
}

/* Writes what the terms predict of each round's pilots, and how those differ from it. */
INLINE void compare(const track_t *track, const tones_t *noise, row_t *fitted, const series_t *to) {
    ALIGNED row_t terms[MAX_TERMS];
    tones_t precision;
    pilot_precision(track, noise, &precision);
    for (int l = 0; l < track->terms; l++)
        reorder_row(track->term + l, track->walk.slot, terms + l);
    for (int round = 0; round < track->rounds; round++) {
        for (int step = 0; step < WALK; step += LANES) {
            const int n = symbol_at(round, step);
            vfloat p[MAX_TERMS], sum[PARTS] = {0};
            polynomials_at(track, n, p);
            for (int k = step; k < FFT_SIZE; k += HALF_ROW) {
                vcomplex h = {0};
                for (int l = 0; l < track->terms; l++)
                    h = vadd(h, vscale(vget(terms + l, k), p[l]));
                vput(fitted + round, k, h);
                const vcomplex error = vtimes_conj(vsubtract(vget(track->seen + round, k), h), h);
                const vfloat w = vload(precision.at + k);
                sum[AMPLITUDE] += w * error.re, sum[PHASE] += w * error.im;
                sum[WEIGHT] += w * venergy(h);
            }
            for (int part = 0; part < PARTS; part++)
                vstore(to->part[part] + n, vwhere(vvisited(track, round, step), sum[part]));
        }
    }
}

INLINE void add_residual(const track_t *track, const row_t *fitted, tones_t *residual) {
    tones_t sums = {0}, by_slot;
    for (int step = 0; step < WALK; step += LANES) {
        for (int k = step; k < FFT_SIZE; k += HALF_ROW) {
            vfloat sum = {0};
            for (int round = 0; round < track->rounds; round++) {
                const vcomplex gain = vgain(track, symbol_at(round, k));
                const vcomplex expected = vtimes(vget(fitted + round, k), gain);
                const vcomplex error = vsubtract(vget(track->seen + round, k), expected);
                sum += vwhere(vvisited(track, round, k), venergy(error));
            }
            vstore(sums.at + k, PILOT_ENERGY * sum);
        }
    }
    reorder(sums.at, track->walk.place, by_slot.at);
    for (int k = 0; k < FFT_SIZE; k++) residual->at[k] += by_slot.at[k];
}

void KERNEL(follow_gain)(const tones_t *noise, float *scratch, track_t *track, tones_t *residual) {
    const size_t margin = margin_for(track->symbols), floats = series_floats(track->symbols);
    const size_t stride = margin + series_length(track->symbols);
    row_t *fitted = (row_t *)(scratch + floats);
    series_t series[3];
    memset(scratch, 0, floats * sizeof(float));
    for (size_t i = 0; i < 3 * PARTS; i++)
        series[i / PARTS].part[i % PARTS] = scratch + margin + i * stride;
    compare(track, noise, fitted, series);
    smooth(series, track);
    add_residual(track, fitted, residual);
}
