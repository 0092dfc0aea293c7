/* A sender's carrier and sampling frequency offsets, from its pilots. */
#include "estimate.h"

#define CLOCK_ERROR 10e-6 /* expected between two sample clocks */
#define CARRIER_ERROR 0.3 /* radians a symbol, expected before anything is seen */
#define SETTLING 0.02     /* radians a symbol that a radio may add to a burst's start alone */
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

/* The variance that a moving channel adds to that phase: the share of the pilot's energy that the
 * lag has made incoherent. Noise blurs that share by about 0.3 / s, which is not counted. Within
 * one walk the products are of different tones, whose errors partly average out. */
INLINE double fading_variance(double complex lagged, double signal_energy, int lag, double s) {
    const double incoherent = 1 - energy(lagged) / (signal_energy * signal_energy);
    return fmax(0, incoherent - 0.3 / s) * (lag < WALK ? 0.25 : 1);
}

/* Lags of whole walks compare each tone with itself, whatever the training said of it. */
INLINE int next_lag(int lag) { return lag == 4 ? 7 : lag == 7 ? WALK / 2 : 2 * lag; }

/* One pilot in each row, over what the training predicts, and weighted by its SNR. Each round
 * takes `stride` values, of which the second half are zeros. */
typedef struct {
    float *re, *im;
    int first_vector, stride;
    double snr;    /* its mean, which is also the variance of the noise in `re` and `im` */
    double tone;   /* at the centre of that SNR */
    double signal; /* the mean energy, less the noise */
} matched_t;

INLINE vcomplex matched_at(const matched_t *pilot, int round, int row) {
    const int i = (round - 1) * pilot->stride + row;
    return (vcomplex){vload(pilot->re + i), vload(pilot->im + i)};
}

INLINE vfloat pilot_tones(const track_t *track, int v) {
    return under_pilots(track, tones_at(track, pilot_vector(track, v)));
}

INLINE matched_t match_pilot(const track_t *track, int which) {
    const int half = track->vectors / 2, length = track->rounds * track->vectors * LANES;
    matched_t pilot = {.re = track->scratch + 2 * which * length,
                       .im = track->scratch + (2 * which + 1) * length,
                       .first_vector = which * half,
                       .stride = track->vectors * LANES};
    vfloat snrs = {0}, moments = {0}, energy = {0};
    for (int v = pilot.first_vector; v < pilot.first_vector + half; v++) {
        const vcomplex h = first_fit(track, v);
        const vfloat snr = venergy(h) * track->weight[track->vectors + v];
        snrs += snr, moments += snr * pilot_tones(track, v);
        for (int round = 1; round <= track->rounds; round++) {
            const int i = round * track->vectors + v;
            const int at = (round - 1) * pilot.stride + first_row_of(track, v);
            const vcomplex matched = vscale(vtimes_conj(track->seen[i], h), track->weight[i]);
            vstore(pilot.re + at, matched.re), vstore(pilot.re + at + half * LANES, vsplat(0));
            vstore(pilot.im + at, matched.im), vstore(pilot.im + at + half * LANES, vsplat(0));
            energy += venergy(matched);
        }
    }
    const double total = vsum(snrs) + 1e-30;
    pilot.snr = total / rows_in(track, 1), pilot.tone = vsum(moments) / total;
    pilot.signal = vsum(energy) / track->rows - pilot.snr;
    return pilot;
}

/* Over a lag of less than a round, or of whole rounds. Over the latter the sample clock turns the
 * tones far apart, so what is known of it is taken out. */
INLINE double complex autocorrelation(const track_t *track, const matched_t *pilot, int lag,
                                      double sfo) {
    const int rounds = lag / WALK, rows = lag % WALK * track->combs;
    vcomplex total = {0};
    for (int row = 0; row + rows < rows_in(track, 1); row += LANES) {
        vcomplex sum = {0};
        for (int round = 1; round + rounds <= track->rounds; round++)
            sum = vadd(sum, vtimes_conj(matched_at(pilot, round + rounds, row + rows),
                                        matched_at(pilot, round, row)));
        if (rounds) {
            const vfloat tones = pilot_tones(track, pilot->first_vector + row / LANES);
            const float cycles_a_tone = (float)(sfo * lag / TAU);
            sum = vtimes_conj(sum, vphasor((tones - (float)pilot->tone) * cycles_a_tone));
        }
        total = vadd(total, sum);
    }
    return vtotal(total);
}

INLINE int pairs_at(const track_t *track, int lag) {
    const int rows = lag * track->combs, last = rows_in(track, track->rounds);
    if (lag >= WALK) return track->rows - rows;
    return (track->rounds - 1) * (WALK * track->combs - rows) + (last > rows ? last - rows : 0);
}

/* Each doubling of the lag sharpens the estimate, and the last one resolves its ambiguity. */
INLINE offsets_t find_offsets(const track_t *track, const matched_t *pilots) {
    const numerology_t *numerology = track->numerology;
    const double sfo = TAU * symbol_samples(numerology) / numerology->fft_size * CLOCK_ERROR;
    offsets_t m = {.cfo = track->cfo,
                   .cfo_var = track->cfo_variance + SETTLING * SETTLING,
                   .sfo_var = sfo * sfo};
    for (int lag = 1; 3 * lag <= 2 * track->symbols; lag = next_lag(lag)) {
        const double pairs = pairs_at(track, lag);
        const double ends = lag * track->combs * (lag < WALK ? track->rounds : 1);
        for (const matched_t *pilot = pilots; pilot < pilots + 2; pilot++) {
            const double complex lagged = autocorrelation(track, pilot, lag, m.sfo);
            /* In a null, the training overrates a pilot. Its own coherence tells the truth. */
            const double s = fmin(pilot->snr, sqrt(energy(lagged)) / (pairs * pilot->snr));
            if (!(s * s * pairs > COHERENT)) continue;
            const double angle = atan2f((float)cimag(lagged), (float)creal(lagged));
            const double innovation = TAU * cycles_of(angle - (m.cfo + m.sfo * pilot->tone) * lag);
            const double variance = phase_variance(pairs, ends, s) +
                                    fading_variance(lagged, pilot->signal * pairs, lag, s);
            observe(&m, pilot->tone, innovation / lag, variance / lag / lag);
        }
    }
    return m;
}

/* The pilots of the first `count` rows in a round, as received over what was sent. */
INLINE void read_pilots(const row_t *rows, int round, int count, track_t *track) {
    const row_t *rotation = (const row_t *)track->signature->rotation;
    const int first = (round - 1) * WALK * track->combs, half = track->vectors / 2 * LANES;
    float *seen = (float *)(track->seen + round * track->vectors);
    memset(seen, 0, track->vectors * sizeof(vcomplex));
    for (int start = 0; start <= half; start += half) {
        for (int n = 0; n < count; n++) {
            const int k = column_at(track, start + (track->numerology->pilots_walk ? n : 0));
            const float sent = track->signature->pilots[first + n];
            float *to = seen + start + n + ((start + n) & -LANES);
            to[0] = rows[first + n].re[k] * sent, to[LANES] = rows[first + n].im[k] * sent;
        }
    }
    for (int v = 0; v < track->vectors; v++) {
        const int32_t *cells = track->walk->cell + pilot_vector(track, v) * LANES;
        const vcomplex turn = {under_pilots(track, vlookup(rotation->re, cells)),
                               under_pilots(track, vlookup(rotation->im, cells))};
        vcomplex *pilots = track->seen + round * track->vectors + v;
        *pilots = vscale(vtimes_conj(*pilots, turn), vsplat(1 / PILOT_ENERGY));
    }
}

void KERNEL(follow_offsets)(const row_t *rows, track_t *track) {
    for (int round = 1; round <= track->rounds; round++)
        read_pilots(rows, round, rows_in(track, round), track);
    const matched_t pilots[2] = {match_pilot(track, 0), match_pilot(track, 1)};
    const offsets_t offsets = find_offsets(track, pilots);
    track->cfo = offsets.cfo, track->sfo = offsets.sfo;
    for (int v = 0; v < track->vectors; v++) {
        const vfloat clock = (float)(track->sfo / TAU) * pilot_tones(track, v);
        const vfloat per_symbol = (float)(track->cfo / TAU) + clock;
        const vcomplex step = vphasor(per_symbol * WALK), h = first_fit(track, v);
        vcomplex turn = vphasor(per_symbol * (vsymbols(track, 1, v) + (float)track->gap));
        for (int round = 1; round <= track->rounds; round++, turn = vtimes(turn, step)) {
            const int i = round * track->vectors + v;
            track->seen[i] = vtimes_conj(track->seen[i], turn);
            track->residual[i] = vsubtract(track->seen[i], h);
        }
    }
}

/* The pilots' phase against the training grows with each symbol. Those so far predict the next
 * one's, which resolves its ambiguity. */
void KERNEL(offset_from_pilots)(const row_t *rows, int count, const tones_t *noise,
                                track_t *track) {
    const int half = track->vectors / 2, used = (count + LANES - 1) / LANES;
    vcomplex matched[MAX_TONES / 2 / LANES];
    vfloat snrs[MAX_TONES / 2 / LANES];
    read_pilots(rows, 1, count, track);
    KERNEL(weigh)(noise, 1, track);
    for (int v = 0; v < used; v++) {
        matched[v] = vspread(0), snrs[v] = vsplat(0);
        for (int k = v; k < track->vectors; k += half) {
            const vcomplex h = first_fit(track, k);
            const vfloat weight = track->weight[track->vectors + k];
            const vcomplex product = vtimes_conj(track->seen[track->vectors + k], h);
            matched[v] = vadd(matched[v], vscale(product, weight)), snrs[v] += weight * venergy(h);
        }
    }
    offsets_t m = {.cfo_var = CARRIER_ERROR * CARRIER_ERROR};
    for (int first = 0, symbol = 0; first < count; first += track->combs, symbol++) {
        float re = 0, im = 0, snr = 1e-9f;
        for (int n = first; n < lesser(first + track->combs, count); n++) {
            re += matched[n / LANES].re[n % LANES], im += matched[n / LANES].im[n % LANES];
            snr += snrs[n / LANES][n % LANES];
        }
        const double lag = symbol + track->gap;
        const double innovation = TAU * cycles_of(atan2f(im, re) - m.cfo * lag);
        observe(&m, 0, innovation / lag, 1 / (2 * snr * lag * lag));
    }
    track->cfo = m.cfo, track->cfo_variance = m.cfo_var;
}

/* A prefix comes again one FFT later, turned by the offset. */
void KERNEL(offset_from_prefix)(const window_t *window, track_t *track) {
    const numerology_t *numerology = track->numerology;
    const int prefix = numerology->prefix, size = numerology->fft_size;
    const int body = (int)fmaxf(0, fminf((float)prefix, track->delay + 0.5f));
    const float *early = window->samples + 2 * (body - prefix), *late = early + 2 * size;
    double complex sum = 0;
    for (int n = 0; n < 2 * prefix; n += 2)
        sum += times((late[n] + I * late[n + 1]) - window->dc,
                     conj((early[n] + I * early[n + 1]) - window->dc));
    const double turn = TAU * cycles_of(carg(sum) - TAU * window->frequency * size);
    track->cfo = turn * symbol_samples(numerology) / size;
}
