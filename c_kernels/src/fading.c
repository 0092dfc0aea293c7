/* Follows moving multipath: a least-squares polynomial in time on each tone, through the training
 * and the pilots' visits, with as many terms as stand out of the noise. Each term is then smoothed
 * across the tones. A still channel keeps one term, which is the mean of all that was seen. */
#include "estimate.h"

/* A term counts if its energy over all tones is this much more than noise alone would give it. */
#define SIGNIFICANT 1.35f

/* What was seen of the channel, in walk order: a row for the training, and one for each round. */
typedef struct {
    int rounds;
    row_t *seen;
    tones_t *time, *weight;
    tones_t *polynomial; /* `rounds` of them for each term */
} visits_t;

/* Each tone's normal equations G c = b, by Cholesky's G = L L' and L d = b. They grow by a term at
 * a time, and each d is what that term adds to the fit, with the noise of a single observation. */
typedef struct {
    tones_t lower[MAX_TERMS][MAX_TERMS];
    ALIGNED row_t added[MAX_TERMS];
} equations_t;

/* With two visits a term, the tones' equations are nearly diagonal, and their noise white. */
INLINE int most_terms(int symbols) {
    const int supported = 1 + (symbols + WALK / 2) / (2 * WALK);
    return supported < MAX_TERMS ? supported : MAX_TERMS;
}

size_t KERNEL(fading_scratch)(int symbols) {
    return (size_t)(1 + rounds_in(symbols)) * (size_t)(4 + most_terms(symbols)) * FFT_SIZE;
}

INLINE visits_t gather(const training_t *found, float *scratch, const track_t *track) {
    visits_t v = {.rounds = 1 + track->rounds, .seen = (row_t *)scratch};
    v.time = (tones_t *)(v.seen + v.rounds);
    v.weight = v.time + v.rounds, v.polynomial = v.weight + v.rounds;
    reorder_row(&found->channel, track->walk.slot, v.seen);
    for (int k = 0; k < FFT_SIZE; k += LANES) {
        vstore(v.time->at + k, vsplat(0));
        vstore(v.weight->at + k, vwhere(vcount(k % HALF_ROW) < WALK, vsplat(TRAINING_SYMBOLS)));
    }
    for (int round = 0; round < track->rounds; round++) {
        for (int k = 0; k < FFT_SIZE; k += LANES) {
            const vint visited = vvisited(track, round, k);
            const vcomplex gain = vgain(track, symbol_at(round, k));
            const vfloat power = venergy(gain) + 1e-9f;
            const vcomplex seen = vtimes_conj(vget(track->seen + round, k), gain);
            vput(v.seen + 1 + round, k, vscale(seen, 1 / power));
            vstore(v.time[1 + round].at + k, vwhere(visited, time_of(track, symbol_at(round, k))));
            vstore(v.weight[1 + round].at + k, vwhere(visited, PILOT_ENERGY * power));
        }
    }
    return v;
}

/* Stieltjes' recurrence makes the polynomials orthonormal over the visits of an average tone. */
INLINE void add_polynomial(const visits_t *v, int l, track_t *track) {
    tones_t *p = v->polynomial + l * v->rounds;
    vfloat energy = {0}, moment = {0};
    for (int m = 0; m < v->rounds; m++) {
        for (int k = 0; k < FFT_SIZE; k += LANES) {
            vfloat x = vload(v->time[m].at + k), value = vsplat(1);
            if (l > 0) value = (x - track->centre[l - 1]) * vload(p[m - v->rounds].at + k);
            if (l > 1) value -= track->norm[l - 1] * vload(p[m - 2 * v->rounds].at + k);
            vstore(p[m].at + k, value);
            vfloat weighted = vload(v->weight[m].at + k) * value * value;
            energy += weighted, moment += weighted * x;
        }
    }
    track->centre[l] = vsum(moment) / vsum(energy);
    track->norm[l] = sqrtf(vsum(energy) / USED_TONES);
    for (int m = 0; m < v->rounds; m++)
        for (int k = 0; k < FFT_SIZE; k += LANES)
            vstore(p[m].at + k, vload(p[m].at + k) * (1 / track->norm[l]));
}

/* The sum over the visits to the tones from k on of weight p_l p_j. */
INLINE vfloat gram(const visits_t *v, int l, int j, int k) {
    const tones_t *p = v->polynomial + l * v->rounds, *q = v->polynomial + j * v->rounds;
    vfloat sum = {0};
    for (int m = 0; m < v->rounds; m++)
        sum += vload(v->weight[m].at + k) * vload(p[m].at + k) * vload(q[m].at + k);
    return sum;
}

/* Returns the energy that term l adds, over what noise alone would add. */
INLINE float add_equation(const visits_t *v, int l, const tones_t *precision, equations_t *e) {
    const tones_t *p = v->polynomial + l * v->rounds;
    vfloat energy = {0};
    for (int k = 0; k < FFT_SIZE; k += LANES) {
        vcomplex b = {0};
        for (int m = 0; m < v->rounds; m++) {
            const vfloat weighted = vload(v->weight[m].at + k) * vload(p[m].at + k);
            b = vadd(b, vscale(vget(v->seen + m, k), weighted));
        }
        for (int j = 0; j <= l; j++) {
            vfloat value = gram(v, l, j, k);
            for (int i = 0; i < j; i++)
                value -= vload(e->lower[l][i].at + k) * vload(e->lower[j][i].at + k);
            if (j < l) {
                value /= vload(e->lower[j][j].at + k);
                b = vsubtract(b, vscale(vget(e->added + j, k), value));
            } else {
                value = vsqrt(vmax(value, vsplat(1e-4f)));
                b = vscale(b, 1 / value);
            }
            vstore(e->lower[l][j].at + k, value);
        }
        vput(e->added + l, k, b);
        energy += venergy(b) * vload(precision->at + k);
    }
    return vsum(energy) / (PILOT_ENERGY * USED_TONES);
}

/* L' c = d */
INLINE void solve(const equations_t *e, int terms, row_t *c) {
    for (int k = 0; k < FFT_SIZE; k += LANES) {
        for (int l = terms - 1; l >= 0; l--) {
            vcomplex rest = vget(e->added + l, k);
            for (int j = l + 1; j < terms; j++)
                rest = vsubtract(rest, vscale(vget(c + j, k), vload(e->lower[j][l].at + k)));
            vput(c + l, k, vscale(rest, 1 / vload(e->lower[l][l].at + k)));
        }
    }
}

void KERNEL(fit_training)(const training_t *found, const tones_t *noise, int smooth,
                          track_t *track) {
    track->terms = 1, track->norm[0] = sqrtf(TRAINING_SYMBOLS);
    for (int k = 0; k < FFT_SIZE; k += LANES)
        vput(track->term, k, vscale(vget(&found->channel, k), vsplat(track->norm[0])));
    if (smooth) track->paths = KERNEL(keep_paths)(track->term, 1, noise, found->delay);
}

void KERNEL(fit_fading)(const training_t *found, const tones_t *noise, float *scratch,
                        track_t *track) {
    const visits_t visits = gather(found, scratch, track);
    tones_t precision;
    equations_t equations;
    ALIGNED row_t terms[MAX_TERMS];
    int last_significant = 0, tried = 0;
    pilot_precision(track, noise, &precision);
    for (; tried < most_terms(track->symbols) && tried <= last_significant + 2; tried++) {
        add_polynomial(&visits, tried, track);
        if (add_equation(&visits, tried, &precision, &equations) > SIGNIFICANT)
            last_significant = tried;
    }
    /* On a channel that moves, the next term is there too, and shows once the tones are pooled. */
    track->terms = last_significant + 1 + (last_significant > 0 && last_significant + 1 < tried);
    solve(&equations, track->terms, terms);
    for (int l = 0; l < track->terms; l++)
        reorder_row(terms + l, track->walk.place, track->term + l);
    track->paths = KERNEL(keep_paths)(track->term, track->terms, noise, found->delay);
}
