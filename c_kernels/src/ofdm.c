/* Between grids and samples, with the frequency correction folded in. */
#include "fft64.h"
#include "pilots.h"

int KERNEL(tone_of_slot)(int slot) { return tone_of(slot); }

/* exp(j 2 pi frequency n) for the samples of a symbol. */
INLINE void oscillate(double frequency, int count, float *re, float *im) {
    double complex step = phasor(TAU * frequency), value = 1;
    for (int n = 0; n < count; n++, value = times(value, step)) {
        re[n] = (float)creal(value);
        im[n] = (float)cimag(value);
    }
}

void KERNEL(modulate)(const float *grid, int symbols, int first_walking, const float *weights,
                      float *samples, double frequency) {
    const row_t *rows = (const row_t *)grid;
    row_t twiddles, slots, bins = {0};
    float spin_re[SYMBOL], spin_im[SYMBOL], re[SYMBOL], im[SYMBOL];
    double complex start = 1, step = phasor(TAU * frequency * SYMBOL);
    walk_t walk;
    plan_walk(first_walking < symbols, &walk);
    fft_twiddles(&twiddles);
    oscillate(frequency, SYMBOL, spin_re, spin_im);
    for (int s = 0; s < symbols; s++, start = times(start, step), samples += 2 * SYMBOL) {
        slots = rows[s];
        if (s >= first_walking) swap_pilots(walk.slot[(s - first_walking) % WALK], &slots);
        for (int k = 0; k < USED_TONES; k += LANES) {
            vcomplex weight = vtimes(vget((const row_t *)weights, k), vspread(start));
            vput(&slots, k, vtimes(vget(&slots, k), weight));
        }
        slots_to_bins(&slots, &bins);
        fft64(&twiddles, bins.im, bins.re, im + PREFIX, re + PREFIX);
        memcpy(re, re + FFT_SIZE, PREFIX * sizeof(float));
        memcpy(im, im + FFT_SIZE, PREFIX * sizeof(float));
        for (int n = 0; n < SYMBOL; n++) {
            samples[2 * n] = re[n] * spin_re[n] - im[n] * spin_im[n];
            samples[2 * n + 1] = re[n] * spin_im[n] + im[n] * spin_re[n];
        }
    }
}

void KERNEL(demodulate)(const float *samples, int symbols, double frequency, float *grid) {
    row_t *rows = (row_t *)grid;
    row_t twiddles, spin, window, bins;
    double complex dc = mean_of(samples, (size_t)symbols * SYMBOL - PREFIX);
    float dc_re = (float)creal(dc), dc_im = (float)cimag(dc);
    double complex start = 1, step = phasor(-TAU * frequency * SYMBOL);
    fft_twiddles(&twiddles);
    oscillate(-frequency, FFT_SIZE, spin.re, spin.im);
    for (int s = 0; s < symbols; s++, start = times(start, step), samples += 2 * SYMBOL) {
        float start_re = (float)creal(start), start_im = (float)cimag(start);
        for (int n = 0; n < FFT_SIZE; n++) {
            float c = spin.re[n] * start_re - spin.im[n] * start_im;
            float d = spin.re[n] * start_im + spin.im[n] * start_re;
            float re = samples[2 * n] - dc_re, im = samples[2 * n + 1] - dc_im;
            window.re[n] = re * c - im * d;
            window.im[n] = re * d + im * c;
        }
        fft64(&twiddles, window.re, window.im, bins.re, bins.im);
        bins_to_slots(&bins, rows + s);
    }
}
