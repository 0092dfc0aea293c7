/* One SNR for a channel whose tones differ. common/fec/effective_snr.py has the mathematics.
 *
 * `snrs` is linear, as [moments][senders][tones]. Each moment gives a row of `orders` + 2 values in
 * dB: the weaker sender's effective SNR for each modulation, the mean gap between the first
 * sender's tones and the last's, and the standard deviation of a sender's tones. */
#pragma once
#include "../kernel.h"

#define MAX_SUMMARISED_TONES 64

/* For a convolutional code, with each modulation's beta. */
void KERNEL(summarise_by_error_events)(const float *snrs, int moments, int senders, int tones,
                                       const double *betas, int orders, double *rows);

/* For a code near capacity. `information` is [orders][points]: each modulation's at SNRs that rise
 * by 1 dB from `lowest_db`. It rises until it is as good as perfect, and then stays level. */
void KERNEL(summarise_by_information)(const float *snrs, int moments, int senders, int tones,
                                      const double *information, int orders, int points,
                                      double lowest_db, double *rows);
