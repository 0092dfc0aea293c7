/* Carries each sender's channel, and each tone's noise, from the training through the burst. */
#include "estimate.h"

#define TRACK_ARRAYS 6
/* Where the pilots show this much more noise than a fit assumed, it has fitted some of that. */
#define REFIT_RATIO 1.3f

size_t KERNEL(hear_scratch)(int data_symbols) {
    /* Two tracks; then the larger of what the fading and the gain need, with their margins. */
    return (size_t)data_symbols * (2 * TRACK_ARRAYS + (MAX_TERMS + 4) * FFT_SIZE / WALK + 1) + 8192;
}

INLINE float mean_of_tones(const tones_t *tones) {
    float sum = 0;
    for (int k = 0; k < USED_TONES; k++) sum += tones->at[k];
    return sum / USED_TONES;
}

INLINE void start_track(const burst_t *burst, int s, const walk_t *walk, track_t *track) {
    const int symbols = burst->data_symbols;
    float *arrays = burst->scratch + (size_t)s * TRACK_ARRAYS * (size_t)symbols;
    track->symbols = symbols, track->walking = burst->walking, track->walk = walk;
    track->first_pilot = burst->arrivals[s].pilot_slot - DATA_TONES;
    track->gap = (burst->senders - s) * TRAINING_SYMBOLS - (TRAINING_SYMBOLS - 1) / 2.0;
    for (int i = 0; i < 2; i++)
        track->re[i] = arrays + 2 * i * symbols, track->im[i] = arrays + (2 * i + 1) * symbols;
    track->gain_re = arrays + 4 * symbols, track->gain_im = arrays + 5 * symbols;
    for (int n = 0; n < symbols; n++) track->gain_re[n] = 1, track->gain_im[n] = 0;
}

/* A pair of pilots that nobody sends shows the noise as it is. */
INLINE void add_silence(const row_t *rows, int symbols, const walk_t *walk, int first_pilot,
                        tones_t *sum) {
    for (int n = 0; n < symbols; n++) {
        for (int i = 0; i < 2; i++) {
            const int slot = walk->slot[n % WALK][first_pilot + i];
            sum->at[slot] += (float)energy(get(rows + n, slot));
        }
    }
}

/* Pools the training's noise with what the pilots leave. A fit uses up one visit for each of its
 * coefficients, and the gain's share of the error is small enough to leave out. */
INLINE void pool_noise(const burst_t *burst, const track_t *tracks, const tones_t *training_noise,
                       const tones_t *residual, tones_t *noise) {
    const float prior = (float)burst->senders * (TRAINING_SYMBOLS - 1);
    float visits = (float)burst->data_symbols * PILOTS / USED_TONES;
    const float pilots_share = visits / (visits + TRAINING_SYMBOLS);
    for (int s = 0; s < burst->senders; s++)
        if (burst->arrivals[s].present)
            visits -= pilots_share * (float)(tracks[s].paths * tracks[s].terms) / USED_TONES;
    tones_t measured;
    for (int k = 0; k < USED_TONES; k++)
        measured.at[k] = (prior * training_noise->at[k] + residual->at[k]) / (prior + visits);
    KERNEL(noise_of_tones)(&measured, prior + visits, 1, noise);
}

/* One round of fitting every sender. `noise` is what it assumes, and then what it has found. */
INLINE void fit(const burst_t *burst, const training_t *found, const tones_t *training_noise,
                const tones_t *silence, float *scratch, track_t *tracks, tones_t *noise) {
    tones_t residual = *silence;
    for (int s = 0; s < burst->senders; s++) {
        if (!burst->arrivals[s].present) continue;
        if (burst->walking) KERNEL(fit_fading)(found + s, noise, 1, scratch, tracks + s);
        KERNEL(follow_gain)(noise, scratch, tracks + s, &residual);
    }
    if (burst->walking && burst->data_symbols >= WALK / 2)
        pool_noise(burst, tracks, training_noise, &residual, noise);
}

INLINE void write_channels(const track_t *track, const tones_t *scale, estimate_t *sender) {
    row_t *channels = (row_t *)sender->channels, ramp, step;
    phase_ramp(track->sfo * track->gap, &ramp);
    phase_ramp(track->sfo, &step);
    for (int k = 0; k < USED_TONES; k += LANES) {
        vcomplex rotated = vtimes(vget(&ramp, k), vget((const row_t *)sender->rotation, k));
        vput(&ramp, k, vscale(rotated, vload(scale->at + k)));
    }
    double complex carrier = phasor(track->cfo * track->gap), carrier_step = phasor(track->cfo);
    for (int n = 0; n < track->symbols; n++, carrier = times(carrier, carrier_step)) {
        float p[MAX_TERMS];
        polynomials_at(track, n, p);
        const double complex gain = __builtin_complex((double)track->gain_re[n], (double)track->gain_im[n]);
        const vcomplex common = vspread(times(gain, carrier));
        for (int k = 0; k < USED_TONES; k += LANES) {
            vcomplex sum = {0};
            for (int l = 0; l < track->terms; l++) sum = vadd(sum, vscale(vget(track->term + l, k), vsplat(p[l])));
            vput(channels + n, k, vtimes(vtimes(sum, common), vget(&ramp, k)));
            vput(&ramp, k, vtimes(vget(&ramp, k), vget(&step, k)));
        }
        if (track->walking) swap_pilots(track->walk->slot[n % WALK], channels + n);
    }
    const double seen = USED_TONES * TRAINING_SYMBOLS + (track->walking ? 2 * PILOT_ENERGY * track->symbols : 0);
    sender->paths = track->paths, sender->terms = track->terms;
    sender->error = track->paths * track->terms / seen;
}

void KERNEL(track)(burst_t *burst, const training_t *found, const tones_t *training_noise) {
    const int symbols = burst->data_symbols;
    row_t *rows = (row_t *)burst->grid + burst->senders * TRAINING_SYMBOLS;
    float *scratch = burst->scratch + 2 * TRACK_ARRAYS * (size_t)symbols;
    tones_t noise = *training_noise, silence = {0}, scale = {0};
    track_t tracks[2];
    walk_t walk;
    int is_sent[2] = {0, 0};
    plan_walk(burst->walking, &walk);
    for (int s = 0; s < burst->senders; s++) {
        if (!burst->arrivals[s].present) continue;
        start_track(burst, s, &walk, tracks + s);
        is_sent[tracks[s].first_pilot / 2] = 1;
        KERNEL(fit_fading)(found + s, &noise, 0, scratch, tracks + s);
        KERNEL(follow_offsets)(rows, burst->arrivals + s, found + s, &noise, scratch, tracks + s);
    }
    for (int pair = 0; pair < 2; pair++)
        if (!is_sent[pair]) add_silence(rows, symbols, &walk, 2 * pair, &silence);
    fit(burst, found, training_noise, &silence, scratch, tracks, &noise);
    if (mean_of_tones(&noise) > REFIT_RATIO * mean_of_tones(training_noise))
        fit(burst, found, training_noise, &silence, scratch, tracks, &noise);

    for (int k = 0; k < USED_TONES; k++) scale.at[k] = 1 / sqrtf(noise.at[k]);
    for (int s = 0; s < burst->senders; s++)
        if (burst->arrivals[s].present) write_channels(tracks + s, &scale, burst->arrivals + s);
    for (int n = 0; n < symbols; n++)
        for (int k = 0; k < USED_TONES; k += LANES)
            vput(rows + n, k, vscale(vget(rows + n, k), vload(scale.at + k)));
    for (int n = 0; n < symbols && burst->walking; n++) swap_pilots(walk.slot[n % WALK], rows + n);
}
