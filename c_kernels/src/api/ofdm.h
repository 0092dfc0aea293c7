/* The OFDM kernels. Samples are interleaved I and Q. A grid is an array of rows, one for each
 * symbol: 64 real parts, then 64 imaginary parts. In a row, slots 0 to 47 are the data tones from
 * lowest to highest, 48 to 51 are the pilots, and the rest are zero. Frequencies are in cycles a
 * sample. */
#pragma once
#include "../kernel.h"

#define FFT_SIZE 64
#define PREFIX 16
#define DATA_TONES 48
#define USED_TONES 52
#define TRAINING_SYMBOLS 4

typedef struct {
    float power;     /* of the channel, averaged over the tones */
    float noise;     /* on one tone */
    float delay;     /* of the strongest path, in samples after the start of the FFT window */
    float turn;      /* radians a symbol */
    float detection; /* that path's energy over the noise: about 5 where nobody sent */
    int order;       /* coefficients that the smoothed channel keeps */
} training_t;

/* The subcarrier number of a slot. */
int KERNEL(tone_of_slot)(int slot);

/* Multiplies each row by the row `weights`, and writes PREFIX + FFT_SIZE samples for it. */
void KERNEL(modulate)(const float *grid, int symbols, const float *weights, double frequency,
                      float *samples);

/* `samples` starts at the first FFT window. Removes DC, then `frequency`. */
void KERNEL(demodulate)(const float *samples, int symbols, double frequency, float *grid);

/* score[lag] is the squared correlation coefficient of `pattern` with samples[lag...], 0 to 1. */
void KERNEL(correlate)(const float *samples, int lags, const float *pattern, float *score);

/* Estimates one sender from its training rows. `basis` holds USED_TONES orthonormal real vectors
 * of 64 slots, smoothest first. */
void KERNEL(train)(const float *grid, const float *reference, const float *basis, float *channel,
                   training_t *found);

/* Follows the sender's pilots, in slots `pilot_slot` and the next, and writes its channel times
 * `rotation` for each data symbol. The first of those is `gap` symbols after the training's
 * middle. `scratch` holds 4 floats a symbol. */
void KERNEL(track)(const float *grid, int symbols, const float *pilots, int pilot_slot,
                   const float *channel, const float *rotation, const training_t *found,
                   float gap, float *scratch, float *channels);

/* Moves each tone's channel `share` of the way to what the residual and the sent points imply. */
void KERNEL(refine)(const float *residual, const float *points, int symbols, float share,
                    float *channels);
