/* Between grids and samples, with the frequency correction folded in. */
#include "estimate.h"
#include "fft64.h"

/* Values that were stored one by one are slow to load as a vector until a little later, so
 * `modulate` takes this many rows through each step together. */
#define BATCH 4

int KERNEL(tone_of_slot)(int slot) { return slot >= 0 && slot < FFT_SIZE ? TONES.at[slot] : 0; }

/* exp(j 2 pi frequency n) for the samples of a symbol. */
INLINE void oscillate(double frequency, int count, vcomplex *spin) {
    for (int n = 0; n < count; n += LANES)
        spin[n / LANES] = vphasor(cycles_of(TAU * frequency * n) + (float)frequency * vcount(0));
}

INLINE void write_symbol(const row_t *bins, const vcomplex *spin, float *samples) {
    vcomplex body[VECTORS];
    inverse_fft64(bins, body);
    _Pragma("GCC unroll 20") for (int v = 0; v < SYMBOL / LANES; v++) {
        const vcomplex x = vtimes(body[(v + VECTORS - PREFIX / LANES) % VECTORS], spin[v]);
        vstore(samples + 2 * v * LANES, SHUFFLE(x.re, x.im, ZIP_LOW));
        vstore(samples + (2 * v + 1) * LANES, SHUFFLE(x.re, x.im, ZIP_HIGH));
    }
}

static void write_rows(const float *grid, int symbols, const sending_t *body, const float *weights,
                       float *samples, double frequency, double complex start) {
    const row_t *rows = (const row_t *)grid;
    ALIGNED row_t slots[BATCH], bins[BATCH] = {0}, weighted = {0};
    vcomplex spin[SYMBOL / LANES];
    const double complex step = phasor(TAU * frequency * SYMBOL);
    oscillate(frequency, SYMBOL, spin);
    for (int first = 0; first < symbols; first += BATCH) {
        const int count = symbols - first < BATCH ? symbols - first : BATCH;
        for (int i = 0, s = first; i < count; i++, s++) {
            for (int k = 0; k < USED_TONES; k += LANES) vput(slots + i, k, vget(rows + s, k));
            if (!body) continue;
            for (int k = DATA_TONES; k < USED_TONES; k++) {
                const int own = k / 2 == body->signature.pilot_column / 2;
                slots[i].re[k] = own ? body->signature.pilots[s] : 0, slots[i].im[k] = 0;
            }
            if (body->numerology.air_format > 1)
                swap_pilots(VISITED[s % WALK], slots + i, slots + i);
        }
        for (int i = 0; i < count; i++, start = times(start, step)) {
            UNROLL for (int k = 0; k < USED_TONES; k += LANES) {
                const vcomplex weight = vtimes(vget((const row_t *)weights, k), vspread(start));
                const vcomplex x = vtimes(vget(slots + i, k), weight);
                vput(&weighted, k, (vcomplex){vwhere(vused(k), x.re), vwhere(vused(k), x.im)});
            }
            slots_to_bins(&weighted, bins + i);
        }
        for (int i = 0; i < count; i++, samples += 2 * SYMBOL)
            write_symbol(bins + i, spin, samples);
    }
}

void KERNEL(modulate)(const sending_t *burst, double frequency, float gain) {
    const int length = TRAINING_SYMBOLS * SYMBOL, own = burst->turn * length;
    const int body = burst->senders * length;
    const double scale = gain / sqrt(USED_TONES);
    row_t ones = {0};
    for (int k = 0; k < USED_TONES; k++) ones.re[k] = 1;
    memset(burst->samples, 0, 2 * sizeof(float) * (size_t)body);
    write_rows(burst->signature.training, TRAINING_SYMBOLS, NULL, ones.re, burst->samples + 2 * own,
               frequency, scale * phasor(TAU * frequency * own));
    write_rows(burst->grid, burst->rows, burst, burst->signature.rotation,
               burst->samples + 2 * body, frequency, scale * phasor(TAU * frequency * body));
}

void KERNEL(demodulate)(const float *samples, int symbols, double frequency, float *grid) {
    const double complex dc = mean_of(samples, (size_t)symbols * SYMBOL - PREFIX);
    KERNEL(demodulate_from)(samples, 0, symbols, dc, frequency, grid);
}

void KERNEL(demodulate_from)(const float *samples, int first, int symbols, double complex mean,
                             double frequency, float *grid) {
    row_t *rows = (row_t *)grid;
    const vcomplex dc = vspread(mean);
    double complex start = phasor(-TAU * frequency * SYMBOL * first);
    const double complex step = phasor(-TAU * frequency * SYMBOL);
    samples += 2 * SYMBOL * first;
    vcomplex spin[VECTORS];
    oscillate(-frequency, FFT_SIZE, spin);
    for (int s = 0; s < symbols; s++, start = times(start, step), samples += 2 * SYMBOL) {
        vcomplex x[VECTORS];
        ALIGNED row_t bins;
        if (s + 4 < symbols) prefetch_slots(rows + s + 4, USED_TONES);
        UNROLL for (int v = 0; v < VECTORS; v++) {
            const vfloat a = vload(samples + 2 * v * LANES);
            const vfloat b = vload(samples + (2 * v + 1) * LANES);
            const vcomplex heard = {SHUFFLE(a, b, EVEN), SHUFFLE(a, b, ODD)};
            x[v] = vtimes(vsubtract(heard, dc), vtimes(spin[v], vspread(start)));
        }
        fft64(x);
        UNROLL for (int v = 0; v < VECTORS; v++) vput(&bins, v * LANES, x[v]);
        bins_to_slots(&bins, rows + s);
    }
}

void KERNEL(impulse_response)(const row_t *row, const row_t *factor, row_t *taps) {
    ALIGNED row_t product, bins = {0};
    vcomplex x[VECTORS];
    UNROLL for (int k = 0; k < USED_TONES; k += LANES)
        vput(&product, k, vtimes(vget(row, k), vget(factor, k)));
    slots_to_bins(&product, &bins);
    inverse_fft64(&bins, x);
    UNROLL for (int v = 0; v < VECTORS; v++) vput(taps, v * LANES, x[v]);
}
