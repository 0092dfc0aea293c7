/* FFTs of 64 to 4096 points, on rows. Decimation in frequency across the rows, by twos and fours,
 * leaves each row with one comb of the spectrum, which fft64 finishes in registers. The tables'
 * comb_at says which. */
#pragma once

#include "fft64.h"

/* Of the stage that splits so many rows. */
INLINE int radix_for(int rows) { return __builtin_ctz((unsigned)rows) % 2 ? 2 : 4; }

INLINE void butterfly(int radix, vcomplex *x) {
    if (radix == 4) {
        dft4(x);
    } else {
        const vcomplex sum = vadd(x[0], x[1]);
        x[1] = vsubtract(x[0], x[1]), x[0] = sum;
    }
}

/* Splits each run of `radix` times `part` rows, or with `joining` does the transpose. */
INLINE void stage(int radix, int joining, int part, const row_t *twiddles, int count, row_t *rows) {
    for (row_t *run = rows; run < rows + count; run += radix * part) {
        for (int r = 0; r < part; r++) {
            UNROLL for (int k = 0; k < ROW_COLUMNS; k += LANES) {
                vcomplex x[4];
                UNROLL for (int i = 0; i < radix; i++) x[i] = vget(run + i * part + r, k);
                if (!joining) butterfly(radix, x);
                UNROLL for (int i = 1; i < radix; i++)
                    x[i] = vtimes(x[i], vget(twiddles + (i - 1) * part + r, k));
                if (joining) butterfly(radix, x);
                UNROLL for (int i = 0; i < radix; i++) vput(run + i * part + r, k, x[i]);
            }
        }
    }
}

/* A stage of n rows has n - n / radix rows of twiddles, after those of the larger stages. */
INLINE void split_into_combs(const tables_t *tables, int count, row_t *rows) {
    for (int n = count; n > 1; n /= radix_for(n)) {
        const row_t *twiddles = (const row_t *)tables->twiddles + count - n;
        if (radix_for(n) == 2) stage(2, 0, n / 2, twiddles, count, rows);
        else stage(4, 0, n / 4, twiddles, count, rows);
    }
}

INLINE vcomplex exchanged(vcomplex x) { return (vcomplex){x.im, x.re}; }

/* The inverse is the transpose, with the real and imaginary parts exchanged before and after. This
 * is its first step, for one comb. Only `join_combs` can read the result. */
INLINE void invert_comb(const row_t *bins, row_t *out) {
    vcomplex x[VECTORS];
    UNROLL for (int v = 0; v < VECTORS; v++) x[v] = exchanged(vget(bins, v * LANES));
    fft64(x);
    UNROLL for (int v = 0; v < VECTORS; v++) vput(out, v * LANES, x[v]);
}

/* Read the result with `sample_at`. */
INLINE void join_combs(const tables_t *tables, int count, row_t *rows) {
    const row_t *twiddles = (const row_t *)tables->twiddles;
    for (int n = 4; n <= count; n *= 4) stage(4, 1, n / 4, twiddles + count - n, count, rows);
    if (radix_for(count) == 2) stage(2, 1, count / 2, twiddles, count, rows);
}

INLINE vcomplex sample_at(const row_t *rows, unsigned n) {
    return exchanged(vget(rows + n / ROW_COLUMNS, n % ROW_COLUMNS));
}
