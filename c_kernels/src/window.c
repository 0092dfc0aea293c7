/* Where in its prefix a symbol's FFT window starts. */
#include "estimate.h"

/* A path between two samples rings to both sides, so it needs this much room inside the prefix. */
#define RINGING_SAMPLES 1.0f
#define COMPARED_SYMBOLS 16
/* Noise and frequency offsets alone make a mismatch of up to so many times the least. */
#define CHANCE_MISMATCH 3.0f
#define TAPER_ENERGY 0.406f /* the mean square of the taper in `detect` */

/* For each shift from -most on: the mean energy by which the window's first sample differs from
 * the one an FFT later. That is twice the power of all paths whose prefix does not hold it. */
static void compare_with_repeats(const numerology_t *numerology, const window_t *window, int symbols,
                                 int most, float *mismatch) {
    const double complex turn = phasor(TAU * window->frequency * numerology->fft_size);
    const double complex dc = window->dc - times(window->dc, turn);
    memset(mismatch, 0, (size_t)(2 * most + 1) * sizeof *mismatch);
    for (int symbol = 0; symbol < symbols; symbol++) {
        const float *early = window->samples + 2 * (symbol * symbol_samples(numerology) - most);
        const float *late = early + 2 * numerology->fft_size;
        for (int i = 0; i <= 2 * most; i++) {
            const float complex first = __builtin_complex(early[2 * i], early[2 * i + 1]);
            const float complex repeat = __builtin_complex(late[2 * i], late[2 * i + 1]);
            mismatch[i] += (float)energy(repeat - times(first, turn) - dc) / (float)symbols;
        }
    }
}

/* The senders on other parts of the band are not in the profile, but their late echoes spill onto
 * this one's tones. Each step away from the best match adds that sample's mismatch to a tone. */
static void mind_neighbours(const numerology_t *numerology, const window_t *window, int symbols,
                            int most, float *merit) {
    float mismatch[2 * most + 1];
    compare_with_repeats(numerology, window, symbols, most, mismatch);
    int best = 0;
    for (int i = 1; i <= 2 * most; i++)
        if (mismatch[i] < mismatch[best]) best = i;
    const float chance = CHANCE_MISMATCH * mismatch[best], size = (float)numerology->fft_size;
    /* A path of power p on each tone adds 2 p / size to it for each sample outside the prefix, and
     * its profile sums to p TAPER_ENERGY size / width. */
    const float width = (float)(USED_TONES * combs_of(numerology) * numerology->stride);
    const float as_profile = TAPER_ENERGY * size * size / (2 * width);
    float spilt = 0;
    for (int i = best - 1; i >= 0; i--)
        spilt += fmaxf(mismatch[i] - chance, 0), merit[i] -= as_profile * spilt;
    spilt = 0;
    for (int i = best; i < 2 * most; i++)
        spilt += fmaxf(mismatch[i] - chance, 0), merit[i + 1] -= as_profile * spilt;
}

/* The least energy should fall outside the prefix. Where there is room to spare, a slight pull
 * centres the paths. */
int KERNEL(best_shift)(const numerology_t *numerology, const window_t *window, int symbols,
                       const float *profile) {
    const int most = numerology->margin - (numerology->prefix + 1) / 2;
    const int count = (2 * most / LANES + 1) * LANES;
    const float centre = (float)(numerology->prefix - 1) / 2;
    const float pull = 3.2e-3f / (float)numerology->prefix;
    ALIGNED float merit[2 * MAX_FFT_SIZE];
    vstore(merit, vsplat(0));
    for (int i = 0; i < count; i += LANES)
        vstore(merit + i, vwhere(vcount(i) > (float)(2 * most), vsplat(-INFINITY)));
    for (int d = 0; d < numerology->fft_size; d++) {
        const float energy = profile[d];
        if (!(energy > 0)) continue;
        const float delay = (float)(earliest_delay(numerology) + d);
        for (int i = 0; i < count; i += LANES) {
            const vfloat distance = vabs(vcount(i - most) - delay + centre);
            const vfloat outside = distance - (centre - RINGING_SAMPLES);
            const vfloat cost = vwhere(outside > 0, outside) + pull * distance * distance;
            vstore(merit + i, vload(merit + i) - energy * cost);
        }
    }
    if (!is_whole_band(numerology))
        mind_neighbours(numerology, window, lesser(symbols, COMPARED_SYMBOLS), most, merit);
    /* The shift decides which samples are read, so not even an overflow may take it further. */
    const int best = place_of_greatest(merit, count);
    return best <= 2 * most && merit[best] > merit[most] ? best - most : 0;
}
