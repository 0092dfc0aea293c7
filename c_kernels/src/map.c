/* From coded bits to points, and the subtraction of those points that is SIC. */
#include "qam.h"

/* s0 (8 + s1 (4 + s2 (2 + s3))) and its shorter forms: the Gray code of qam.h, from its bits' signs. */
INLINE vfloat axis(int bits, const float *planes) {
    vfloat level = {0};
    UNROLL for (int plane = bits - 1; plane >= 0; plane--)
        level = vload(planes + plane * DATA_TONES) * ((float)(1 << (bits - 1 - plane)) + level);
    return level;
}

INLINE void map_with(int m, blocks_t blocks, const uint8_t *bits, const float *signs,
                     row_t *points) {
    const int width = m * DATA_TONES;
    EACH_SYMBOL(blocks, width) {
        ALIGNED float twice[2 * MAX_WIDTH];
        for (int i = 0; i < width; i++)
            twice[i] = twice[width + i] = (float)(1 - 2 * bits[at + i]) * signs[symbol * width + i];
        const float *planes = twice + width - rotation_of((int)symbol, width);
        for (int k = 0; k < DATA_TONES; k += LANES) {
            vfloat i = axis(bits_on_i(m), planes + k);
            vfloat q = axis(bits_on_q(m), planes + bits_on_i(m) * DATA_TONES + k);
            vput(points + row, k, (vcomplex){i * unit_of(m), q * unit_of(m)});
        }
    }
}

int KERNEL(map)(const shape_t *shape, const uint8_t *bits, const float *signs, float *points,
                const int32_t *chosen, int count) {
    CHECKED_BLOCKS;
    FOR_ANY_ORDER(map_with, blocks, bits, signs, (row_t *)points);
    return 0;
}

int KERNEL(cancel)(const shape_t *shape, const float *grid, const float *channels,
                   const float *points, float *residual, const int32_t *chosen, int count) {
    CHECKED_BLOCKS;
    EACH_SYMBOL(blocks, 0) {
        for (int k = 0; k < DATA_TONES; k += LANES) {
            vcomplex y = vget((const row_t *)grid + row, k);
            vcomplex heard = vtimes(vget((const row_t *)channels + row, k),
                                    vget((const row_t *)points + row, k));
            vput((row_t *)residual + row, k, (vcomplex){y.re - heard.re, y.im - heard.im});
        }
    }
    return 0;
}
