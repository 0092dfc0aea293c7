/* The estimators behind KERNEL(hear), in the order in which it uses them.
 *
 * A sender's channel on tone k in symbol n after the training is taken to be
 *
 *     gain(n) exp(j (cfo + sfo k) (n + gap)) sum over l of term_l(k) p_l(n)
 *
 * cfo and sfo are the carrier and sampling frequency offsets. The p_l are polynomials in time,
 * which follow moving multipath; each term is a sum of a few paths across the tones; and the gain
 * takes what is too quick for that and common to all tones, such as phase noise.
 *
 * A value for each tone is an array of `vectors` vectors in walk order (see pilots.h). What was
 * seen of the channel is one such array for each round: round 0 is the training, and each of the
 * others is a round of the pilots' walk. */
#pragma once

#include "pilots.h"

#define MAX_TERMS 12
#define MAX_PATHS 96
#define PILOT_ENERGY 2.0f /* where a data tone has 1 */
#define NOISE_FLOOR 1e-7f /* of the signal: it keeps a noiseless recording finite */

/* How a burst's samples are read. */
typedef struct {
    const float *samples; /* the first symbol's FFT window */
    double complex dc;
    double frequency;
} window_t;

/* The paths that explain a channel, chosen from candidates half a sample apart. */
typedef struct {
    int count, chosen[MAX_PATHS];
    int delays;         /* the candidates span so many samples, */
    float earliest;     /* from this delay on */
    vcomplex *advance;  /* for each tone: undoes that delay */
    vcomplex *basis;    /* for each path and tone: orthonormal over the tones' weights */
    vcomplex *overlap;  /* of each of those with each candidate */
    vfloat *new_energy; /* of each candidate, outside their span */
    float *likeness_re, *likeness_im; /* of two candidates, by the distance between them */
} paths_t;

/* All that is known of one sender. */
typedef struct {
    const numerology_t *numerology;
    const signature_t *signature;
    const walk_t *walk;
    int combs, vectors;
    int rows, symbols, rounds; /* after the training; the last round may be cut short */
    int first_comb, comb_step; /* those that it trains on */
    double gap;                /* symbols from the training's middle to the first after it */

    vfloat *trained; /* the training's energy on each tone */
    tones_t scatter; /* of the training symbols about their mean, summed in each column */
    float energy;    /* of round 0, noise included, on an average tone */
    float delay;     /* of the strongest path, in samples after the start of the FFT window */
    double cfo, sfo; /* in radians a symbol */
    double cfo_variance;

    vcomplex *seen, *residual; /* for each round and tone, the second less the fit */
    vfloat *weight;            /* likewise: the inverse of the noise's variance, or 0 */
    paths_t paths;
    int terms, coefficients;
    int paths_in[MAX_TERMS]; /* each term is made of so many of the first paths */
    vcomplex *term;
    /* norm[l + 1] p_{l+1}(x) = (x - centre[l]) p_l(x) - norm[l] p_{l-1}(x), where x = time_of(n)
     * and p_0 = 1. */
    int polynomials;
    float centre[MAX_TERMS], norm[MAX_TERMS];
    vfloat *polynomial; /* each p_l, for each round and half of the tones: both pilots share it */
    int has_gain;
    float *gain_re, *gain_im; /* for each symbol; series_length of them */
    float *scratch;           /* for one estimator at a time */
} track_t;

/* What shows the noise in each column. */
typedef struct {
    tones_t energy, count;
    float fitted; /* coefficients, each of which has taken one sample's noise away */
    float floor;
} evidence_t;

/* The floats in a series with a value for each symbol. A vector may overhang its end. */
INLINE size_t series_length(int symbols) {
    return ((size_t)symbols + 2 * MAX_LANES) / MAX_LANES * MAX_LANES;
}

INLINE int column_at(const track_t *track, int place) {
    return track->walk->cell[place] & (ROW_COLUMNS - 1);
}

/* From a value for each column to those of the tones in these cells. */
INLINE vfloat vlookup(const float *columns, const int32_t *cells) {
#if defined(__AVX512F__)
    const __m512i index = _mm512_loadu_si512(cells);
    return _mm512_mask_blend_ps(
        _mm512_test_epi32_mask(index, _mm512_set1_epi32(32)),
        _mm512_permutex2var_ps(vload(columns), index, vload(columns + 16)),
        _mm512_permutex2var_ps(vload(columns + 32), index, vload(columns + 48)));
#else
#define OF_CELL(i) columns[cells[i] & (ROW_COLUMNS - 1)]
    return (vfloat){EACH_LANE(OF_CELL)};
#endif
}

INLINE vfloat tones_at(const track_t *track, int v) { return vload(track->walk->tone + v * LANES); }

/* The gain of a path with this delay, in samples. */
INLINE vcomplex vdelay(const track_t *track, float delay, int v) {
    return vphasor(tones_at(track, v) * (-delay / (float)track->numerology->fft_size));
}

/* The rows in a round of the walk. */
INLINE int rows_in(const track_t *track, int round) {
    return lesser(WALK * track->combs, track->rows - (round - 1) * WALK * track->combs);
}

/* Of a vector of either pilot's, within its round. */
INLINE int first_row_of(const track_t *track, int v) {
    return (v < track->vectors / 2 ? v : v - track->vectors / 2) * LANES;
}

INLINE vint vvisited(const track_t *track, int round, int v) {
    return vcount(first_row_of(track, v)) < (float)rows_in(track, round);
}

/* In which symbols those pilots are. */
INLINE vfloat vsymbols(const track_t *track, int round, int v) {
    const vint rows = first_row_of(track, v) + (vint){EACH_LANE(OWN)};
    const vint symbols = (rows >> __builtin_ctz((unsigned)track->combs)) + (round - 1) * WALK;
    return __builtin_convertvector(symbols, vfloat);
}

/* From values on the tones to those under the pilots. Each pilot's first place is its home. */
INLINE int pilot_vector(const track_t *track, int v) {
    return track->numerology->pilots_walk ? v : v - first_row_of(track, v) / LANES;
}

INLINE vfloat under_pilots(const track_t *track, vfloat of_pilot_vector) {
    return track->numerology->pilots_walk ? of_pilot_vector : vsplat(of_pilot_vector[0]);
}

/* What the training's fit predicts of the pilots. */
INLINE vcomplex first_fit(const track_t *track, int v) {
    const vcomplex h = track->term[pilot_vector(track, v)];
    return (vcomplex){under_pilots(track, h.re), under_pilots(track, h.im)};
}

INLINE vfloat time_of(const track_t *track, vfloat symbols) {
    return (symbols + (float)track->gap) * (1 / (float)(track->symbols + track->gap));
}

/* The variance of the phase of a sum of `pairs` products x[n + lag] conj(x[n]), at an SNR of s.
 * Signal times noise cancels between products, except in `ends` of them at each end, each of which
 * adds 1 / 2s. Noise times noise adds 1 / 2s^2 in every product. */
INLINE double phase_variance(double pairs, double ends, double s) {
    return (fmin(ends, pairs) / s + pairs / (2 * s * s)) / (pairs * pairs);
}

/* ofdm.c. So many rows, from the start of a symbol on. */
void KERNEL(demodulate)(const numerology_t *numerology, const window_t *window, int first_symbol,
                        int count, row_t *rows);

/* ofdm.c. The sum over k of tones(k) factor(k) exp(j 2 pi k d / fft_size), for d from 0 up to
 * `delays`, a whole number of vectors, in steps of a half. */
void KERNEL(impulse_response)(const track_t *track, const vcomplex *tones, const vcomplex *factor,
                              int delays, vcomplex *taps);

/* train.c. Fills round 0 from the sender's training rows, and weighs it as well as it can yet. */
void KERNEL(read_training)(const row_t *rows, track_t *track);

/* train.c. Whether the sender is there. If so finds its delay, and adds to `profile`, if given,
 * its energy at each sample from the delay `earliest_delay` on. */
int KERNEL(detect)(track_t *track, float *profile);
size_t KERNEL(detect_scratch)(const track_t *track);

INLINE int earliest_delay(const numerology_t *numerology) { return -3 * numerology->fft_size / 8; }

/* window.c. How many samples later to put the FFT window of a burst of so many symbols. */
int KERNEL(best_shift)(const numerology_t *numerology, const window_t *window, int symbols,
                       const float *profile);

/* train.c. Corrects the delay by up to a quarter of a sample. */
void KERNEL(sharpen_delay)(track_t *track);

/* train.c. Sets the weights of the training and of so many rounds after it. */
void KERNEL(weigh)(const tones_t *noise, int rounds, track_t *track);

/* noise.c. From each column's measured variance, of `samples` samples, to its likely one. Returns
 * the level that columns without interference share. With `graded`, those may differ a little. */
float KERNEL(noise_of_columns)(const tones_t *measured, float samples, int graded, tones_t *noise);

/* noise.c. What the fit leaves of the training and of so many rounds; and the noise from that. */
void KERNEL(add_residual)(const track_t *track, int rounds, evidence_t *evidence);
float KERNEL(weigh_evidence)(const evidence_t *evidence, int graded, tones_t *noise);

/* paths.c. Starts again, with the strongest path alone. */
void KERNEL(first_path)(track_t *track);

/* paths.c. Makes the paths orthonormal again, over the weights of so many rounds more. */
void KERNEL(reweigh_paths)(track_t *track, int rounds);

/* paths.c. Adds the paths that stand out in `count` arrays of weighted residuals, and returns how
 * many. Those have `energy` in `freedom` degrees, and their weights add up to `weight`. */
int KERNEL(add_paths)(track_t *track, const vcomplex *residuals, int count, float weight,
                      float energy, float freedom, vcomplex *scratch);

INLINE int candidate_delays(const numerology_t *numerology) {
    const int wanted = (3 * numerology->prefix / 2 + 15) / MAX_LANES * MAX_LANES + MAX_LANES;
    return lesser(wanted, 3 * numerology->fft_size / 4);
}

/* fading.c. Fits one term to the training alone. */
void KERNEL(fit_training)(track_t *track);

/* offsets.c. The carrier offset that a single training symbol cannot show: from the pilots of
 * the first `count` rows, or with none from its prefix. */
void KERNEL(offset_from_pilots)(const row_t *rows, int count, const tones_t *noise, track_t *track);
void KERNEL(offset_from_prefix)(const window_t *window, track_t *track);

/* offsets.c. Reads the pilots, finds the two offsets, and takes them out. */
void KERNEL(follow_offsets)(const row_t *rows, track_t *track);

/* fading.c. Carries the fit on through the walking pilots, with more terms and paths. */
void KERNEL(fit_fading)(track_t *track);
size_t KERNEL(fading_scratch)(const track_t *track);

/* gain.c. Fits the gain to the residual. */
void KERNEL(follow_gain)(track_t *track);
size_t KERNEL(gain_scratch)(int symbols);

/* track.c. Does the above for each sender that is present, and writes the rows and channels. */
void KERNEL(track)(burst_t *burst, track_t *tracks, const tones_t *training_noise);
