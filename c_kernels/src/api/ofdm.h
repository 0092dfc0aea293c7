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
    int fft_size, prefix, training_symbols, margin, air_format;
} numerology_t;

/* What tells one sender from another. c_kernels/ofdm.py fills it in. */
typedef struct {
    const float *training; /* as sent */
    const float *rotation; /* multiplies the data */
    const float *pilots;   /* a value for each row */
    int pilot_column;      /* its pilots are in this column and the next */
} signature_t;

/* One sender's part of a burst. */
typedef struct {
    numerology_t numerology;
    signature_t signature;
    int senders, turn; /* how many train, and which of them this is */
    int rows;
    const float *grid; /* of which only the data columns are read */
    float *samples;
} sending_t;

typedef struct {
    signature_t signature; /* given */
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
    numerology_t numerology;
    int senders; /* 1 or 2 */
    int rows;
    float *scratch; /* hear_scratch floats */
    float *grid;    /* gets the rows */
    estimate_t arrivals[2];
} burst_t;

/* The subcarrier number of a slot. */
int KERNEL(tone_of_slot)(int slot);

/* Writes the whole burst: training, and the rows with their pilots. At a `gain` of 1 its RMS
 * amplitude is 1. */
void KERNEL(modulate)(const sending_t *burst, double frequency, float gain);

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
