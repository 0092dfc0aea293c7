/* The two estimators behind KERNEL(hear). */
#pragma once

#include "grid.h"

typedef struct {
    row_t channel;
    float power;     /* of the channel, averaged over the tones */
    float noise;     /* on one tone */
    float delay;     /* of the strongest path, in samples after the start of the FFT window */
    float cfo;       /* carrier frequency offset, in radians a symbol */
    float detection; /* that path's energy over the noise: about 5 where nobody sent */
    int order;       /* coefficients that the smoothed channel keeps */
} training_t;

/* Fills in all but the channel and its order, and leaves the unsmoothed channel in their place. */
void KERNEL(train)(const row_t *rows, const row_t *reference, training_t *found);

void KERNEL(smooth)(const float *basis, training_t *found);

/* Follows the pilots through the data rows, of which the first is `gap` symbols after the
 * training's middle, and writes the arrival's channels. */
void KERNEL(track)(const row_t *rows, int symbols, const training_t *found, double gap,
                   float *scratch, const estimate_t *arrival);
