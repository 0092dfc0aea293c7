/* Whether a sender is there, and at what delay, from its training. */
#include "estimate.h"

/* The strongest path's energy over the noise. Noise alone passes this about once in a million
 * tries; a sender at -7 dB nearly always does. */
#define DETECTION 20
#define MIN_PATH_SHARE 0.1f /* of the channel's energy, in its strongest path */
#define MAX_REPEATS 4       /* of a training symbol */
/* Before any fit, a column counts as disturbed only if it is over ten times as loud as the rest. */
#define LOUD_SAMPLES 0.6f

void KERNEL(weigh)(const tones_t *noise, int rounds, track_t *track) {
    vfloat precision[MAX_TONES / LANES];
    tones_t inverse = {0};
    for (int k = 0; k < USED_TONES; k += LANES)
        vstore(inverse.at + k, vwhere(vused(k), 1 / vload(noise->at + k)));
    for (int v = 0; v < track->vectors; v++)
        precision[v] = vlookup(inverse.at, track->walk->cell + v * LANES);
    for (int v = 0; v < track->vectors; v++) {
        const vfloat pilots = PILOT_ENERGY * under_pilots(track, precision[pilot_vector(track, v)]);
        track->weight[v] = track->trained[v] * precision[v];
        for (int round = 1; round <= rounds; round++)
            track->weight[round * track->vectors + v] = vwhere(vvisited(track, round, v), pilots);
    }
}

/* The turn from each training symbol to the next, in which a loud column counts for no more. */
INLINE float turn_between(const row_t *views, int count, int combs, const tones_t *loudness) {
    vcomplex lagged = {0};
    for (int k = 0; k < USED_TONES; k += LANES) {
        const vfloat weight = vwhere(vused(k), 1 / vload(loudness->at + k));
        for (int r = combs; r < count; r++) {
            const vcomplex product = vtimes_conj(vget(views + r, k), vget(views + r - combs, k));
            lagged = vadd(lagged, vscale(product, weight));
        }
    }
    return atan2f(vsum(lagged.im), vsum(lagged.re));
}

/* Leaves the mean of the symbols' views in the first. What they disagree on is noise. */
INLINE void average(row_t *views, int symbols, track_t *track) {
    const vfloat from_middle = vcount(0) - (float)(symbols - 1) / 2;
    const vcomplex turns = vphasor(from_middle * (float)(-track->cfo / TAU));
    for (int k = 0; k < USED_TONES; k += LANES) {
        vfloat scatter = {0};
        for (int comb = 0; comb < track->combs; comb++) {
            vcomplex view[MAX_REPEATS], mean = {0};
            for (int t = 0; t < symbols; t++) {
                const vcomplex undo = {vsplat(turns.re[t]), vsplat(turns.im[t])};
                view[t] = vtimes(vget(views + t * track->combs + comb, k), undo);
                mean = vadd(mean, vscale(view[t], vsplat(1 / (float)symbols)));
            }
            for (int t = 0; t < symbols; t++) scatter += venergy(vsubtract(view[t], mean));
            vput(views + comb, k, mean);
        }
        vstore(track->scatter.at + k, scatter);
    }
}

void KERNEL(read_training)(const row_t *rows, track_t *track) {
    const int symbols = track->numerology->training_symbols, count = symbols * track->combs;
    const row_t *sent = (const row_t *)track->signature->training;
    const vfloat scale = vsplat(1 / sqrtf((float)track->comb_step));
    ALIGNED row_t views[MAX_COMBS];
    tones_t heard = {0}, loudness;
    memset(views, 0, (size_t)count * sizeof *views);
    for (int r = track->first_comb; r < count; r += track->comb_step) {
        for (int k = 0; k < USED_TONES; k += LANES) {
            const vcomplex view = vscale(vtimes_conj(vget(rows + r, k), vget(sent + r, k)), scale);
            vput(views + r, k, view);
            vstore(heard.at + k, vload(heard.at + k) + venergy(view));
        }
    }
    KERNEL(noise_of_columns)(&heard, LOUD_SAMPLES, 0, &loudness);
    KERNEL(weigh)(&loudness, 0, track);
    track->cfo = 0, track->scatter = (tones_t){0};
    if (symbols > 1) {
        track->cfo = turn_between(views, count, track->combs, &loudness);
        average(views, symbols, track);
    }
    for (int v = 0; v < track->vectors; v++) {
        float *seen = (float *)(track->seen + v);
        UNROLL for (int lane = 0; lane < LANES; lane++) {
            const float *cell = (const float *)views + track->walk->cell[v * LANES + lane];
            seen[lane] = cell[0], seen[LANES + lane] = cell[ROW_COLUMNS];
        }
    }
    vfloat energy = {0}, weight = {0};
    for (int v = 0; v < track->vectors; v++)
        energy += track->weight[v] * venergy(track->seen[v]), weight += track->weight[v];
    track->energy = vsum(energy) / vsum(weight);
}

/* One Newton step, on the slope of the phase across the tones. */
void KERNEL(sharpen_delay)(track_t *track) {
    vfloat weights = {0}, tones = {0}, spread = {0};
    vcomplex sums = {0}, moments = {0};
    for (int v = 0; v < track->vectors; v++)
        weights += track->weight[v], tones += track->weight[v] * tones_at(track, v);
    const float total = vsum(weights), centre = vsum(tones) / total;
    for (int v = 0; v < track->vectors; v++) {
        const vfloat tone = tones_at(track, v) - centre, w = track->weight[v];
        const vcomplex path = vdelay(track, track->delay, v);
        const vcomplex value = vscale(vtimes_conj(track->seen[v], path), w);
        sums = vadd(sums, value), moments = vadd(moments, vscale(value, tone));
        spread += w * tone * tone;
    }
    const double complex sum = vtotal(sums), moment = vtotal(moments);
    const double slope = cimag(times(moment, conj(sum))) / energy(sum);
    const double error = slope * total / vsum(spread) * track->numerology->fft_size / TAU;
    track->delay -= fmaxf(-0.25f, fminf(0.25f, (float)error));
}

/* Most delays hold only noise: their mean energy, with what stands out left aside. */
INLINE float floor_of(const float *energies, int count) {
    const float limit = 4, kept = 0.925f; /* the mean of a unit exponential below that limit */
    float level = INFINITY;
    for (int round = 0; round < 8; round++) {
        vfloat sum = {0}, below = {0};
        for (int i = 0; i < count; i += LANES) {
            const vint is_below = vload(energies + i) <= limit * level;
            sum += vwhere(is_below, vload(energies + i)), below += vwhere(is_below, vsplat(1));
        }
        const float before = level;
        level = vsum(sum) / vsum(below) / (round ? kept : 1);
        if (!(level < 0.9f * before)) break;
    }
    return level;
}

/* The noise in a tap of the impulse response, by the scatter of several training symbols. */
INLINE float tap_noise(const track_t *track, const vcomplex *factor) {
    const int symbols = track->numerology->training_symbols;
    vfloat sum = {0};
    for (int v = 0; v < track->vectors; v++)
        sum += venergy(factor[v]) * vlookup(track->scatter.at, track->walk->cell + v * LANES);
    return vsum(sum) / (float)(symbols * (symbols - 1) * track->combs);
}

/* On every nth tone alone, a delay looks the same an nth of an FFT later. So the search then keeps
 * to that much around a burst that is on time, which lies half a prefix late in its window. */
INLINE void span_of(const track_t *track, int *skipped, int *delays) {
    const numerology_t *numerology = track->numerology;
    const int middle = numerology->prefix / 2 - earliest_delay(numerology);
    const int spacing = track->comb_step * numerology->stride;
    *delays = numerology->fft_size / spacing;
    *skipped = spacing > 1 ? middle - *delays / 2 : 0;
}

/* A factor for each tone, and at each half sample a tap and its energy. */
size_t KERNEL(detect_scratch)(const track_t *track) {
    return 2 * (size_t)track->vectors * LANES + 6 * (size_t)track->numerology->fft_size;
}

int KERNEL(detect)(track_t *track, float *profile) {
    const int vectors = track->vectors;
    int skipped, delays;
    span_of(track, &skipped, &delays);
    const float earliest = (float)(earliest_delay(track->numerology) + skipped);
    vcomplex *factor = (vcomplex *)track->scratch, *taps = factor + vectors;
    float *energies = (float *)(taps + 2 * delays / LANES);
    vfloat weights = {0}, untapered = {0}, tapered = {0};
    for (int v = 0; v < vectors; v++) weights += track->weight[v];
    const float total = vsum(weights);
    for (int v = 0; v < vectors; v++)
        factor[v] = vscale(vdelay(track, -earliest, v), track->weight[v] / total);
    KERNEL(impulse_response)(track, track->seen, factor, delays, taps);
    for (int i = 0; i < 2 * delays / LANES; i++) vstore(energies + i * LANES, venergy(taps[i]));
    const int peak = place_of_greatest(energies, 2 * delays);
    const int repeats = track->numerology->training_symbols > 1;
    const float measured = repeats ? tap_noise(track, factor) : floor_of(energies, 2 * delays);
    const float noise = measured + NOISE_FLOOR * energies[peak];
    if (!(energies[peak] > DETECTION * noise && energies[peak] < INFINITY)) return 0;
    /* A carrier can mimic repeated training on one tone, but it makes no peak in time. */
    if (repeats && energies[peak] < MIN_PATH_SHARE * track->energy / (float)track->combs) return 0;
    track->delay = earliest + (float)peak / 2;
    KERNEL(sharpen_delay)(track);
    if (!profile) return 1;

    /* A taper across the band keeps a path's sidelobes from passing for echoes. */
    const tables_t *tables = track->numerology->tables;
    const float centre = (tables->lowest_tone + tables->highest_tone) / 2;
    const float reach = tables->highest_tone - centre + (float)track->numerology->stride;
    for (int v = 0; v < vectors; v++) {
        const vfloat x = (tones_at(track, v) - centre) * (1 / reach);
        untapered += venergy(factor[v]);
        factor[v] = vscale(factor[v], (1 - x * x) * (1 - x * x));
        tapered += venergy(factor[v]);
    }
    const float strongest = roundf(track->delay) - earliest;
    const float least = 6 * noise * vsum(tapered) / vsum(untapered);
    KERNEL(impulse_response)(track, track->seen, factor, delays, taps);
    for (int d = 0; d < delays; d += LANES, taps += 2) {
        const vfloat excess = SHUFFLE(venergy(taps[0]), venergy(taps[1]), EVEN) - least;
        const vfloat later = (vcount(d) - strongest) / (float)track->numerology->prefix;
        float *at = profile + skipped + d;
        vstore(at, vload(at) + vwhere((excess > 0) & (later >= -1) & (later < 2), excess));
    }
    return 1;
}
