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
size_t KERNEL(gain_scratch)(int symbols) {
    return 3 * PARTS * (margin_for(symbols) + series_length(symbols)) + margin_for(symbols);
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
    for (size_t n = 0; n < series_length(symbols); n += LANES)
        vstore(track->gain_re + n, vsplat(1)), vstore(track->gain_im + n, vsplat(0));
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
    track->has_gain = least[AMPLITUDE] + least[PHASE] < -2 * MIN_BENEFIT;
}

/* For each symbol, how its pilots differ from what the terms predict. */
INLINE void compare(const track_t *track, const series_t *to) {
    const int half = track->vectors / 2, shift = __builtin_ctz((unsigned)track->combs);
    for (int round = 1; round <= track->rounds; round++) {
        ALIGNED float by_row[PARTS][MAX_TONES / 2 + 2 * MAX_LANES];
        for (int part = 0; part < PARTS; part++)
            memset(by_row[part] + half * LANES, 0, 2 * MAX_LANES * sizeof(float));
        for (int v = 0; v < half; v++) {
            vfloat sum[PARTS] = {0};
            for (int i = round * track->vectors + v, pilot = 0; pilot < 2; pilot++, i += half) {
                const vcomplex h = vsubtract(track->seen[i], track->residual[i]);
                const vcomplex error = vtimes_conj(track->residual[i], h);
                sum[AMPLITUDE] += track->weight[i] * error.re;
                sum[PHASE] += track->weight[i] * error.im;
                sum[WEIGHT] += track->weight[i] * venergy(h);
            }
            for (int part = 0; part < PARTS; part++) vstore(by_row[part] + v * LANES, sum[part]);
        }
        const int first = (round - 1) * WALK, count = lesser(WALK, track->symbols - first);
        for (int part = 0; part < PARTS; part++) {
            float *values = by_row[part];
            for (int pass = shift - 1; pass >= 0; pass--) {
                for (int n = 0; n < count << pass; n += LANES) {
                    const vfloat a = vload(values + 2 * n), b = vload(values + 2 * n + LANES);
                    vstore(values + n, SHUFFLE(a, b, EVEN) + SHUFFLE(a, b, ODD));
                }
            }
            memcpy(to->part[part] + first, values, (size_t)count * sizeof(float));
        }
    }
}

void KERNEL(follow_gain)(track_t *track) {
    const size_t margin = margin_for(track->symbols);
    const size_t stride = margin + series_length(track->symbols);
    series_t series[3];
    memset(track->scratch, 0, KERNEL(gain_scratch)(track->symbols) * sizeof(float));
    for (size_t i = 0; i < 3 * PARTS; i++)
        series[i / PARTS].part[i % PARTS] = track->scratch + margin + i * stride;
    compare(track, series);
    smooth(series, track);
}
