/* The receiver's front end: who is there, when, at what frequency, and through what channel. */
#include "estimate.h"

/* Noise alone passes this about once in a million tries; a sender at -7 dB nearly always does. */
#define DETECTION 20
/* The strongest path is put this far into the prefix, which leaves a little more room for echoes,
 * unless that would put another sender's more than SAFE_SPREAD away. */
#define TARGET_DELAY 7.5
#define SAFE_SPREAD 4.5
#define MAX_SHIFT (MARGIN - PREFIX / 2)

INLINE int detected(const training_t *found) {
    return found->detection > DETECTION && found->detection < INFINITY && found->power > 0;
}

INLINE double clamp(double value, double one, double other) {
    return fmax(fmin(one, other), fmin(fmax(one, other), value));
}

/* Demodulates the training and `data_symbols` more, with the FFT window `shift` samples late. */
static int train_all(burst_t *burst, const float *samples, int shift, double frequency,
                     int data_symbols, training_t *found) {
    int present = 0;
    KERNEL(demodulate)(samples + 2 * (MARGIN + PREFIX / 2 + shift),
                       burst->senders * TRAINING_SYMBOLS + data_symbols, frequency, burst->grid);
    for (int s = 0; s < burst->senders; s++) {
        estimate_t *arrival = burst->arrivals + s;
        KERNEL(train)((const row_t *)burst->grid + s * TRAINING_SYMBOLS,
                      (const row_t *)arrival->reference, found + s);
        present += arrival->present = detected(found + s);
    }
    return present;
}

/* A strong sender's errors would spill over a weak one's tones, so the window and the frequency
 * follow the stronger. Returns the window's shift. */
static int align(const training_t *found, int senders, double *frequency) {
    double cfo = 0, weight = 0, strongest = 0, centre = 0, first = INFINITY, last = -INFINITY;
    for (const training_t *f = found; f < found + senders; f++) {
        if (!detected(f)) continue;
        cfo += (double)f->cfo * f->detection, weight += f->detection;
        first = fmin(first, f->delay), last = fmax(last, f->delay);
        if (f->power > strongest) strongest = f->power, centre = f->delay;
    }
    *frequency += cfo / weight / (TAU * SYMBOL);
    centre = clamp(centre, last - SAFE_SPREAD, first + SAFE_SPREAD);
    return (int)lround(clamp(centre - TARGET_DELAY, -MAX_SHIFT, MAX_SHIFT));
}

int KERNEL(hear)(burst_t *burst, const float *samples, double frequency) {
    const int senders = burst->senders, training_rows = senders * TRAINING_SYMBOLS;
    training_t found[2];
    if (!train_all(burst, samples, 0, frequency, 0, found)) return 0;
    int shift = align(found, senders, &frequency);
    int present = train_all(burst, samples, shift, frequency, burst->data_symbols, found);
    double noise = ((double)found[0].noise + found[senders - 1].noise) / 2;
    for (int s = 0; s < senders; s++) {
        estimate_t *arrival = burst->arrivals + s;
        if (!arrival->present) continue;
        KERNEL(smooth)(burst->basis, found + s);
        arrival->order = found[s].order;
        arrival->noise = isfinite(noise) ? noise : found[s].noise;
        arrival->snr_db = 10 * log10(found[s].power / arrival->noise);
        arrival->delay_samples = found[s].delay + shift - PREFIX / 2;
        arrival->frequency = frequency + found[s].cfo / (TAU * SYMBOL);
        double gap = training_rows - s * TRAINING_SYMBOLS - (TRAINING_SYMBOLS - 1) / 2.0;
        if (burst->data_symbols)
            KERNEL(track)((const row_t *)burst->grid + training_rows, burst->data_symbols,
                          found + s, gap, burst->scratch, arrival);
    }
    return present;
}
