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
#define MARGIN 32 /* samples that the receiver may read before and after where a burst is due */
#define MAX_TERMS 12 /* of the polynomial that follows a tone through a burst */

typedef struct {
    /* Given: the sender's signature. Its pilots are in slot `pilot_slot` and the next. */
    const float *reference; /* the training rows, as sent */
    const float *rotation;  /* a row that multiplies each data row */
    const float *pilots;    /* a value for each data symbol */
    int pilot_slot;
    /* Found, if `present`. */
    int present;
    int paths, terms; /* what describes the channel: 1 and 1 if it is flat and still */
    double snr_db;
    double level_dbfs; /* its RMS at the converter, relative to full scale */
    double error;      /* of `channels`, as a share of the noise */
    double delay_samples; /* after the burst was due */
    double frequency;
    float *channels; /* the data tones of a row for each data symbol, `rotation` included */
} estimate_t;

typedef struct {
    int senders; /* 1 or 2, which train in turn */
    int data_symbols;
    int walking; /* whether the pilots walk, as in air format 2 */
    float *scratch; /* hear_scratch(data_symbols) floats */
    float *grid;    /* gets the training rows and then the data rows */
    estimate_t arrivals[2];
} burst_t;

/* The subcarrier number of a slot. */
int KERNEL(tone_of_slot)(int slot);

/* Multiplies each row by the row `weights`, and writes PREFIX + FFT_SIZE samples for it. From
 * the row `first_walking` on, the pilots walk (see pilots.h). */
void KERNEL(modulate)(const float *grid, int symbols, int first_walking, const float *weights,
                      float *samples, double frequency);

/* `samples` starts at the first FFT window. Removes DC, then `frequency`. */
void KERNEL(demodulate)(const float *samples, int symbols, double frequency, float *grid);

/* score[lag] is the squared correlation coefficient of `pattern` with samples[lag...], 0 to 1. */
void KERNEL(correlate)(const float *samples, int lags, const float *pattern, float *score);

size_t KERNEL(hear_scratch)(int data_symbols);

/* Detects and estimates each sender of a burst near `frequency`, and returns how many there are.
 * `samples` starts MARGIN before the burst is due. The data rows and the channels are scaled, tone
 * by tone, so that the noise has a variance of 1. */
int KERNEL(hear)(burst_t *burst, const float *samples, double frequency);

/* Moves each tone's channel `share` of the way to what the residual and the sent points imply. */
void KERNEL(refine)(const float *residual, const float *points, int symbols, float share,
                    float *channels);
