/* Decoded blocks are free training. A column's tones are neighbours, and share one correction. */
#include "grid.h"

void KERNEL(refine)(const float *residual, const float *points, int rows, float share,
                    float *channels) {
    row_t *h = (row_t *)channels;
    for (int k = 0; k < DATA_TONES; k += LANES) {
        vcomplex error = {0};
        vfloat total = vsplat(1e-30f);
        for (int n = 0; n < rows; n++) {
            vcomplex expected = vtimes(vget(h + n, k), vget((const row_t *)points + n, k));
            error = vadd(error, vtimes_conj(vget((const row_t *)residual + n, k), expected));
            total += venergy(expected);
        }
        vcomplex factor = {1 + share * error.re / total, share * error.im / total};
        for (int n = 0; n < rows; n++) vput(h + n, k, vtimes(vget(h + n, k), factor));
    }
}
