/* Carries each sender's channel, and each tone's noise, from the training through the burst. */
#include "estimate.h"

/* Where the pilots show this much more noise than a fit assumed, it has fitted some of that. */
#define REFIT_RATIO 1.3f

/* The symbols for which the sample clock's phase is stepped, before it is worked out anew. */
#define STRETCH 64
#define CACHE_LINE_FLOATS 16

INLINE size_t track_floats(int symbols) {
    return (size_t)rounds_in(symbols) * 2 * FFT_SIZE + 2 * series_length(symbols);
}

INLINE size_t larger(size_t a, size_t b) { return a > b ? a : b; }

/* Room to align it; two tracks; and what the estimators need, one at a time. */
size_t KERNEL(hear_scratch)(int symbols) {
    const size_t fitting = larger(KERNEL(fading_scratch)(symbols), KERNEL(gain_scratch)(symbols));
    return CACHE_LINE_FLOATS + 2 * track_floats(symbols) +
           larger(KERNEL(offsets_scratch)(symbols), fitting);
}

INLINE void start_track(const burst_t *burst, int s, float *memory, track_t *track) {
    track->symbols = burst->rows, track->rounds = rounds_in(track->symbols);
    plan_walk((burst->numerology.air_format > 1), burst->arrivals[s].signature.pilot_column - DATA_TONES, &track->walk);
    track->gap = (burst->senders - s) * TRAINING_SYMBOLS - (TRAINING_SYMBOLS - 1) / 2.0;
    track->seen = (row_t *)memory;
    track->gain_re = (float *)(track->seen + track->rounds);
    track->gain_im = track->gain_re + series_length(track->symbols);
    reset_gain(track);
}

/* Walking pilots replace the first fit, which then only weights them in the search for the offsets.
 * Its errors cancel over lags of whole walks, so a long, strong burst can do without its paths. */
INLINE int needs_smooth_start(const burst_t *burst, const training_t *found) {
    return !(burst->numerology.air_format > 1) || burst->rows < 3 * WALK || found->power < 10 * found->noise;
}

/* A pair of walking pilots that nobody sends shows the noise as it is. */
INLINE void add_silence(const row_t *rows, int symbols, int first_pilot, tones_t *sum) {
    for (int n = 0; n < symbols; n++) {
        for (int i = 0; i < 2; i++) {
            const int slot = VISITED[n % WALK][first_pilot + i];
            const float re = rows[n].re[slot], im = rows[n].im[slot];
            sum->at[slot] += re * re + im * im;
        }
    }
}

/* Pools the training's noise with what the pilots leave. A fit uses up one visit for each of its
 * coefficients, and the gain's share of the error is small enough to leave out. */
INLINE void pool_noise(const burst_t *burst, const track_t *tracks, const tones_t *training_noise,
                       const tones_t *residual, tones_t *noise) {
    const float prior = (float)burst->senders * (TRAINING_SYMBOLS - 1);
    float visits = (float)burst->rows * PILOTS / USED_TONES;
    const float pilots_share = visits / (visits + TRAINING_SYMBOLS);
    for (int s = 0; s < burst->senders; s++)
        if (burst->arrivals[s].present)
            visits -= pilots_share * (float)(tracks[s].paths * tracks[s].terms) / USED_TONES;
    tones_t measured;
    for (int k = 0; k < FFT_SIZE; k++)
        measured.at[k] = (prior * training_noise->at[k] + residual->at[k]) / (prior + visits);
    KERNEL(noise_of_tones)(&measured, prior + visits, 1, noise);
}

/* One round of fitting every sender. `noise` is what it assumes, and then what it has found. */
INLINE void fit(const burst_t *burst, const training_t *found, const tones_t *training_noise,
                const tones_t *silence, float *scratch, track_t *tracks, tones_t *noise) {
    tones_t residual = *silence;
    for (int s = 0; s < burst->senders; s++) {
        if (!burst->arrivals[s].present) continue;
        if ((burst->numerology.air_format > 1)) KERNEL(fit_fading)(found + s, noise, scratch, tracks + s);
        KERNEL(follow_gain)(noise, scratch, tracks + s, &residual);
    }
    if ((burst->numerology.air_format > 1) && burst->rows >= WALK / 2)
        pool_noise(burst, tracks, training_noise, &residual, noise);
}

/* What all tones share in each symbol of a stretch: the polynomials, the gain and the carrier. */
typedef struct {
    ALIGNED float p[MAX_TERMS][STRETCH], re[STRETCH], im[STRETCH];
} stretch_t;

INLINE void plan_stretch(const track_t *track, int first, int count, stretch_t *stretch) {
    for (int i = 0; i < count; i += LANES) {
        vfloat p[MAX_TERMS];
        polynomials_at(track, first + i, p);
        for (int l = 0; l < track->terms; l++) vstore(stretch->p[l] + i, p[l]);
        const float start = cycles_of(track->cfo * (first + i + track->gap));
        const vcomplex carrier = vphasor(start + cycles_of(track->cfo) * vcount(0));
        const vcomplex common = vtimes(vgain(track, first + i), carrier);
        vstore(stretch->re + i, common.re), vstore(stretch->im + i, common.im);
    }
}

/* The sample clock's error after this many symbols, on the tones from `slot` on. */
INLINE vcomplex clock_turn(const track_t *track, double symbols, int slot) {
    return vphasor(cycles_of(track->sfo * symbols) * vload(TONES.at + slot));
}

/* Of the data tones. Where a pilot visits one, its data has the channel of that pilot's home. */
INLINE void write_channels(const track_t *track, int walking, const tones_t *scale,
                           estimate_t *sender) {
    row_t *channels = (row_t *)sender->channels;
    ALIGNED row_t ramp, step, homes;
    for (int k = 0; k < USED_TONES; k += LANES) vput(&step, k, clock_turn(track, 1, k));
    for (int first = 0; first < track->symbols; first += STRETCH) {
        const int count = track->symbols - first < STRETCH ? track->symbols - first : STRETCH;
        stretch_t stretch;
        plan_stretch(track, first, count, &stretch);
        for (int k = 0; k < USED_TONES; k += LANES) {
            const vcomplex rotation = vget((const row_t *)sender->signature.rotation, k);
            const vcomplex turn = vtimes(clock_turn(track, first + track->gap, k), rotation);
            vput(&ramp, k, vscale(turn, vload(scale->at + k)));
        }
        for (int i = 0; i < count; i++) {
            row_t *row = channels + first + i;
            if (first + i + 4 < track->symbols) prefetch_slots(row + 4, DATA_TONES);
            const vcomplex common = {vsplat(stretch.re[i]), vsplat(stretch.im[i])};
            UNROLL for (int k = 0; k < USED_TONES; k += LANES) {
                vcomplex sum = vscale(vget(track->term, k), vsplat(stretch.p[0][i]));
                for (int l = 1; l < track->terms; l++)
                    sum = vadd(sum, vscale(vget(track->term + l, k), vsplat(stretch.p[l][i])));
                vput(k < DATA_TONES ? row : &homes, k, vtimes(vtimes(sum, common), vget(&ramp, k)));
                vput(&ramp, k, vtimes(vget(&ramp, k), vget(&step, k)));
            }
            const uint8_t *visited = VISITED[(first + i) % WALK];
            if (!walking || visited[0] >= DATA_TONES) continue; /* All are at home, or none. */
            UNROLL for (int p = 0; p < PILOTS; p++) {
                const int slot = visited[p];
                row->re[slot] = homes.re[DATA_TONES + p], row->im[slot] = homes.im[DATA_TONES + p];
            }
        }
    }
    const double pilots = walking ? 2 * PILOT_ENERGY * track->symbols : 0;
    sender->paths = track->paths, sender->terms = track->terms;
    sender->error = track->paths * track->terms / (USED_TONES * TRAINING_SYMBOLS + pilots);
}

/* The latest rows are the likeliest to be in the cache. */
INLINE void scale_rows(row_t *rows, int symbols, int walking, const tones_t *scale) {
    for (int n = symbols - 1; n >= 0; n--) {
        UNROLL for (int k = 0; k < USED_TONES; k += LANES)
            vput(rows + n, k, vscale(vget(rows + n, k), vload(scale->at + k)));
        if (walking) swap_pilots(VISITED[n % WALK], rows + n, rows + n);
    }
}

void KERNEL(track)(burst_t *burst, const training_t *found, const tones_t *training_noise) {
    const int symbols = burst->rows;
    row_t *rows = (row_t *)burst->grid;
    const size_t to_line = -(uintptr_t)burst->scratch / sizeof(float) % CACHE_LINE_FLOATS;
    float *memory = burst->scratch + to_line, *scratch = memory + 2 * track_floats(symbols);
    tones_t noise = *training_noise, silence = {0}, scale;
    track_t tracks[2];
    int is_sent[2] = {0, 0};
    for (int s = 0; s < burst->senders; s++) {
        if (!burst->arrivals[s].present) continue;
        start_track(burst, s, memory + s * track_floats(symbols), tracks + s);
        is_sent[(burst->arrivals[s].signature.pilot_column - DATA_TONES) / 2] = 1;
        KERNEL(fit_training)(found + s, &noise, needs_smooth_start(burst, found + s), tracks + s);
        KERNEL(follow_offsets)(rows, burst->arrivals + s, found + s, &noise, scratch, tracks + s);
    }
    for (int pair = 0; pair < 2; pair++)
        if ((burst->numerology.air_format > 1) && !is_sent[pair]) add_silence(rows, symbols, 2 * pair, &silence);
    fit(burst, found, training_noise, &silence, scratch, tracks, &noise);
    if (sum_of_tones(&noise) > REFIT_RATIO * sum_of_tones(training_noise))
        fit(burst, found, training_noise, &silence, scratch, tracks, &noise);

    for (int k = 0; k < USED_TONES; k += LANES)
        vstore(scale.at + k, vwhere(vused(k), 1 / vsqrt(vload(noise.at + k))));
    scale_rows(rows, symbols, (burst->numerology.air_format > 1), &scale);
    for (int s = 0; s < burst->senders; s++)
        if (burst->arrivals[s].present)
            write_channels(tracks + s, (burst->numerology.air_format > 1), &scale, burst->arrivals + s);
}
