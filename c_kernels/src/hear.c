/* The receiver's front end: who is there, when, at what frequency, and through what channel. */
#include "estimate.h"

/* Noise alone passes this about once in a million tries; a sender at -7 dB nearly always does. */
#define DETECTION 20
#define MAX_SHIFT (MARGIN - PREFIX / 2)
/* The middle of the delays that the prefix covers. */
#define CENTRE_DELAY 7.5f
/* A path between two samples rings to both sides, so it needs this much room inside the prefix. */
#define RINGING_SAMPLES 1.0f

INLINE int detected(const training_t *found) {
    return found->detection > DETECTION && found->detection < INFINITY && found->power > 0;
}

INLINE int train_all(burst_t *burst, const row_t *rows, const tones_t *weight, training_t *found) {
    int present = 0;
    for (int s = 0; s < burst->senders; s++) {
        estimate_t *sender = burst->arrivals + s;
        KERNEL(train)(rows + s * TRAINING_SYMBOLS,
                      (const row_t *)sender->signature.training, weight, found + s);
        present += sender->present = detected(found + s);
    }
    return present;
}

/* The noise that the data will meet, and each tone's weight. Returns whether those are unequal. */
INLINE int weigh_tones(const training_t *found, int senders, tones_t *noise, tones_t *weight) {
    const training_t *first = found, *last = found + senders - 1;
    if (!isfinite(first->noise)) first = last;
    if (!isfinite(last->noise)) last = first;
    /* Each sender's distortion shows in its own training alone, but the data has both. */
    const float mean = (first->noise + last->noise) / 2;
    const float both = fmaxf(1, 0.85f * fmaxf(first->noise, last->noise) / mean);
    tones_t measured;
    for (int k = 0; k < USED_TONES; k += LANES) {
        const vfloat sum = vload(first->scatter.at + k) + vload(last->scatter.at + k);
        vstore(measured.at + k, both / 2 * sum);
    }
    const float samples = (float)(first == last ? 1 : 2) * (TRAINING_SYMBOLS - 1);
    const float level = KERNEL(noise_of_tones)(&measured, samples, 0, noise);
    vfloat unequal = {0};
    for (int k = 0; k < USED_TONES; k += LANES) {
        const vfloat own = vload(noise->at + k);
        vstore(weight->at + k, vchoose(own > level, level / own, vwhere(vused(k), vsplat(1))));
        unequal += vwhere(own > level, vsplat(1));
    }
    return vsum(unequal) > 0;
}

/* How late to put the FFT window so that the least energy falls outside the prefix. Where there is
 * room to spare, a slight pull centres the paths. */
INLINE int best_shift(const training_t *found, int senders, const tones_t *weight) {
    ALIGNED float merit[FFT_SIZE];
    for (int i = 0; i < FFT_SIZE; i += LANES)
        vstore(merit + i, vwhere(vcount(i) > 2 * MAX_SHIFT, vsplat(-INFINITY)));
    for (const training_t *f = found; f < found + senders; f++) {
        if (!detected(f)) continue;
        tones_t profile;
        KERNEL(delay_profile)(f, weight, &profile);
        const int strongest = (int)lroundf(f->delay);
        for (int delay = strongest - PREFIX; delay < strongest + 2 * PREFIX; delay++) {
            const float energy = profile.at[delay & (FFT_SIZE - 1)];
            for (int i = 0; i <= 2 * MAX_SHIFT && energy > 0; i += LANES) {
                const vfloat distance = vabs(vcount(i - MAX_SHIFT - delay) + CENTRE_DELAY);
                const vfloat outside = distance - (CENTRE_DELAY - RINGING_SAMPLES);
                const vfloat cost = vwhere(outside > 0, outside) + 2e-4f * distance * distance;
                vstore(merit + i, vload(merit + i) - energy * cost);
            }
        }
    }
    /* The shift decides which samples are read, so not even an overflow may take it further. */
    const int best = place_of_greatest(merit, FFT_SIZE);
    return best <= 2 * MAX_SHIFT && merit[best] > merit[MAX_SHIFT] ? best - MAX_SHIFT : 0;
}

/* A strong sender's error would spill over a weak one's tones, so the stronger counts for more. */
INLINE double common_frequency(const training_t *found, int senders) {
    double cfo = 0, weight = 0;
    for (const training_t *f = found; f < found + senders; f++)
        if (detected(f)) cfo += (double)f->cfo * f->detection, weight += f->detection;
    return cfo / weight / (TAU * SYMBOL);
}

int KERNEL(hear)(burst_t *burst, const float *samples, double frequency) {
    const int senders = burst->senders, training_rows = senders * TRAINING_SYMBOLS;
    const float *on_time = samples + 2 * (MARGIN + PREFIX / 2);
    training_t found[2];
    ALIGNED row_t rows[2 * TRAINING_SYMBOLS] = {0};
    tones_t noise, weight = {0};
    for (int k = 0; k < USED_TONES; k++) weight.at[k] = 1;
    KERNEL(demodulate)(on_time, training_rows, frequency, rows->re);
    int present = train_all(burst, rows, &weight, found);
    if (weigh_tones(found, senders, &noise, &weight)) present = train_all(burst, rows, &weight, found);
    if (!present) return 0;

    const int shift = best_shift(found, senders, &weight);
    frequency += common_frequency(found, senders);
    const float *first = on_time + 2 * shift;
    const double complex dc = mean_of(first, (size_t)(training_rows + burst->rows) * SYMBOL - PREFIX);
    KERNEL(demodulate_from)(first, 0, training_rows, dc, frequency, rows->re);
    KERNEL(demodulate_from)(first, training_rows, burst->rows, dc, frequency, burst->grid);
    if (!(present = train_all(burst, rows, &weight, found))) return 0;
    weigh_tones(found, senders, &noise, &weight);
    if (burst->rows) KERNEL(track)(burst, found, &noise);

    const double mean_noise = ((double)found[0].noise + found[senders - 1].noise) / 2;
    for (int s = 0; s < senders; s++) {
        estimate_t *sender = burst->arrivals + s;
        if (!sender->present) continue;
        const double power = found[s].power;
        sender->snr_db = 10 * log10(power / (isfinite(mean_noise) ? mean_noise : found[s].noise));
        sender->level_dbfs = 10 * log10(power * USED_TONES / (FFT_SIZE * FFT_SIZE));
        sender->delay_samples = found[s].delay + shift - PREFIX / 2;
        sender->frequency = frequency + found[s].cfo / (TAU * SYMBOL);
    }
    return present;
}
