/* Smooths a channel across the tones by explaining it with as few paths as the noise allows.
 *
 * This is orthogonal least squares: from candidate delays half a sample apart, add in turn the one
 * that explains most of what is left. A flat channel takes one round, and so costs little. */
#include "estimate.h"
#include "fft64.h"

#define MAX_PATHS 36
/* The candidates' delays, in samples from the strongest path. */
#define EARLIEST (-16)
#define LATEST 30
/* A path that those already chosen mimic this closely would be mostly rounding error. */
#define MIN_NEW_SHARE 2e-4f

typedef struct {
    row_t twiddles;
    row_t matched[2]; /* turns a row into its correlation with each whole, or half, delay */
    row_t correlation[MAX_TERMS][2]; /* of what is left of each row with each candidate */
    tones_t new_energy[2];           /* of each candidate, outside the chosen paths' span */
    float path_energy;
} search_t;

INLINE double complex dot(const row_t *a, const row_t *b) {
    vcomplex sum = {0};
    for (int k = 0; k < USED_TONES; k += LANES) sum = vadd(sum, vtimes_conj(vget(a, k), vget(b, k)));
    return vtotal(sum);
}

INLINE void add_multiple(row_t *to, double complex factor, const row_t *row, int slots) {
    for (int k = 0; k < slots; k += LANES)
        vput(to, k, vadd(vget(to, k), vtimes(vspread(factor), vget(row, k))));
}

/* A path's gain on each tone. */
INLINE void path_at(float delay, const tones_t *whitening, row_t *path) {
    phase_ramp(-TAU * delay / FFT_SIZE, path);
    for (int k = 0; k < USED_TONES; k += LANES)
        vput(path, k, vscale(vget(path, k), vload(whitening->at + k)));
}

INLINE void begin(const row_t *rows, int count, const tones_t *whitening, float delay, search_t *s) {
    fft_twiddles(&s->twiddles);
    for (int half = 0; half < 2; half++) {
        path_at(-(delay + EARLIEST + 0.5f * (float)half), whitening, s->matched + half);
        for (int l = 0; l < count; l++)
            impulse_response(&s->twiddles, rows + l, s->matched + half, &s->correlation[l][half]);
    }
    s->path_energy = (float)creal(dot(s->matched, s->matched));
    for (int d = 0; d < FFT_SIZE; d++) s->new_energy[0].at[d] = s->new_energy[1].at[d] = s->path_energy;
}

INLINE void remove_from_search(const row_t *unit, const double complex *share, int count, search_t *s) {
    for (int half = 0; half < 2; half++) {
        row_t overlap;
        impulse_response(&s->twiddles, unit, s->matched + half, &overlap);
        for (int l = 0; l < count; l++)
            add_multiple(&s->correlation[l][half], -share[l], &overlap, FFT_SIZE);
        for (int d = 0; d < FFT_SIZE; d += LANES) {
            float *left = s->new_energy[half].at + d;
            vstore(left, vload(left) - venergy(vget(&overlap, d)));
        }
    }
}

/* The candidate that explains most, in samples from the strongest path; NAN if noise could do as
 * much. What it explains of noise alone is a sum of `count` unit exponentials. */
INLINE float next_path(const search_t *s, int count) {
    float most = (float)count + 2.4f * sqrtf((float)count) + 2.0f, delay = NAN;
    for (int half = 0; half < 2; half++) {
        tones_t explained;
        for (int d = 0; d < FFT_SIZE; d += LANES) {
            vfloat sum = {0};
            for (int l = 0; l < count; l++) sum += venergy(vget(&s->correlation[l][half], d));
            vstore(explained.at + d, sum / vload(s->new_energy[half].at + d));
        }
        for (int d = 0; d <= LATEST - EARLIEST; d++)
            if (explained.at[d] > most && s->new_energy[half].at[d] > MIN_NEW_SHARE * s->path_energy)
                most = explained.at[d], delay = (float)(EARLIEST + d) + 0.5f * (float)half;
    }
    return delay;
}

/* Gram and Schmidt, twice over, because neighbouring paths are nearly parallel. */
INLINE void orthonormalise(row_t *basis, int index) {
    row_t *path = basis + index;
    for (int pass = 0; pass < 2; pass++)
        for (int i = 0; i < index; i++) add_multiple(path, -dot(path, basis + i), basis + i, USED_TONES);
    const vfloat scale = vsplat(1 / sqrtf((float)creal(dot(path, path))));
    for (int k = 0; k < USED_TONES; k += LANES) vput(path, k, vscale(vget(path, k), scale));
}

int KERNEL(keep_paths)(row_t *rows, int count, const tones_t *whitening, float delay) {
    search_t search;
    row_t basis[MAX_PATHS], kept[MAX_TERMS];
    int paths = 0;
    begin(rows, count, whitening, delay, &search);
    memset(kept, 0, (size_t)count * sizeof *kept);
    for (float offset = 0; !isnan(offset) && paths < MAX_PATHS; paths++) {
        double complex share[MAX_TERMS];
        path_at(delay + offset, whitening, basis + paths);
        orthonormalise(basis, paths);
        for (int l = 0; l < count; l++) {
            share[l] = dot(rows + l, basis + paths);
            add_multiple(kept + l, share[l], basis + paths, USED_TONES);
        }
        remove_from_search(basis + paths, share, count, &search);
        offset = next_path(&search, count);
    }
    /* Wiener's factor: each path has let one unit of noise into each row. */
    for (int l = 0; l < count; l++) {
        float factor = fmaxf(0, 1 - (float)paths / (float)creal(dot(kept + l, kept + l)));
        for (int k = 0; k < USED_TONES; k += LANES)
            vput(rows + l, k, vscale(vget(kept + l, k), vsplat(l ? factor : 1)));
    }
    return paths;
}
