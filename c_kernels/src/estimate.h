/* The estimators behind KERNEL(hear), in the order in which it uses them.
 *
 * A sender's channel on tone k in data symbol n is taken to be
 *
 *     gain(n) exp(j (cfo + sfo k) (n + gap)) sum over l of term_l(k) p_l(n)
 *
 * cfo and sfo are the carrier and sampling frequency offsets. The p_l are polynomials in time,
 * which follow moving multipath; each term is a sum of a few paths across the tones; and the gain
 * takes what is too quick for that and common to all tones, such as phase noise. */
#pragma once

#include "pilots.h"

typedef struct {
    row_t channel;   /* the mean over the training, unsmoothed */
    tones_t scatter; /* the variance of the training about that mean */
    float power;     /* of the channel, averaged over the tones */
    float noise;     /* on one tone */
    float delay;     /* of the strongest path, in samples after the start of the FFT window */
    float cfo;       /* in radians a symbol */
    float detection; /* that path's energy over the noise: about 5 where nobody sent */
} training_t;

/* One sender's two pilots through a burst, and what has been fitted to them. */
typedef struct {
    int symbols;
    int rounds; /* of the walk, of which the last may be cut short */
    walk_t walk;
    double gap; /* symbols from the training's middle to the first data symbol */
    double cfo, sfo;
    row_t *seen;              /* for each round, the channel as the pilots show it, in walk order */
    float *gain_re, *gain_im; /* for each symbol; series_length of them */
    int terms, paths;
    ALIGNED row_t term[MAX_TERMS];
    /* norm[l + 1] p_{l+1}(x) = (x - centre[l]) p_l(x) - norm[l] p_{l-1}(x), where x = time_of(n)
     * and p_0 = 1 / norm[0]. */
    float centre[MAX_TERMS], norm[MAX_TERMS];
} track_t;

/* A pilot has twice the energy of a training symbol's tone. */
#define PILOT_ENERGY 2.0f

/* A pilot's SNR on each tone, for each unit of the channel's energy, in walk order. */
INLINE void pilot_precision(const track_t *track, const tones_t *noise, tones_t *precision) {
    tones_t by_slot = {0};
    for (int k = 0; k < USED_TONES; k += LANES)
        vstore(by_slot.at + k, vwhere(vused(k), PILOT_ENERGY / vload(noise->at + k)));
    reorder(by_slot.at, track->walk.slot, precision->at);
}

INLINE int rounds_in(int symbols) { return (symbols + WALK - 1) / WALK; }

/* The floats in a series with a value for each symbol. Vectors go through it a round at a time,
 * and those of the last round may overhang. */
INLINE size_t series_length(int symbols) {
    return ((size_t)symbols + HALF_ROW + 2 * MAX_LANES) / MAX_LANES * MAX_LANES;
}

/* The data symbol of place k in a round's row. */
INLINE int symbol_at(int round, int k) { return round * WALK + k % HALF_ROW; }

/* Which of the places from k on in a round's row hold a pilot. */
INLINE vint vvisited(const track_t *track, int round, int k) {
    const int left = track->symbols - round * WALK;
    return vcount(k % HALF_ROW) < (float)(left < WALK ? left : WALK);
}

INLINE void reset_gain(track_t *track) {
    for (size_t n = 0; n < series_length(track->symbols); n += LANES)
        vstore(track->gain_re + n, vsplat(1)), vstore(track->gain_im + n, vsplat(0));
}

INLINE vcomplex vgain(const track_t *track, int n) {
    return (vcomplex){vload(track->gain_re + n), vload(track->gain_im + n)};
}

/* Of the data symbols from n on. */
INLINE vfloat time_of(const track_t *track, int n) {
    return (vcount(n) + (float)track->gap) * (1 / (float)(track->symbols + track->gap));
}

/* Each p_l at the data symbols from n on. */
INLINE void polynomials_at(const track_t *track, int n, vfloat *p) {
    const vfloat x = time_of(track, n);
    p[0] = vsplat(1 / track->norm[0]);
    for (int l = 0; l + 1 < track->terms; l++) {
        const vfloat before = l ? track->norm[l] * p[l - 1] : vsplat(0);
        p[l + 1] = ((x - track->centre[l]) * p[l] - before) * (1 / track->norm[l + 1]);
    }
}

/* ofdm.c. As `demodulate`, from the symbol `first` on. */
void KERNEL(demodulate_from)(const float *samples, int first, int symbols, double complex mean,
                             double frequency, float *grid);

/* ofdm.c. taps[d] is the sum over the tones k of row(k) factor(k) exp(j 2 pi k d / FFT_SIZE). */
void KERNEL(impulse_response)(const row_t *row, const row_t *factor, row_t *taps);

/* train.c. `weight`, at most 1, says how far each tone is to be trusted. */
void KERNEL(train)(const row_t *rows, const row_t *reference, const tones_t *weight,
                   training_t *found);

/* train.c. The energy at each delay, in whole samples from the start of the FFT window. */
void KERNEL(delay_profile)(const training_t *found, const tones_t *weight, tones_t *profile);

/* noise.c. From each tone's measured variance, of `samples` samples, to its likely one. Returns
 * the level that tones without interference share. With `graded`, those may differ a little too. */
float KERNEL(noise_of_tones)(const tones_t *measured, float samples, int graded, tones_t *noise);

/* fading.c. A first fit, of one term to the training alone; `smooth` across the tones. */
void KERNEL(fit_training)(const training_t *found, const tones_t *noise, int smooth,
                          track_t *track);

/* offsets.c. Reads the pilots from the data rows, finds the two offsets, and takes them out. */
void KERNEL(follow_offsets)(const row_t *rows, const estimate_t *sender, const training_t *found,
                            const tones_t *noise, float *scratch, track_t *track);
size_t KERNEL(offsets_scratch)(int symbols);

/* fading.c. Fits the terms to the training, and to the walking pilots over the gain. */
void KERNEL(fit_fading)(const training_t *found, const tones_t *noise, float *scratch,
                        track_t *track);
size_t KERNEL(fading_scratch)(int symbols);

/* paths.c. Keeps of each row what paths can explain, and returns their number. The strongest is
 * at `delay`. */
int KERNEL(keep_paths)(row_t *rows, int count, const tones_t *noise, float delay);

/* gain.c. Fits the gain, and adds each pilot's remaining error to its tone's `residual`. */
void KERNEL(follow_gain)(const tones_t *noise, float *scratch, track_t *track, tones_t *residual);
size_t KERNEL(gain_scratch)(int symbols);

/* track.c. Does the above for each sender that is present, and writes its channels. */
void KERNEL(track)(burst_t *burst, const training_t *found, const tones_t *training_noise);
