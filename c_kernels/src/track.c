/* Carries each sender's channel, and each column's noise, from the training through the burst. */
#include "estimate.h"

/* Where the pilots show this much more noise than a fit assumed, it has weighed them wrongly. */
#define REFIT_RATIO 1.3f
/* The symbols for which the sample clock's phase is stepped, before it is worked out anew. */
#define STRETCH 32

/* A pair of walking pilots that nobody sends shows the noise as it is. */
INLINE void add_silence(const burst_t *burst, int pair, evidence_t *evidence) {
    const walk_t *walk = burst->numerology.tables->walks + pair;
    const int combs = combs_of(&burst->numerology), half = half_places(combs);
    const row_t *row = (const row_t *)burst->grid;
    for (int first = 0; first < burst->rows; first += WALK * combs) {
        for (int n = 0; n < lesser(WALK * combs, burst->rows - first); n++, row++) {
            UNROLL for (int pilot = 0; pilot < 2; pilot++) {
                const int k = walk->cell[pilot * half + n] & (ROW_COLUMNS - 1);
                evidence->energy.at[k] += row->re[k] * row->re[k] + row->im[k] * row->im[k];
                evidence->count.at[k]++;
            }
        }
    }
}

/* One round of fitting every sender. `noise` becomes what they leave, if the pilots walk. */
INLINE void fit(const burst_t *burst, const evidence_t *silence, track_t *tracks, tones_t *noise) {
    const int walking = burst->numerology.pilots_walk;
    evidence_t evidence = *silence;
    for (int s = 0; s < burst->senders; s++) {
        if (!burst->arrivals[s].present) continue;
        if (walking) KERNEL(fit_fading)(tracks + s);
        KERNEL(follow_gain)(tracks + s);
        if (walking) KERNEL(add_residual)(tracks + s, tracks[s].rounds, &evidence);
    }
    if (walking) KERNEL(weigh_evidence)(&evidence, 1, noise);
}

/* What all tones share in each symbol of a stretch: the polynomials, the gain and the carrier. */
typedef struct {
    int first, count;
    ALIGNED float p[MAX_TERMS][STRETCH], re[STRETCH], im[STRETCH];
} stretch_t;

INLINE void plan_stretch(const track_t *track, int first, stretch_t *stretch) {
    stretch->first = first, stretch->count = lesser(STRETCH, track->symbols - first);
    for (int i = 0, n = first; i < stretch->count; i += LANES, n += LANES) {
        const vfloat x = time_of(track, vcount(n));
        vfloat p = vsplat(1), before = vsplat(0);
        for (int l = 1; l < track->terms; l++) {
            const vfloat next = (x - track->centre[l - 1]) * p - track->norm[l - 1] * before;
            before = p, p = next * (1 / track->norm[l]);
            vstore(stretch->p[l] + i, p);
        }
        const float start = cycles_of(track->cfo * (n + track->gap));
        const vcomplex carrier = vphasor(start + cycles_of(track->cfo) * vcount(0));
        const vcomplex gain = {vload(track->gain_re + n), vload(track->gain_im + n)};
        const vcomplex common = vtimes(gain, carrier);
        vstore(stretch->re + i, common.re), vstore(stretch->im + i, common.im);
    }
}

/* From walk order to a symbol's rows for each term, with the rotation and the scale. */
INLINE void arrange_terms(const track_t *track, const tones_t *scale, row_t *terms) {
    const row_t *rotation = (const row_t *)track->signature->rotation;
    memset(terms, 0, (size_t)(track->terms * track->combs) * sizeof *terms);
    for (int l = 0; l < track->terms; l++) {
        for (int v = 0; v < track->vectors; v++) {
            const float *term = (const float *)(track->term + l * track->vectors + v);
            UNROLL for (int lane = 0; lane < LANES; lane++) {
                float *cell = terms[l * track->combs].re + track->walk->cell[v * LANES + lane];
                cell[0] = term[lane], cell[ROW_COLUMNS] = term[LANES + lane];
            }
        }
    }
    for (row_t *row = terms; row < terms + track->terms * track->combs; row++)
        for (int k = 0; k < USED_TONES; k += LANES)
            vput(row, k, vscale(vtimes(vget(row, k), vget(rotation, k)), vload(scale->at + k)));
}

/* Where a pilot visits a column, that column's data has the channel of the pilot's home. */
INLINE void write_comb(const track_t *track, const stretch_t *stretch, const row_t *terms, int comb,
                       row_t *channels) {
    const int combs = track->combs;
    const float *tones = track->numerology->tables->tone[comb];
    ALIGNED row_t ramp, step, homes;
    UNROLL for (int k = 0; k < USED_TONES; k += LANES) {
        const vfloat clock = (float)(track->sfo / TAU) * vload(tones + k);
        vput(&step, k, vphasor(clock));
        vput(&ramp, k, vphasor(clock * (float)(stretch->first + track->gap)));
    }
    for (int i = 0, n = stretch->first * combs + comb; i < stretch->count && n < track->rows;
         i++, n += combs) {
        row_t *row = channels + n;
        if (n + 4 * combs < track->rows) prefetch_columns(row + 4 * combs, DATA_TONES);
        const vcomplex common = {vsplat(stretch->re[i]), vsplat(stretch->im[i])};
        vcomplex sum[ROW_COLUMNS / LANES];
        UNROLL for (int k = 0; k < USED_TONES; k += LANES) sum[k / LANES] = vget(terms + comb, k);
        for (int l = 1; l < track->terms; l++) {
            const vfloat p = vsplat(stretch->p[l][i]);
            UNROLL for (int k = 0; k < USED_TONES; k += LANES)
                sum[k / LANES] = vadd(sum[k / LANES], vscale(vget(terms + l * combs + comb, k), p));
        }
        UNROLL for (int k = 0; k < USED_TONES; k += LANES) {
            const vcomplex h = vtimes(vtimes(sum[k / LANES], common), vget(&ramp, k));
            vput(k < DATA_TONES ? row : &homes, k, h);
            vput(&ramp, k, vtimes(vget(&ramp, k), vget(&step, k)));
        }
        const uint8_t *visited = VISITED[step_of(combs, stretch->first + i, comb)];
        /* All are at home, or none. */
        if (!track->numerology->pilots_walk || visited[0] >= DATA_TONES) continue;
        UNROLL for (int p = 0; p < PILOTS; p++) {
            const int k = visited[p];
            row->re[k] = homes.re[DATA_TONES + p], row->im[k] = homes.im[DATA_TONES + p];
        }
    }
}

INLINE void write_channels(const track_t *track, const tones_t *scale, estimate_t *sender) {
    const numerology_t *numerology = track->numerology;
    row_t *terms = (row_t *)track->scratch;
    arrange_terms(track, scale, terms);
    for (int first = 0; first < track->symbols; first += STRETCH) {
        stretch_t stretch;
        plan_stretch(track, first, &stretch);
        for (int comb = 0; comb < track->combs; comb++)
            write_comb(track, &stretch, terms, comb, (row_t *)sender->channels);
    }
    const double training = USED_TONES * track->combs * numerology->training_symbols;
    const double pilots = numerology->pilots_walk ? 2 * PILOT_ENERGY * track->rows : 0;
    sender->paths = track->paths.count, sender->terms = track->terms;
    sender->error = track->coefficients / (training + pilots);
}

/* Also puts the data back in its columns. The latest rows are the likeliest to be in the cache. */
INLINE void scale_rows(const burst_t *burst, const tones_t *scale) {
    const int combs = combs_of(&burst->numerology), shift = __builtin_ctz((unsigned)combs);
    for (int n = burst->rows - 1; n >= 0; n--) {
        row_t *row = (row_t *)burst->grid + n;
        UNROLL for (int k = 0; k < USED_TONES; k += LANES)
            vput(row, k, vscale(vget(row, k), vload(scale->at + k)));
        if (burst->numerology.pilots_walk)
            swap_pilots(VISITED[step_of(combs, n >> shift, n & (combs - 1))], row, row);
    }
}

void KERNEL(track)(burst_t *burst, track_t *tracks, const tones_t *training_noise) {
    tones_t noise = *training_noise, scale;
    evidence_t silence = {0};
    int is_sent[2] = {0, 0};
    for (int s = 0; s < burst->senders; s++) {
        if (!burst->arrivals[s].present) continue;
        is_sent[tracks[s].walk - burst->numerology.tables->walks] = 1;
        KERNEL(weigh)(&noise, tracks[s].rounds, tracks + s);
        KERNEL(follow_offsets)((const row_t *)burst->grid, tracks + s);
    }
    for (int pair = 0; pair < 2; pair++)
        if (burst->numerology.pilots_walk && !is_sent[pair]) add_silence(burst, pair, &silence);
    fit(burst, &silence, tracks, &noise);
    if (sum_of_tones(&noise) > REFIT_RATIO * sum_of_tones(training_noise)) {
        for (int s = 0; s < burst->senders; s++)
            if (burst->arrivals[s].present) KERNEL(weigh)(&noise, tracks[s].rounds, tracks + s);
        fit(burst, &silence, tracks, &noise);
    }

    for (int k = 0; k < USED_TONES; k += LANES)
        vstore(scale.at + k, vwhere(vused(k), 1 / vsqrt(vload(noise.at + k))));
    scale_rows(burst, &scale);
    for (int s = 0; s < burst->senders; s++)
        if (burst->arrivals[s].present) write_channels(tracks + s, &scale, burst->arrivals + s);
}
