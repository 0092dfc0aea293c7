/* Explains a channel across the tones with as few paths as the noise allows.
 *
 * This is orthogonal least squares: from candidate delays half a sample apart, add in turn the one
 * that explains most of what is left. Two candidates' likeness depends only on their distance, so
 * one FFT gives it for all. A flat channel stops at one path, and so costs little. */
#include "estimate.h"

/* A path that those already chosen mimic this closely would be mostly rounding error. */
#define MIN_NEW_SHARE 1e-3f

INLINE int candidate_vectors(const paths_t *paths) { return 2 * paths->delays / LANES; }

INLINE vcomplex value_at(const vcomplex *values, int i) {
    const vcomplex *at = values + i / LANES;
    return (vcomplex){vsplat(at->re[i % LANES]), vsplat(at->im[i % LANES])};
}

INLINE void subtract_multiple(vcomplex *from, vcomplex factor, const vcomplex *other, int count) {
    for (int v = 0; v < count; v++) {
        const vcomplex x = from[v], y = other[v];
        from[v] = (vcomplex){x.re - factor.re * y.re + factor.im * y.im,
                             x.im - factor.re * y.im - factor.im * y.re};
    }
}

/* Gram and Schmidt, on the tones and on the overlaps alike. Returns what normalised the path. */
INLINE vfloat add_path(track_t *track, int chosen) {
    paths_t *paths = &track->paths;
    const int vectors = track->vectors, candidates = candidate_vectors(paths);
    vcomplex *basis = paths->basis + paths->count * vectors;
    vcomplex *overlap = paths->overlap + paths->count * candidates;
    const vfloat scale = vsplat(1 / sqrtf(paths->new_energy[chosen / LANES][chosen % LANES]));
    for (int v = 0; v < vectors; v++)
        basis[v] = vdelay(track, paths->earliest + (float)chosen / 2, v);
    for (int c = 0, from = -chosen; c < candidates; c++, from += LANES)
        overlap[c] = (vcomplex){vload(paths->likeness_re + from), vload(paths->likeness_im + from)};
    for (int p = 0; p < paths->count; p++) {
        vcomplex share = value_at(paths->overlap + p * candidates, chosen);
        share.im = -share.im;
        subtract_multiple(basis, share, paths->basis + p * vectors, vectors);
        subtract_multiple(overlap, share, paths->overlap + p * candidates, candidates);
    }
    for (int v = 0; v < vectors; v++) basis[v] = vscale(basis[v], scale);
    for (int c = 0; c < candidates; c++) {
        overlap[c] = vscale(overlap[c], scale);
        paths->new_energy[c] -= venergy(overlap[c]);
    }
    paths->chosen[paths->count++] = chosen;
    return scale;
}

void KERNEL(reweigh_paths)(track_t *track, int rounds) {
    paths_t *paths = &track->paths;
    const int candidates = candidate_vectors(paths), count = paths->count;
    vcomplex *weights = (vcomplex *)track->scratch, *likeness = weights + track->vectors;
    vfloat total = {0};
    for (int i = 0; i < (1 + rounds) * track->vectors; i++) total += track->weight[i];
    const float scale = 1 / vsum(total);
    for (int v = 0; v < track->vectors; v++) {
        vfloat weight = {0};
        for (int round = 0; round <= rounds; round++)
            weight += track->weight[round * track->vectors + v];
        const vcomplex advance = paths->advance[v];
        weights[v] = vscale((vcomplex){advance.re, -advance.im}, weight * scale);
    }
    KERNEL(impulse_response)(track, weights, paths->advance, paths->delays, likeness);
    for (int c = 0; c < candidates; c++) {
#define REVERSED(i) LANES - 1 - i
        const vfloat re = likeness[c].re, im = likeness[c].im;
        vstore(paths->likeness_re - (c + 1) * LANES + 1, SHUFFLE(re, re, REVERSED));
        vstore(paths->likeness_im - (c + 1) * LANES + 1, -SHUFFLE(im, im, REVERSED));
        vstore(paths->likeness_re + c * LANES, re), vstore(paths->likeness_im + c * LANES, im);
        paths->new_energy[c] = vsplat(1);
    }
    paths->count = 0;
    for (int p = 0; p < count; p++) {
        const int chosen = paths->chosen[p];
        if (paths->new_energy[chosen / LANES][chosen % LANES] > MIN_NEW_SHARE / 4)
            add_path(track, chosen);
    }
}

/* The candidates cover the prefix and a little more, and one of them is the strongest path. */
void KERNEL(first_path)(track_t *track) {
    paths_t *paths = &track->paths;
    const float wanted = track->delay + (float)(paths->delays - track->numerology->prefix) / 2;
    const int before = (int)fmaxf(2, fminf((float)paths->delays - 3, wanted));
    paths->earliest = track->delay - (float)before;
    for (int v = 0; v < track->vectors; v++) paths->advance[v] = vdelay(track, -paths->earliest, v);
    paths->count = 1, paths->chosen[0] = 2 * before;
    KERNEL(reweigh_paths)(track, 0);
}

int KERNEL(add_paths)(track_t *track, const vcomplex *residuals, int count, float weight,
                      float energy, float freedom, vcomplex *scratch) {
    paths_t *paths = &track->paths;
    const int vectors = track->vectors, candidates = candidate_vectors(paths), known = paths->count;
    const int most = lesser(MAX_PATHS, 7 * USED_TONES * track->combs / track->comb_step / 10);
    /* Noise explains a sum of `count` unit exponentials, and has more tries in a longer prefix. */
    const float chance = (float)count + 2.4f * sqrtf((float)count) + logf((float)paths->delays / 5);
    const float least_noise = 10 * NOISE_FLOOR * track->energy * weight / freedom;
    float *explained = (float *)(scratch + count * candidates);
    for (int l = 0; l < count; l++) {
        const vcomplex *residual = residuals + l * vectors;
        vcomplex *left = scratch + l * candidates;
        KERNEL(impulse_response)(track, residual, paths->advance, paths->delays, left);
        for (int p = 0; p < known; p++) {
            const vcomplex share = vspread(dot(residual, paths->basis + p * vectors, vectors));
            subtract_multiple(left, share, paths->overlap + p * candidates, candidates);
        }
    }
    while (paths->count < most && freedom > (float)(4 * count)) {
        for (int c = 0; c < candidates; c++) {
            vfloat sum = {0};
            for (int l = 0; l < count; l++) sum += venergy(scratch[l * candidates + c]);
            const vint is_new = paths->new_energy[c] > MIN_NEW_SHARE;
            vstore(explained + c * LANES, vwhere(is_new, sum / (paths->new_energy[c] * weight)));
        }
        const int best = place_of_greatest(explained, candidates * LANES);
        energy -= explained[best], freedom -= (float)count;
        if (!(explained[best] > chance * fmaxf(energy / freedom, least_noise))) break;
        const vfloat scale = add_path(track, best);
        for (int l = 0; l < count; l++) {
            vcomplex *left = scratch + l * candidates;
            subtract_multiple(left, vscale(value_at(left, best), scale),
                              paths->overlap + (paths->count - 1) * candidates, candidates);
        }
    }
    return paths->count - known;
}
