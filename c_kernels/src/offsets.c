/* A sender's carrier and sampling frequency offsets, from its pilots. */
#include "estimate.h"

#define CLOCK_ERROR 10e-6 /* expected between two sample clocks */
#define SETTLING 0.02     /* radians a symbol that a radio may add to the training alone */
#define COHERENT 6        /* a correlation's energy over what noise alone would give it */

/* A tone's phase advances by cfo + sfo * tone each symbol. A Kalman filter holds the two offsets
 * and their covariance. */
typedef struct {
    double cfo, sfo, cfo_var, sfo_var, cross;
} offsets_t;

INLINE void observe(offsets_t *m, double tone, double innovation, double variance) {
    double cfo_gain = m->cfo_var + m->cross * tone, sfo_gain = m->cross + m->sfo_var * tone;
    double total = cfo_gain + sfo_gain * tone + variance;
    m->cfo += cfo_gain / total * innovation;
    m->sfo += sfo_gain / total * innovation;
    m->cfo_var -= cfo_gain * cfo_gain / total;
    m->cross -= cfo_gain * sfo_gain / total;
    m->sfo_var -= sfo_gain * sfo_gain / total;
}

/* Zeros follow the `count` values. */
INLINE double complex autocorrelation(const float *re, const float *im, int count, int lag) {
    vcomplex sum = {0};
    for (int n = 0; n + lag < count; n += LANES) {
        const vcomplex later = {vload(re + n + lag), vload(im + n + lag)};
        sum = vadd(sum, vtimes_conj(later, (vcomplex){vload(re + n), vload(im + n)}));
    }
    return vtotal(sum);
}

/* The variance of the phase of a sum of `pairs` products x[n + lag] conj(x[n]), at an SNR of s.
 * Signal times noise cancels between products, except in `lag` of them at each end, each of which
 * adds 1 / 2s. Noise times noise adds 1 / 2s^2 in every product. */
INLINE double phase_variance(double pairs, double lag, double s) {
    return (fmin(lag, pairs) / s + pairs / (2 * s * s)) / (pairs * pairs);
}

/* The variance that a moving channel adds to that phase: the share of the pilot's energy that the
 * lag has made incoherent. Noise blurs that share by about 0.3 / s, which is not counted. Within
 * one walk the products are of different tones, whose errors partly average out. */
INLINE double fading_variance(double complex lagged, double signal_energy, int lag, double s) {
    const double incoherent = 1 - energy(lagged) / (signal_energy * signal_energy);
    return fmax(0, incoherent - 0.3 / s) * (lag < WALK ? 0.25 : 1);
}

/* Lags of whole walks compare each tone with itself, whatever the training said of it. */
INLINE int next_lag(int lag) { return lag == 4 ? 7 : lag == 7 ? WALK / 2 : 2 * lag; }

/* One pilot in each symbol, over what the training predicts, and weighted by its SNR. */
typedef struct {
    float *re, *im;
    double snr;  /* its mean, which is also the variance of the noise in `re` and `im` */
    double tone; /* at the centre of that SNR */
} matched_t;

/* Each doubling of the lag sharpens the estimate, and the last one resolves its ambiguity. */
INLINE offsets_t find_offsets(const matched_t *pilots, int symbols, const training_t *found) {
    const double snr = fmax(found->power / found->noise, 0.05);
    const double sfo = TAU * SYMBOL / FFT_SIZE * CLOCK_ERROR;
    const double cfo_var = phase_variance(TRAINING_SYMBOLS - 1, 1, snr) / USED_TONES;
    offsets_t m = {.cfo = found->cfo,
                   .cfo_var = cfo_var + SETTLING * SETTLING,
                   .sfo_var = sfo * sfo};
    double signal[2];
    for (int i = 0; i < 2; i++) {
        const double total = creal(autocorrelation(pilots[i].re, pilots[i].im, symbols, 0));
        signal[i] = total / symbols - pilots[i].snr;
    }
    for (int lag = 1; 3 * lag <= 2 * symbols; lag = next_lag(lag)) {
        const double pairs = symbols - lag;
        for (int i = 0; i < 2; i++) {
            const matched_t *pilot = pilots + i;
            const double complex lagged = autocorrelation(pilot->re, pilot->im, symbols, lag);
            /* In a null, the training overrates a pilot. Its own coherence tells the truth. */
            const double s = fmin(pilot->snr, sqrt(energy(lagged)) / (pairs * pilot->snr));
            if (!(s * s * pairs > COHERENT)) continue;
            const double angle = atan2f((float)cimag(lagged), (float)creal(lagged));
            const double innovation = TAU * cycles_of(angle - (m.cfo + m.sfo * pilot->tone) * lag);
            const double variance = phase_variance(pairs, lag, s) +
                                    fading_variance(lagged, signal[i] * pairs, lag, s);
            observe(&m, pilot->tone, innovation / lag, variance / lag / lag);
        }
    }
    return m;
}

/* Each pilot as received, over what was sent. */
INLINE void read_pilots(const row_t *rows, const estimate_t *sender, track_t *track) {
    ALIGNED row_t rotation;
    reorder_row((const row_t *)sender->signature.rotation, track->walk.slot, &rotation);
    memset(track->seen, 0, (size_t)track->rounds * sizeof(row_t));
    for (int round = 0, n = 0; round < track->rounds; round++) {
        row_t *seen = track->seen + round;
        for (int step = 0; step < WALK && n < track->symbols; step++, n++) {
            const float sent = sender->signature.pilots[n] / PILOT_ENERGY;
            UNROLL for (int k = step; k < FFT_SIZE + step; k += HALF_ROW) {
                const int slot = track->walk.slot[k];
                seen->re[k] = rows[n].re[slot] * sent, seen->im[k] = rows[n].im[slot] * sent;
            }
        }
    }
    for (row_t *seen = track->seen; seen < track->seen + track->rounds; seen++)
        for (int k = 0; k < FFT_SIZE; k += LANES)
            vput(seen, k, vtimes_conj(vget(seen, k), vget(&rotation, k)));
}

INLINE void match_pilots(const track_t *track, const tones_t *noise, const tones_t *tones,
                         matched_t *pilots) {
    ALIGNED row_t term, weight;
    tones_t precision;
    reorder_row(track->term, track->walk.slot, &term);
    pilot_precision(track, noise, &precision);
    for (int i = 0; i < 2; i++) {
        vfloat snrs = {0}, moments = {0};
        for (int k = i * HALF_ROW; k < (i + 1) * HALF_ROW; k += LANES) {
            const vcomplex h = vscale(vget(&term, k), vsplat(1 / track->norm[0]));
            const vfloat snr = vwhere(vvisited(track, 0, k), venergy(h) * vload(precision.at + k));
            vput(&weight, k, vscale(h, vload(precision.at + k)));
            snrs += snr, moments += snr * vload(tones->at + k);
        }
        const double total = vsum(snrs) + 1e-30;
        pilots[i].snr = total / fmin(WALK, track->symbols), pilots[i].tone = vsum(moments) / total;
        vstore(pilots[i].re + track->symbols, vsplat(0));
        vstore(pilots[i].im + track->symbols, vsplat(0));
    }
    /* Each round overwrites the zeros that the one before it left beyond its end. */
    for (int round = 0; round < track->rounds; round++) {
        for (int k = 0; k < FFT_SIZE; k += LANES) {
            const vcomplex matched = vtimes_conj(vget(track->seen + round, k), vget(&weight, k));
            vstore(pilots[k / HALF_ROW].re + symbol_at(round, k), matched.re);
            vstore(pilots[k / HALF_ROW].im + symbol_at(round, k), matched.im);
        }
    }
}

INLINE void remove_offsets(const tones_t *tones, track_t *track) {
    const float per_symbol = cycles_of(track->cfo);
    for (int round = 0; round < track->rounds; round++) {
        for (int k = 0; k < FFT_SIZE; k += LANES) {
            const double first = symbol_at(round, k) + track->gap;
            const vfloat carrier = cycles_of(track->cfo * first) + per_symbol * vcount(0);
            const vfloat clock = (float)(track->sfo / TAU) * ((float)first + vcount(0));
            const vcomplex turn = vphasor(carrier + clock * vload(tones->at + k));
            vput(track->seen + round, k, vtimes_conj(vget(track->seen + round, k), turn));
        }
    }
}

size_t KERNEL(offsets_scratch)(int symbols) { return 4 * series_length(symbols); }

void KERNEL(follow_offsets)(const row_t *rows, const estimate_t *sender, const training_t *found,
                            const tones_t *noise, float *scratch, track_t *track) {
    const size_t length = series_length(track->symbols);
    matched_t pilots[2] = {{.re = scratch, .im = scratch + length},
                           {.re = scratch + 2 * length, .im = scratch + 3 * length}};
    tones_t tones;
    reorder(TONES.at, track->walk.slot, tones.at);
    read_pilots(rows, sender, track);
    match_pilots(track, noise, &tones, pilots);
    const offsets_t offsets = find_offsets(pilots, track->symbols, found);
    track->cfo = offsets.cfo, track->sfo = offsets.sfo;
    remove_offsets(&tones, track);
}
