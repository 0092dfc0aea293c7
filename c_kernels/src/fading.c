/* Fits paths across the tones times polynomials in time to the training and the pilots, by
 * weighted least squares.
 *
 * The paths are orthonormal and so are the polynomials. As the pilots are spread evenly, their
 * products nearly are too, so conjugate gradients need few steps, and the gradient also shows what
 * each coefficient that is not yet in the model would explain. The model grows by those that stand
 * out of the residual. A flat, still channel keeps one, which is the mean of all that was seen. */
#include "estimate.h"

#define MAX_STEPS 16
#define FEW_PATHS 3
#define ROWS_A_TERM 14 /* the fewest whose pilots can tell one more term from the others */
#define TERMS_AHEAD 2 /* that are tried beyond the last in use */
/* In units of the noise. By Akaike's criterion a coefficient must explain twice the noise that it
 * lets in, and a group of them must beat that by a margin, which is wider for a quicker term. */
#define COEFFICIENT_COST 2.0f
#define MIN_BENEFIT 2.5f

typedef struct {
    int rounds, most_terms;
    float weight;  /* of all that was seen */
    float count;   /* of observations */
    float energy;  /* of the residual, weighted */
    float steepness; /* the last gradient's energy, or 0 where the model has grown since */
    vcomplex *gradient, *direction; /* for each term and tone */
    vcomplex *change;               /* that the direction makes, for each round and tone */
    float complex share[MAX_TERMS][MAX_PATHS]; /* of the gradient, in each path */
} descent_t;

size_t KERNEL(fading_scratch)(const track_t *track) {
    const size_t tones = (size_t)track->vectors * LANES;
    const size_t candidates = 2 * (size_t)candidate_delays(track->numerology);
    return 2 * ((2 * MAX_TERMS + 1 + (size_t)track->rounds) * tones + (MAX_TERMS + 1) * candidates);
}

INLINE vfloat *polynomial_at(const track_t *track, int l, int round) {
    return track->polynomial + (l * (1 + track->rounds) + round) * (track->vectors / 2);
}

/* Stieltjes' recurrence makes the polynomials orthonormal over the weights. */
static void add_polynomial(track_t *track, float total_weight) {
    const int l = track->polynomials++, half = track->vectors / 2;
    vfloat energy = {0}, moment = {0};
    for (int round = 0; round <= track->rounds; round++) {
        const vfloat *weight = track->weight + round * track->vectors;
        for (int v = 0; v < half; v++) {
            const vfloat time = time_of(track, vsymbols(track, round, v));
            const vfloat x = round ? vwhere(vvisited(track, round, v), time) : vsplat(0);
            vfloat value = vsplat(1);
            if (l > 0) value = (x - track->centre[l - 1]) * polynomial_at(track, l - 1, round)[v];
            if (l > 1) value -= track->norm[l - 1] * polynomial_at(track, l - 2, round)[v];
            polynomial_at(track, l, round)[v] = value;
            const vfloat weighted = (weight[v] + weight[half + v]) * value * value;
            energy += weighted, moment += weighted * x;
        }
    }
    track->centre[l] = vsum(moment) / vsum(energy);
    track->norm[l] = l ? sqrtf(vsum(energy) / total_weight) : 1;
    vfloat *values = polynomial_at(track, l, 0);
    for (int i = 0; i < (1 + track->rounds) * half; i++) values[i] *= 1 / track->norm[l];
}

INLINE vfloat p_at(const track_t *track, int l, int round, int v) {
    return l ? polynomial_at(track, l, round)[first_row_of(track, v) / LANES] : vsplat(1);
}

/* Of term l, on each tone and in each path. */
INLINE void find_gradient(const track_t *track, int l, descent_t *d) {
    const int vectors = track->vectors;
    vcomplex *gradient = d->gradient + l * vectors;
    for (int v = 0; v < vectors; v++) {
        vcomplex sum = {0};
        for (int round = 0, i = v; round <= d->rounds; round++, i += vectors) {
            const vfloat weight = track->weight[i] * p_at(track, l, round, v);
            sum = vadd(sum, vscale(track->residual[i], weight));
        }
        gradient[v] = sum;
    }
    for (int p = 0; p < track->paths.count; p++)
        d->share[l][p] = (float complex)dot(gradient, track->paths.basis + p * vectors, vectors);
}

INLINE float noise_of(const track_t *track, const descent_t *d) {
    const float least = NOISE_FLOOR * track->energy * d->weight / d->count;
    return fmaxf(least, d->energy / (d->count - (float)track->coefficients));
}

/* Gives term l as many more paths as pay, while each coefficient has two observations. */
INLINE void grow_term(track_t *track, int l, descent_t *d) {
    const int had = track->paths_in[l], room = (int)d->count / 2 - track->coefficients;
    const float unit = noise_of(track, d) * d->weight;
    float benefit = 0, best = had ? MIN_BENEFIT : MIN_BENEFIT + (float)(l - 1);
    for (int p = had; p < lesser(track->paths.count, had + room); p++) {
        benefit += (float)energy(d->share[l][p]) / unit - COEFFICIENT_COST;
        if (benefit > best) best = benefit, track->paths_in[l] = p + 1;
    }
    if (l == 0) track->paths_in[0] = track->paths.count;
    if (track->paths_in[l] == had) return;
    track->coefficients += track->paths_in[l] - had, d->steepness = 0;
    for (; track->terms <= l; track->terms++)
        memset(track->term + track->terms * track->vectors, 0, track->vectors * sizeof(vcomplex));
}

/* The gradient within the model, plus Fletcher and Reeves' share of the last direction. */
INLINE void choose_direction(const track_t *track, float steepness, descent_t *d) {
    const int vectors = track->vectors;
    for (int l = 0; l < track->terms; l++) {
        vcomplex *direction = d->direction + l * vectors;
        for (int v = 0; v < vectors; v++)
            direction[v] = d->steepness > 0 ? vscale(direction[v], vsplat(steepness / d->steepness))
                                            : vspread(0);
        for (int p = 0; p < track->paths_in[l]; p++) {
            const vcomplex share = vspread(d->share[l][p] / d->weight);
            const vcomplex *path = track->paths.basis + p * vectors;
            for (int v = 0; v < vectors; v++)
                direction[v] = vadd(direction[v], vtimes(path[v], share));
        }
    }
    d->steepness = steepness;
}

/* Goes as far along the direction as lessens the residual. */
INLINE void take_step(track_t *track, descent_t *d) {
    const int vectors = track->vectors, count = (1 + d->rounds) * vectors;
    vfloat along = {0}, size = {0}, energy = {0};
    for (int round = 0, i = 0; round <= d->rounds; round++) {
        for (int v = 0; v < vectors; v++, i++) {
            vcomplex change = d->direction[v];
            for (int l = 1; l < track->terms; l++) {
                const vfloat p = p_at(track, l, round, v);
                change = vadd(change, vscale(d->direction[l * vectors + v], p));
            }
            d->change[i] = change;
            along += track->weight[i] * vtimes_conj(track->residual[i], change).re;
            size += track->weight[i] * venergy(change);
        }
    }
    const vfloat step = vsplat(vsum(size) > 0 ? vsum(along) / vsum(size) : 0);
    for (int i = 0; i < track->terms * vectors; i++)
        track->term[i] = vadd(track->term[i], vscale(d->direction[i], step));
    for (int i = 0; i < count; i++) {
        track->residual[i] = vsubtract(track->residual[i], vscale(d->change[i], step));
        energy += track->weight[i] * venergy(track->residual[i]);
    }
    d->energy = vsum(energy);
}

INLINE void begin(const track_t *track, int rounds, descent_t *d) {
    vfloat weight = {0}, count = {0}, energy = {0};
    for (int i = 0; i < (1 + rounds) * track->vectors; i++) {
        weight += track->weight[i], count += vwhere(track->weight[i] > 0, vsplat(1));
        energy += track->weight[i] * venergy(track->residual[i]);
    }
    const int supported = 1 + lesser(track->symbols / 4, track->rows / ROWS_A_TERM);
    d->rounds = rounds, d->most_terms = rounds ? lesser(MAX_TERMS, supported) : 1;
    d->weight = vsum(weight), d->count = vsum(count), d->energy = vsum(energy), d->steepness = 0;
    d->gradient = (vcomplex *)track->scratch;
    d->direction = d->gradient + MAX_TERMS * track->vectors;
    d->change = d->direction + MAX_TERMS * track->vectors;
}

/* Descends until a step would gain little beside the noise that the fit lets in anyway, and then
 * looks for more paths. It looks again only if those have changed the picture. */
static void descend(track_t *track, int rounds) {
    descent_t d;
    begin(track, rounds, &d);
    vcomplex *spare = d.change + (1 + rounds) * track->vectors;
    float searched_at = INFINITY;
    for (int step = 0; step < MAX_STEPS; step++) {
        float steepness = 0;
        for (int l = 0; l < lesser(d.most_terms, track->terms + TERMS_AHEAD); l++) {
            while (l > 0 && track->polynomials <= l) add_polynomial(track, d.weight);
            find_gradient(track, l, &d);
            grow_term(track, l, &d);
            for (int p = 0; p < track->paths_in[l]; p++)
                steepness += (float)energy(d.share[l][p]) / d.weight;
        }
        const float noise = noise_of(track, &d);
        if (steepness > noise * (0.1f + 0.05f * (float)track->coefficients)) {
            choose_direction(track, steepness, &d);
            take_step(track, &d);
            continue;
        }
        if (!(noise < 0.7f * searched_at)) break;
        const float freedom = d.count - (float)track->coefficients;
        if (!KERNEL(add_paths)(track, d.gradient, track->terms, d.weight, d.energy, freedom, spare))
            break;
        searched_at = rounds ? noise : 0;
    }
}

void KERNEL(fit_training)(track_t *track) {
    track->terms = 1, track->coefficients = track->polynomials = track->has_gain = 0;
    memset(track->paths_in, 0, sizeof track->paths_in);
    for (int v = 0; v < track->vectors; v++)
        track->term[v] = vspread(0), track->residual[v] = track->seen[v];
    KERNEL(first_path)(track);
    descend(track, 0);
}

/* Where training is shared it misses every other tone, and many paths that are orthonormal over
 * the rest may be huge on the one at the band's edge. */
void KERNEL(fit_fading)(track_t *track) {
    if (track->comb_step > 1 && track->paths.count > FEW_PATHS && !track->polynomials) {
        KERNEL(reweigh_paths)(track, track->rounds);
        track->coefficients = track->paths_in[0] = track->paths.count;
    }
    descend(track, track->rounds);
}
