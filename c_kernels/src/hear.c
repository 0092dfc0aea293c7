/* The receiver's front end: who is there, when, at what frequency, and through what channel. */
#include "estimate.h"

#define CACHE_LINE 64
/* The symbols whose pilots give a first carrier offset, where the training is a single one. */
#define HEAD_SYMBOLS 6
/* An offset is worth demodulating again if its leakage between tones is this share of the noise. */
#define HARMFUL_LEAKAGE 0.03

/* Hands out the scratch memory. From address 0, it measures how much that must be. */
INLINE void *take(uintptr_t *next, size_t floats) {
    const uintptr_t start = (*next + CACHE_LINE - 1) / CACHE_LINE * CACHE_LINE;
    *next = start + floats * sizeof(float);
    return (void *)start;
}

INLINE size_t larger(size_t a, size_t b) { return a > b ? a : b; }

INLINE void size_track(const numerology_t *numerology, int rows, uintptr_t *next, track_t *track) {
    const int combs = combs_of(numerology), symbols = (rows + combs - 1) / combs;
    const int rounds = (symbols + WALK - 1) / WALK, delays = candidate_delays(numerology);
    const size_t tones = 2 * (size_t)half_places(combs), seen = (size_t)(1 + rounds) * tones;
    const size_t candidates = 2 * (size_t)delays;
    *track = (track_t){.numerology = numerology, .combs = combs, .vectors = (int)tones / LANES,
                       .rows = rows, .symbols = symbols, .rounds = rounds, .paths.delays = delays};
    track->trained = take(next, tones), track->weight = take(next, seen);
    track->seen = take(next, 2 * seen), track->residual = take(next, 2 * seen);
    track->gain_re = take(next, series_length(symbols));
    track->gain_im = take(next, series_length(symbols));
    track->term = take(next, 2 * MAX_TERMS * tones);
    track->polynomial = take(next, MAX_TERMS * seen / 2);
    track->paths.advance = take(next, 2 * tones), track->paths.new_energy = take(next, candidates);
    take(next, candidates), track->paths.likeness_re = take(next, candidates);
    take(next, candidates), track->paths.likeness_im = take(next, candidates);
    track->paths.basis = take(next, 2 * MAX_PATHS * tones);
    track->paths.overlap = take(next, 2 * MAX_PATHS * candidates);
}

/* Returns room for the training's rows. The fit's scratch is more than the writing of the channels
 * needs. */
static row_t *share_memory(const numerology_t *numerology, int rows, uintptr_t *next,
                           track_t *tracks) {
    for (int s = 0; s < 2; s++) size_track(numerology, rows, next, tracks + s);
    const size_t fit = larger(KERNEL(detect_scratch)(tracks), KERNEL(fading_scratch)(tracks));
    const size_t offsets = 4 * (size_t)tracks->rounds * (size_t)tracks->vectors * LANES;
    const size_t most = larger(larger(fit, offsets), KERNEL(gain_scratch)(tracks->symbols));
    tracks[0].scratch = tracks[1].scratch = take(next, most);
    return take(next, 2 * ROW_COLUMNS * (size_t)(training_symbols(numerology, 2) * tracks->combs));
}

size_t KERNEL(hear_scratch)(const numerology_t *numerology, int rows) {
    track_t tracks[2];
    uintptr_t end = 0;
    share_memory(numerology, rows, &end, tracks);
    return (end + CACHE_LINE) / sizeof(float);
}

INLINE int first_symbol_of(const burst_t *burst, int sender) {
    return burst->numerology.shares_training ? 0 : sender * burst->numerology.training_symbols;
}

INLINE void start_track(const burst_t *burst, int s, track_t *track) {
    const numerology_t *numerology = &burst->numerology;
    const int shared = shared_training(numerology, burst->senders);
    const double middle = first_symbol_of(burst, s) + (numerology->training_symbols - 1) / 2.0;
    track->signature = &burst->arrivals[s].signature;
    track->walk = numerology->tables->walks + (track->signature->pilot_column - DATA_TONES) / 2;
    track->first_comb = shared * s, track->comb_step = 1 + shared;
    track->gap = training_symbols(numerology, burst->senders) - middle;
    for (int v = 0; v < track->vectors; v++) {
        const vint comb_is_own = ((vint){EACH_LANE(OWN)} & shared) == track->first_comb;
        const float energy = (float)(numerology->training_symbols * track->comb_step);
        track->trained[v] = vwhere(comb_is_own & (tones_at(track, v) != 0), vsplat(energy));
    }
}

/* Reads each sender's training, and looks for those not yet found. Returns how many there are. */
static int find_senders(burst_t *burst, const window_t *window, row_t *rows, track_t *tracks,
                        float *profile) {
    const int combs = tracks->combs, symbols = training_symbols(&burst->numerology, burst->senders);
    int present = 0;
    KERNEL(demodulate)(&burst->numerology, window, 0, symbols * combs, rows);
    for (int s = 0; s < burst->senders; s++) {
        estimate_t *sender = burst->arrivals + s;
        KERNEL(read_training)(rows + first_symbol_of(burst, s) * combs, tracks + s);
        if (sender->present) KERNEL(sharpen_delay)(tracks + s);
        else sender->present = KERNEL(detect)(tracks + s, profile);
        present += sender->present;
    }
    return present;
}

/* A strong sender's error would spill over a weak one's tones, so the stronger counts for more.
 * In radians a symbol. */
INLINE double common_offset(const burst_t *burst, const track_t *tracks, double *energy) {
    double sum = *energy = 0;
    for (int s = 0; s < burst->senders; s++)
        if (burst->arrivals[s].present)
            sum += tracks[s].cfo * tracks[s].energy, *energy += tracks[s].energy;
    return sum / *energy;
}

/* Fits each sender's training, and finds the noise from what is left. Returns whether that differs
 * among the columns. */
static int fit_trainings(const burst_t *burst, track_t *tracks, tones_t *noise) {
    evidence_t evidence = {0};
    for (int s = 0; s < burst->senders; s++) {
        if (!burst->arrivals[s].present) continue;
        KERNEL(fit_training)(tracks + s);
        KERNEL(add_residual)(tracks + s, 0, &evidence);
    }
    const float level = KERNEL(weigh_evidence)(&evidence, 0, noise);
    return sum_of_tones(noise) > 1.1f * USED_TONES * level;
}

/* The harmonic mean, in which a disturbed column counts for as little as it does in decoding. */
INLINE double mean_noise(const tones_t *noise) {
    tones_t precision;
    for (int k = 0; k < USED_TONES; k += LANES) vstore(precision.at + k, 1 / vload(noise->at + k));
    return USED_TONES / sum_of_tones(&precision);
}

/* Each sender's channel and carrier offset at the start of the burst, and the noise. */
static void train(const burst_t *burst, const window_t *window, int head, track_t *tracks,
                  tones_t *noise) {
    const int repeats = burst->numerology.training_symbols - 1;
    if (fit_trainings(burst, tracks, noise)) {
        for (int s = 0; s < burst->senders; s++) {
            if (!burst->arrivals[s].present) continue;
            KERNEL(weigh)(noise, 0, tracks + s);
            KERNEL(sharpen_delay)(tracks + s);
        }
        fit_trainings(burst, tracks, noise);
    }
    for (track_t *track = tracks; track < tracks + burst->senders; track++) {
        if (!burst->arrivals[track - tracks].present) continue;
        if (repeats) {
            const double snr = fmax(track->energy / mean_noise(noise) - 1.0 / (1 + repeats), 0.05);
            track->cfo_variance = phase_variance(repeats, 1, snr) / (USED_TONES * track->combs);
        } else if (head) {
            KERNEL(offset_from_pilots)((const row_t *)burst->grid, head, noise, track);
        } else {
            KERNEL(offset_from_prefix)(window, track);
        }
    }
}

/* The channel's power in the training, on an average tone. */
INLINE double power_of(const track_t *track, double noise) {
    vfloat energy = {0}, weight = {0};
    for (int v = 0; v < track->vectors; v++)
        energy += track->weight[v] * venergy(track->seen[v]), weight += track->weight[v];
    const double total = vsum(energy) / vsum(weight);
    const int trained = track->numerology->training_symbols * track->comb_step;
    return fmax(total - noise / trained, total / 20);
}

int KERNEL(hear)(burst_t *burst, const float *samples, double frequency) {
    const numerology_t *numerology = &burst->numerology;
    const int size = numerology->fft_size, length = symbol_samples(numerology);
    const int training = training_symbols(numerology, burst->senders);
    const int early = numerology->prefix / 2; /* the window starts so far before the body is due */
    row_t *grid = (row_t *)burst->grid;
    track_t tracks[2];
    uintptr_t memory = (uintptr_t)burst->scratch;
    row_t *training_rows = share_memory(numerology, burst->rows, &memory, tracks);
    for (int s = 0; s < burst->senders; s++)
        burst->arrivals[s].present = 0, start_track(burst, s, tracks + s);

    window_t window = {.samples = samples + 2 * (numerology->margin + numerology->prefix - early),
                       .frequency = frequency};
    window.dc = mean_of(window.samples, (size_t)(training * length - numerology->prefix));
    float profile[size];
    memset(profile, 0, sizeof profile);
    if (!find_senders(burst, &window, training_rows, tracks, profile)) return 0;
    const int shift = KERNEL(best_shift)(numerology, &window, training + tracks->symbols, profile);
    double energy;
    const size_t span = (size_t)(training + tracks->symbols) * (size_t)length;
    window.samples += 2 * shift;
    window.dc = mean_of(window.samples, span - (size_t)numerology->prefix);
    /* On a part of the band, this rough estimate's error would let the neighbours spill over. */
    if (is_whole_band(numerology))
        window.frequency += common_offset(burst, tracks, &energy) / (TAU * length);
    for (int s = 0; s < burst->senders; s++) tracks[s].delay -= (float)shift;

    const int head = lesser(burst->rows, HEAD_SYMBOLS * tracks->combs);
    tones_t noise;
    int present;
    for (int is_last = 0;; is_last = 1) {
        present = find_senders(burst, &window, training_rows, tracks, NULL);
        KERNEL(demodulate)(numerology, &window, training, head, grid);
        train(burst, &window, head, tracks, &noise);
        const double offset = common_offset(burst, tracks, &energy), turn = offset * size / length;
        if (is_last || !(energy * turn * turn / 12 > HARMFUL_LEAKAGE * mean_noise(&noise))) break;
        window.frequency += offset / (TAU * length);
    }
    const double tone_noise = mean_noise(&noise);
    if (!(tone_noise > 0 && tone_noise < INFINITY))
        return burst->arrivals[0].present = burst->arrivals[1].present = 0;
    if (head < burst->rows)
        KERNEL(demodulate)(numerology, &window, training + HEAD_SYMBOLS, burst->rows - head,
                           grid + head);
    if (burst->rows) KERNEL(track)(burst, tracks, &noise);

    for (int s = 0; s < burst->senders; s++) {
        estimate_t *sender = burst->arrivals + s;
        if (!sender->present) continue;
        const double power = power_of(tracks + s, tone_noise);
        sender->snr_db = 10 * log10(power / tone_noise);
        sender->level_dbfs = 10 * log10(power * USED_TONES * tracks->combs / ((double)size * size));
        sender->delay_samples = tracks[s].delay + (float)(shift - early);
        sender->frequency = window.frequency + tracks[s].cfo / (TAU * length);
    }
    return present;
}
