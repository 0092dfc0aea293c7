/* Fading as a sum of scatterers. A vector holds consecutive knots of one path. */
#include "api/channel.h"
#include "channel_simd.h"

/* Adds exp(2 pi j cycles): the nearest whole number of half turns gives a sign. */
INLINE void add_wave(vfloat *re, vfloat *im, vfloat cycles) {
    const vfloat half_turns = rounded(2 * cycles);
    const vbits sign = (vbits) __builtin_convertvector(half_turns, vint) << 31;
    vfloat cosine, sine;
    cosine_and_sine((2 * cycles - half_turns) * (float)M_PI, &cosine, &sine);
    *re += (vfloat)((vbits)cosine ^ sign);
    *im += (vfloat)((vbits)sine ^ sign);
}

void KERNEL(channel_fade)(float *rows, int knots, int paths, double first, const double *cycles,
                          const double *cycles_per_knot, const float *amplitudes) {
    vfloat lanes;
    for (int lane = 0; lane < LANES; lane++) lanes[lane] = lane;
    for (int k = 0; k < paths; k++) {
        for (int i = 0; i < knots; i += LANES) {
            /* Whole cycles go in double precision, which leaves single enough after weeks. */
            float start[CHANNEL_SCATTERERS], step[CHANNEL_SCATTERERS];
            for (int s = 0; s < CHANNEL_SCATTERERS; s++) {
                const double phase = cycles[s] + (first + i) * cycles_per_knot[s];
                start[s] = (float)(phase - (phase + 0x1.8p52 - 0x1.8p52));
                step[s] = (float)cycles_per_knot[s];
            }
            vfloat re = {0}, im = {0};
            for (int s = 0; s < CHANNEL_SCATTERERS; s++)
                add_wave(&re, &im, start[s] + lanes * step[s]);
            for (int lane = 0; lane < LANES && i + lane < knots; lane++) {
                float *gain = rows + 2 * ((size_t)(i + lane) * paths + k);
                gain[0] = amplitudes[k] * re[lane];
                gain[1] = amplitudes[k] * im[lane];
            }
        }
        cycles += CHANNEL_SCATTERERS;
        cycles_per_knot += CHANNEL_SCATTERERS;
    }
}
