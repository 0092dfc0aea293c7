/* The OFDM kernels. Samples are interleaved I and Q, and frequencies are in cycles a sample.
 *
 * A grid is an array of rows: 64 real parts, then 64 imaginary parts. Columns 0 to 47 are the data
 * tones from lowest to highest, 48 to 51 are the pilots, and the rest are zero. An OFDM symbol
 * holds fft_size / 64 rows, or fewer where a burst has only a part of the band. Each is a comb over
 * all the burst's tones, so that a column of a symbol is a run of neighbours among them. */
#pragma once
#include "../kernel.h"

#define ROW_COLUMNS 64
#define DATA_TONES 48
#define USED_TONES 52
#define MAX_FFT_SIZE 4096
#define MAX_COMBS 64
#define MAX_TONES 3328

/* A symbol's tones in the order in which a pair of pilots visits them (see pilots.h). */
typedef struct {
    float tone[MAX_TONES];   /* the subcarrier's number, or 0 in a place that is only padding */
    int32_t cell[MAX_TONES]; /* where its real part is among a symbol's rows */
    int32_t bin[MAX_TONES];  /* and among the FFT's */
} walk_t;

/* What follows from the FFT size and the burst's tones. `fill_tables` works it out. */
typedef struct {
    float twiddles[2 * MAX_FFT_SIZE];
    float half_sample[2 * MAX_FFT_SIZE]; /* on each bin, an advance by that much */
    int32_t comb_at[MAX_COMBS];          /* the comb in each of the FFT's rows of bins */
    /* For each row of a symbol and each column, as in a walk. */
    float tone[MAX_COMBS][ROW_COLUMNS];
    int32_t bin[MAX_COMBS][ROW_COLUMNS];
    walk_t walks[2];
    float lowest_tone, highest_tone;
} tables_t;

typedef struct {
    int fft_size, prefix;
    int rows_per_symbol;
    int stride; /* from one of its tones to the next */
    int training_symbols;
    int shares_training; /* whether two senders train at once, on alternate combs */
    int pilots_walk;
    int margin; /* samples that the receiver may read before and after where a burst is due */
    const tables_t *tables;
} numerology_t;

/* What tells one sender from another. c_kernels/ofdm.py fills it in. */
typedef struct {
    const float *training; /* the rows of its training symbols */
    const float *rotation; /* a row that multiplies each of the others */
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
    float *channels; /* the data tones of each row, `rotation` included */
} estimate_t;

typedef struct {
    numerology_t numerology;
    int senders; /* 1 or 2 */
    int rows;
    float *scratch; /* hear_scratch floats */
    float *grid;    /* gets the rows */
    estimate_t arrivals[2];
} burst_t;

/* The subcarrier number of a column, in one of the `combs` rows of a whole band's symbol. */
int KERNEL(tone_of)(int combs, int comb, int column);

/* `tones` are the subcarrier numbers of the `combs` rows of a symbol, from lowest to highest. */
void KERNEL(fill_tables)(int fft_size, int combs, const int32_t *tones, tables_t *tables);

/* Writes the whole burst: training, and the rows with their pilots. At a `gain` of 1 its RMS
 * amplitude is 1. */
void KERNEL(modulate)(const sending_t *burst, double frequency, float gain);

/* score[lag] is the squared correlation coefficient of `pattern` with samples[lag...], 0 to 1. */
void KERNEL(correlate)(const float *samples, int lags, const float *pattern, int length,
                       float *score);

size_t KERNEL(hear_scratch)(const numerology_t *numerology, int rows);

/* Detects and estimates each sender of a burst near `frequency`, and returns how many there are.
 * `samples` starts a margin before the burst is due. The rows and the channels are scaled, tone
 * by tone, so that the noise has a variance of 1. */
int KERNEL(hear)(burst_t *burst, const float *samples, double frequency);

/* Moves each column's channel `share` of the way to what the residual and the sent points imply. */
void KERNEL(refine)(const float *residual, const float *points, int rows, float share,
                    float *channels);
