/* Follows moving multipath: a least-squares polynomial in time on each tone, through the training
 * and the pilots' visits, with as many terms as stand out of the noise. Each term is then smoothed
 * across the tones. A still channel keeps one term, which is the mean of all that was seen. */
#include "estimate.h"

/* A term counts if its energy over all tones is this much more than noise alone would give it. */
#define SIGNIFICANT 1.35f

/* What was seen of the channel: a row for the training, and one for each round of the walk. */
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
    row_t added[MAX_TERMS];
} equations_t;

INLINE visits_t gather(const training_t *found, int use_pilots, float *scratch, const track_t *track) {
    const int symbols = use_pilots ? track->symbols : 0, rounds = 1 + (symbols + WALK - 1) / WALK;
    visits_t v = {.rounds = rounds, .seen = (row_t *)scratch};
    v.time = (tones_t *)(v.seen + rounds), v.weight = v.time + rounds, v.polynomial = v.weight + rounds;
    memset(scratch, 0, (size_t)((float *)v.polynomial - scratch) * sizeof(float));
    v.seen[0] = found->channel;
    for (int k = 0; k < USED_TONES; k++) v.weight[0].at[k] = TRAINING_SYMBOLS;
    for (int n = 0; n < symbols; n++) {
        const float re = track->gain_re[n], im = track->gain_im[n], gain = re * re + im * im + 1e-9f;
        const int round = 1 + n / WALK;
        for (int i = 0; i < 2; i++) {
            const int slot = slot_seen(track, i, n);
            v.seen[round].re[slot] = (track->re[i][n] * re + track->im[i][n] * im) / gain;
            v.seen[round].im[slot] = (track->im[i][n] * re - track->re[i][n] * im) / gain;
            v.time[round].at[slot] = time_of(track, n);
            v.weight[round].at[slot] = PILOT_ENERGY * gain;
        }
    }
    return v;
}

/* Stieltjes' recurrence makes the polynomials orthonormal over the visits of an average tone. */
INLINE void add_polynomial(const visits_t *v, int l, track_t *track) {
    tones_t *p = v->polynomial + l * v->rounds;
    vfloat energy = {0}, moment = {0};
    for (int m = 0; m < v->rounds; m++) {
        for (int k = 0; k < USED_TONES; k += LANES) {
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
        for (int k = 0; k < USED_TONES; k += LANES)
            vstore(p[m].at + k, vload(p[m].at + k) * (1 / track->norm[l]));
}

/* Returns the energy that term l adds, over what noise alone would add. */
INLINE float add_equation(const visits_t *v, int l, const tones_t *precision, equations_t *e) {
    const tones_t *p = v->polynomial + l * v->rounds;
    vfloat energy = {0};
    for (int k = 0; k < USED_TONES; k += LANES) {
        vfloat gram[MAX_TERMS] = {0};
        vcomplex b = {0};
        for (int m = 0; m < v->rounds; m++) {
            vfloat weighted = vload(v->weight[m].at + k) * vload(p[m].at + k);
            b = vadd(b, vscale(vget(v->seen + m, k), weighted));
            for (int j = 0; j <= l; j++) gram[j] += weighted * vload(v->polynomial[j * v->rounds + m].at + k);
        }
        for (int j = 0; j <= l; j++) {
            for (int i = 0; i < j; i++) gram[j] -= vload(e->lower[l][i].at + k) * vload(e->lower[j][i].at + k);
            vfloat value = j < l ? gram[j] / vload(e->lower[j][j].at + k) : vsqrt(vmax(gram[l], vsplat(1e-4f)));
            vstore(e->lower[l][j].at + k, value);
            b = j < l ? vsubtract(b, vscale(vget(e->added + j, k), value)) : vscale(b, 1 / value);
        }
        vput(e->added + l, k, b);
        energy += venergy(b) * vload(precision->at + k);
    }
    return vsum(energy) / USED_TONES;
}

/* L' c = d */
INLINE void solve(const equations_t *e, int terms, row_t *c) {
    for (int k = 0; k < USED_TONES; k += LANES) {
        for (int l = terms - 1; l >= 0; l--) {
            vcomplex rest = vget(e->added + l, k);
            for (int j = l + 1; j < terms; j++)
                rest = vsubtract(rest, vscale(vget(c + j, k), vload(e->lower[j][l].at + k)));
            vput(c + l, k, vscale(rest, 1 / vload(e->lower[l][l].at + k)));
        }
    }
}

INLINE void scale_terms(track_t *track, const tones_t *factor) {
    for (int l = 0; l < track->terms; l++)
        for (int k = 0; k < USED_TONES; k += LANES)
            vput(track->term + l, k, vscale(vget(track->term + l, k), vload(factor->at + k)));
}

void KERNEL(fit_fading)(const training_t *found, const tones_t *noise, int use_pilots,
                        float *scratch, track_t *track) {
    const visits_t visits = gather(found, use_pilots, scratch, track);
    /* With two visits a term, the tones' equations are nearly diagonal, and their noise white. */
    const int supported = use_pilots ? 1 + (track->symbols + WALK / 2) / (2 * WALK) : 1;
    const int most = supported < MAX_TERMS ? supported : MAX_TERMS;
    tones_t precision = {0}, whitening = {0}, colouring = {0};
    for (int k = 0; k < USED_TONES; k++) {
        precision.at[k] = 1 / noise->at[k];
        colouring.at[k] = sqrtf(noise->at[k]);
        whitening.at[k] = 1 / colouring.at[k];
    }
    equations_t equations;
    int last_significant = 0, tried = 0;
    for (; tried < most && tried <= last_significant + 2; tried++) {
        add_polynomial(&visits, tried, track);
        if (add_equation(&visits, tried, &precision, &equations) > SIGNIFICANT) last_significant = tried;
    }
    /* On a channel that moves, the next term is there too, and shows once the tones are pooled. */
    track->terms = last_significant + 1 + (last_significant > 0 && last_significant + 1 < tried);
    solve(&equations, track->terms, track->term);
    scale_terms(track, &whitening);
    track->paths = KERNEL(keep_paths)(track->term, track->terms, &whitening, found->delay);
    scale_terms(track, &colouring);
}
