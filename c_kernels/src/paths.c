/* Smooths a channel across the tones by explaining it with as few paths as the noise allows.
 *
 * This is orthogonal least squares: from candidate delays half a sample apart, add in turn the one
 * that explains most of what is left. A flat channel takes one round, and so costs little. */
#include "estimate.h"

#define MAX_PATHS 36
/* The candidates' delays, in samples from the strongest path. */
#define EARLIEST (-16)
#define LATEST 30
/* A path that those already chosen mimic this closely would be mostly rounding error. */
#define MIN_NEW_SHARE 2e-4f
/* Of each kind, whole and half; a whole number of vectors. */
#define CANDIDATES 48

typedef struct {
    int whole, half; /* at EARLIEST + whole + half / 2 samples from the strongest path */
} candidate_t;

/* Everything is whitened: scaled on each tone so that the noise has a variance of 1. */
typedef struct {
    row_t matched[2]; /* turns a row into its correlation with each whole, or half, delay */
    row_t correlation[MAX_TERMS][2]; /* of what is left of each row with each candidate */
    row_t basis[MAX_PATHS];          /* orthonormal, and spans the chosen paths */
    row_t overlap[MAX_PATHS][2];     /* of each of those with each candidate */
    tones_t new_energy[2];           /* of each candidate, outside that span */
    tones_t whitening;
    float path_energy;
} search_t;

INLINE vcomplex dot(const row_t *a, const row_t *b) {
    vcomplex sum = {0};
    for (int k = 0; k < USED_TONES; k += LANES)
        sum = vadd(sum, vtimes_conj(vget(a, k), vget(b, k)));
    return (vcomplex){vsplat(vsum(sum.re)), vsplat(vsum(sum.im))};
}

INLINE float energy_of(const row_t *row) {
    vfloat sum = {0};
    for (int k = 0; k < USED_TONES; k += LANES) sum += venergy(vget(row, k));
    return vsum(sum);
}

/* A path's gain on each tone. */
INLINE void path_at(float delay, const search_t *s, row_t *path) {
    UNROLL for (int k = 0; k < USED_TONES; k += LANES)
        vput(path, k, vscale(vdelay(delay, k), vload(s->whitening.at + k)));
}

/* Whitens the rows, and correlates them with every candidate. */
INLINE void begin(row_t *rows, int count, const tones_t *noise, float delay, search_t *s) {
    for (int k = 0; k < USED_TONES; k += LANES) {
        const vfloat whitening = vwhere(vused(k), 1 / vsqrt(vload(noise->at + k)));
        vstore(s->whitening.at + k, whitening);
        for (int l = 0; l < count; l++) vput(rows + l, k, vscale(vget(rows + l, k), whitening));
    }
    for (int half = 0; half < 2; half++) {
        path_at(-(delay + EARLIEST + 0.5f * (float)half), s, s->matched + half);
        for (int l = 0; l < count; l++)
            KERNEL(impulse_response)(rows + l, s->matched + half, &s->correlation[l][half]);
    }
    s->path_energy = energy_of(s->matched);
    for (int d = 0; d < CANDIDATES; d++)
        s->new_energy[0].at[d] = s->new_energy[1].at[d] = s->path_energy;
}

/* Takes each row's `share` of basis[index] out of the search, and finds the candidate that then
 * explains most. Returns whether that is more than noise could, which would be a sum of `count`
 * unit exponentials. */
INLINE int next_path(int index, const vcomplex *share, int count, search_t *s, candidate_t *next) {
    ALIGNED float explained[2 * CANDIDATES];
    for (int half = 0; half < 2; half++)
        KERNEL(impulse_response)(s->basis + index, s->matched + half, &s->overlap[index][half]);
    for (int half = 0; half < 2; half++) {
        for (int d = 0; d < CANDIDATES; d += LANES) {
            const vcomplex overlap = vget(&s->overlap[index][half], d);
            const vfloat new_energy = vload(s->new_energy[half].at + d) - venergy(overlap);
            vfloat sum = {0};
            for (int l = 0; l < count; l++) {
                row_t *correlation = &s->correlation[l][half];
                const vcomplex left = vsubtract(vget(correlation, d), vtimes(share[l], overlap));
                vput(correlation, d, left);
                sum += venergy(left);
            }
            const vint is_new = new_energy > MIN_NEW_SHARE * s->path_energy;
            const vfloat merit = vwhere(vcount(EARLIEST + d) <= LATEST, sum / new_energy);
            vstore(s->new_energy[half].at + d, new_energy);
            vstore(explained + half * CANDIDATES + d, vwhere(is_new, merit));
        }
    }
    const int best = place_of_greatest(explained, 2 * CANDIDATES);
    *next = (candidate_t){best % CANDIDATES, best / CANDIDATES};
    return explained[best] > (float)count + 2.4f * sqrtf((float)count) + 2.0f;
}

INLINE void subtract_multiple(row_t *from, vcomplex factor, const row_t *row) {
    UNROLL for (int k = 0; k < USED_TONES; k += LANES) {
        const vcomplex x = vget(from, k), y = vget(row, k);
        vput(from, k, (vcomplex){x.re - factor.re * y.re + factor.im * y.im,
                                 x.im - factor.re * y.im - factor.im * y.re});
    }
}

/* Gram and Schmidt, with the overlaps that the search already has. Where that takes most of the
 * path away, what is left is skewed by rounding, and goes through once more. */
INLINE void extend_basis(int index, float delay, candidate_t chosen, search_t *s) {
    ALIGNED row_t path;
    path_at(delay + (float)(EARLIEST + chosen.whole) + 0.5f * (float)chosen.half, s, &path);
    for (int i = 0; i < index; i++) {
        const row_t *overlap = &s->overlap[i][chosen.half];
        const vcomplex share = {vsplat(overlap->re[chosen.whole]),
                                vsplat(-overlap->im[chosen.whole])};
        subtract_multiple(&path, share, s->basis + i);
    }
    if (index && s->new_energy[chosen.half].at[chosen.whole] < s->path_energy / 8) {
        vcomplex share[MAX_PATHS];
        for (int i = 0; i < index; i++) share[i] = dot(&path, s->basis + i);
        for (int i = 0; i < index; i++) subtract_multiple(&path, share[i], s->basis + i);
    }
    const vfloat scale = vsplat(1 / sqrtf(energy_of(&path)));
    UNROLL for (int k = 0; k < USED_TONES; k += LANES)
        vput(s->basis + index, k, vscale(vget(&path, k), scale));
}

int KERNEL(keep_paths)(row_t *rows, int count, const tones_t *noise, float delay) {
    search_t search;
    ALIGNED row_t kept[MAX_TERMS];
    candidate_t chosen = {.whole = -EARLIEST};
    int paths = 0;
    begin(rows, count, noise, delay, &search);
    memset(kept, 0, (size_t)count * sizeof *kept);
    for (int more = 1; more && paths < MAX_PATHS; paths++) {
        const row_t *unit = search.basis + paths;
        vcomplex share[MAX_TERMS];
        extend_basis(paths, delay, chosen, &search);
        for (int l = 0; l < count; l++) {
            share[l] = dot(rows + l, unit);
            subtract_multiple(kept + l, vscale(share[l], vsplat(-1)), unit);
        }
        more = next_path(paths, share, count, &search, &chosen);
    }
    for (int l = 0; l < count; l++) {
        /* Wiener's factor: each path has let one unit of noise into each row. */
        const float factor = l ? fmaxf(0, 1 - (float)paths / energy_of(kept + l)) : 1;
        for (int k = 0; k < USED_TONES; k += LANES)
            vput(rows + l, k, vscale(vget(kept + l, k), factor * vsqrt(vload(noise->at + k))));
    }
    return paths;
}
