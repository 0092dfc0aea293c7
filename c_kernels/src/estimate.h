/* The estimators behind KERNEL(hear), in the order in which it uses them.
 *
 * A sender's channel on tone k in data symbol n is taken to be
 *
 *     gain(n) exp(j (cfo + sfo k) (n + gap)) sum over l of term_l(k) p_l(n)
 *
 * cfo and sfo are the carrier and sampling frequency offsets. The p_l are polynomials in time, which
 * follow moving multipath; each term is a sum of a few paths across the tones; and the gain takes
 * what is too quick for that and common to all tones, such as phase noise. */
#pragma once

#include "pilots.h"

/* A value for each slot of a row, and zero in those that are unused. */
typedef struct {
    float at[FFT_SIZE];
} tones_t;

typedef struct {
    row_t channel;   /* the mean over the training, unsmoothed */
    tones_t scatter; /* the variance of the training about that mean */
    tones_t profile; /* the energy at each delay, in whole samples from the start of the FFT window */
    float power;     /* of the channel, averaged over the tones */
    float noise;     /* on one tone */
    float delay;     /* of the strongest path, in samples after the start of the FFT window */
    float cfo;       /* in radians a symbol */
    float detection; /* that path's energy over the noise: about 5 where nobody sent */
} training_t;

/* One sender's two pilots through a burst, and what has been fitted to them. */
typedef struct {
    int symbols, walking;
    int first_pilot; /* its pilots are this one of the walk's, and the next */
    const walk_t *walk;
    double gap; /* symbols from the training's middle to the first data symbol */
    double cfo, sfo;
    float *re[2], *im[2]; /* for each symbol, the channel as that pilot shows it */
    float *gain_re, *gain_im;
    int terms, paths;
    row_t term[MAX_TERMS];
    /* norm[l + 1] p_{l+1}(x) = (x - centre[l]) p_l(x) - norm[l] p_{l-1}(x), with p_0 = 1 / norm[0],
     * where x = time_of(n). */
    float centre[MAX_TERMS], norm[MAX_TERMS];
} track_t;

/* A pilot has twice the energy of a training symbol's tone. */
#define PILOT_ENERGY 2.0f

INLINE int slot_seen(const track_t *track, int pilot, int n) {
    return track->walk->slot[n % WALK][track->first_pilot + pilot];
}

INLINE float time_of(const track_t *track, double n) {
    return (float)((n + track->gap) / (track->symbols + track->gap));
}

/* Each p_l at data symbol n. */
INLINE void polynomials_at(const track_t *track, int n, float *p) {
    const float x = time_of(track, n);
    p[0] = 1 / track->norm[0];
    for (int l = 0; l + 1 < track->terms; l++) {
        float before = l ? track->norm[l] * p[l - 1] : 0;
        p[l + 1] = ((x - track->centre[l]) * p[l] - before) / track->norm[l + 1];
    }
}

/* train.c. `weight`, at most 1, says how far each tone is to be trusted. */
void KERNEL(train)(const row_t *rows, const row_t *reference, const tones_t *weight,
                   training_t *found);

/* noise.c. From each tone's measured variance, of `samples` samples, to its likely one. Returns
 * the level that tones without interference share. With `graded`, those may differ a little too. */
float KERNEL(noise_of_tones)(const tones_t *measured, float samples, int graded, tones_t *noise);

/* offsets.c. Reads the pilots from the data rows, finds the two offsets, and takes them out. */
void KERNEL(follow_offsets)(const row_t *rows, const estimate_t *sender, const training_t *found,
                            const tones_t *noise, float *scratch, track_t *track);

/* fading.c. Fits the terms to the training, and with `use_pilots` to those over the gain. */
void KERNEL(fit_fading)(const training_t *found, const tones_t *noise, int use_pilots,
                        float *scratch, track_t *track);

/* paths.c. Keeps of each row, whose noise is white with variance 1, what paths can explain, and
 * returns their number. A path at the first of them, `delay`, has the gain `whitening` on a tone. */
int KERNEL(keep_paths)(row_t *rows, int count, const tones_t *whitening, float delay);

/* gain.c. Fits the gain, and adds each pilot's remaining error to its tone's `residual`. */
void KERNEL(follow_gain)(const tones_t *noise, float *scratch, track_t *track, tones_t *residual);

/* track.c. Does the above for each sender that is present, and writes its channels. */
void KERNEL(track)(burst_t *burst, const training_t *found, const tones_t *training_noise);
