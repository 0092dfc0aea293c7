/* Finds a sender's training in time. */
#include "grid.h"

#define GROUP (4 * LANES) /* lags in flight: enough sums to hide the multiplier's latency */
#define CHUNK 512

INLINE void correlate_group(const float *re, const float *im, const float *pattern, int length,
                            float *out) {
    vcomplex sum[4] = {0};
    for (int n = 0; n < length; n++) {
        float p = pattern[2 * n], q = pattern[2 * n + 1];
        for (int g = 0; g < 4; g++) {
            vfloat x = vload(re + n + g * LANES), y = vload(im + n + g * LANES);
            sum[g].re = sum[g].re + x * p + y * q;
            sum[g].im = sum[g].im + y * p - x * q;
        }
    }
    for (int g = 0; g < 4; g++) vstore(out + g * LANES, venergy(sum[g]));
}

void KERNEL(correlate)(const float *samples, int lags, const float *pattern, int length,
                       float *score) {
    double pattern_energy = 0;
    for (int n = 0; n < 2 * length; n++) pattern_energy += pattern[n] * pattern[n];
    for (int first = 0; first < lags; first += CHUNK, samples += 2 * CHUNK, score += CHUNK) {
        int here = lags - first < CHUNK ? lags - first : CHUNK, count = here + length - 1;
        float re[CHUNK + length], im[CHUNK + length], raw[CHUNK];
        double running[CHUNK + length];
        memset(re, 0, sizeof re), memset(im, 0, sizeof im), running[0] = 0;
        double complex dc = mean_of(samples, (size_t)count);
        for (int n = 0; n < count; n++) {
            re[n] = samples[2 * n] - (float)creal(dc);
            im[n] = samples[2 * n + 1] - (float)cimag(dc);
            running[n + 1] = running[n] + (re[n] * re[n] + im[n] * im[n]);
        }
        for (int lag = 0; lag < here; lag += GROUP)
            correlate_group(re + lag, im + lag, pattern, length, raw + lag);
        /* The floor keeps rounding in a silent stretch from looking like a match. */
        double floor = 1e-9 * running[count];
        for (int lag = 0; lag < here; lag++) {
            double heard = running[lag + length] - running[lag] + floor;
            float value = (float)(raw[lag] / (heard * pattern_energy));
            score[lag] = value <= 2 ? value : 0; /* Silence and NaN score nothing. */
        }
    }
}
