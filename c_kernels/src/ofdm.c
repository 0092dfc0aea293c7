/* Between rows and samples, with the frequency correction folded in. */
#include "estimate.h"
#include "fft.h"

/* Values that were stored one by one are slow to load as a vector until a little later, so
 * `modulate` takes at least this many rows through each step together. */
#define BATCH 8

/* exp(j 2 pi frequency n) for the samples of a symbol's body. */
INLINE void oscillate(double frequency, int rows, row_t *spin) {
    for (int k = 0; k < ROW_COLUMNS; k += LANES)
        vput(spin, k, vphasor(cycles_of(TAU * frequency * k) + (float)frequency * vcount(0)));
    const double complex step = rows > 1 ? phasor(TAU * frequency * ROW_COLUMNS) : 1;
    double complex turn = step;
    for (int r = 1; r < rows; r++, turn = times(turn, step))
        for (int k = 0; k < ROW_COLUMNS; k += LANES)
            vput(spin + r, k, vtimes(vget(spin, k), vspread(turn)));
}

typedef struct {
    const numerology_t *numerology;
    const row_t *spin;
    double complex start, step; /* the gain of the next symbol's body, and from one to the next */
    double complex back;        /* from the end of a body to its prefix */
    float *samples;
} writer_t;

INLINE void copy_turned(const float *restrict from, int count, double complex by,
                        float *restrict to) {
    const float re = (float)creal(by), im = (float)cimag(by);
#define PARTNER(i) i ^ 1
#define SIGN(i) i % 2 * 2 - 1
    const vfloat crossed = im * (vfloat){EACH_LANE(SIGN)};
    if (2 * count >= LANES) {
        for (int next = 0; next < 2 * count; next += LANES) {
            const int n = lesser(next, 2 * count - LANES); /* The last vector may overlap. */
            const vfloat x = vload(from + n);
            vstore(to + n, x * re + SHUFFLE(x, x, PARTNER) * crossed);
        }
        return;
    }
    for (int n = 0; n < 2 * count; n++) to[n] = from[n] * re + from[n ^ 1] * crossed[n % 2];
}

/* On a part of the band a row is no comb of the FFT's, so its tones move one by one. */
INLINE void scatter(const row_t *row, const int32_t *bin_of, row_t *bins) {
    for (int k = 0; k < USED_TONES; k++) {
        float *bin = (float *)bins + bin_of[k];
        bin[0] = row->re[k], bin[ROW_COLUMNS] = row->im[k];
    }
}

INLINE void gather(const row_t *bins, const int32_t *bin_of, row_t *row) {
    for (int k = DATA_TONES; k < ROW_COLUMNS; k += LANES) vput(row, k, vspread(0));
    for (int k = 0; k < USED_TONES; k++) {
        const float *bin = (const float *)bins + bin_of[k];
        row->re[k] = bin[0], row->im[k] = bin[ROW_COLUMNS];
    }
}

/* Multiplies a symbol's rows by `weights`, and writes its samples. */
static void write_symbol(const row_t *rows, const row_t *weights, writer_t *writer) {
    const numerology_t *numerology = writer->numerology;
    const tables_t *tables = numerology->tables;
    const int size = fft_rows(numerology), prefix = numerology->prefix;
    const int is_whole = is_whole_band(numerology);
    ALIGNED row_t work[MAX_COMBS], weighted, scaled;
    for (int k = DATA_TONES; k < ROW_COLUMNS; k += LANES) vput(&weighted, k, vspread(0));
    UNROLL for (int k = 0; k < USED_TONES; k += LANES)
        vput(&scaled, k, vtimes(vget(weights, k), vspread(writer->start)));
    if (!is_whole) memset(work, 0, (size_t)size * sizeof *work);
    for (int r = 0; r < combs_of(numerology); r++) {
        const int comb = is_whole ? tables->comb_at[r] : r;
        UNROLL for (int k = 0; k < USED_TONES; k += LANES) {
            const vcomplex x = vtimes(vget(rows + comb, k), vget(&scaled, k));
            vput(&weighted, k, (vcomplex){vwhere(vused(k), x.re), vwhere(vused(k), x.im)});
        }
        if (is_whole) columns_to_bins(&weighted, comb, work + r);
        else scatter(&weighted, tables->bin[comb], work);
    }
    for (int r = 0; r < size; r++) invert_comb(work + r, work + r);
    join_combs(tables, size, work);
    float *body = writer->samples + 2 * prefix;
    for (int r = 0; r < size; r++) {
        UNROLL for (int k = 0; k < ROW_COLUMNS; k += LANES, body += 2 * LANES) {
            const vcomplex x = vtimes(sample_at(work + r, k), vget(writer->spin + r, k));
            vstore(body, SHUFFLE(x.re, x.im, ZIP_LOW));
            vstore(body + LANES, SHUFFLE(x.re, x.im, ZIP_HIGH));
        }
    }
    copy_turned(body - 2 * prefix, prefix, writer->back, writer->samples);
    writer->samples = body, writer->start = times(writer->start, writer->step);
}

INLINE void write_training(const sending_t *burst, writer_t *writer) {
    const numerology_t *numerology = &burst->numerology;
    const int combs = combs_of(numerology), shared = shared_training(numerology, burst->senders);
    const int first = shared ? 0 : burst->turn * numerology->training_symbols;
    ALIGNED row_t rows[MAX_COMBS], weights = {0};
    for (int k = 0; k < USED_TONES; k++) weights.re[k] = shared ? sqrtf(2) : 1;
    for (int s = 0; s < training_symbols(numerology, burst->senders); s++) {
        const int is_own = s >= first && s < first + numerology->training_symbols;
        memset(rows, 0, (size_t)combs * sizeof *rows);
        for (int comb = shared * burst->turn; comb < combs && is_own; comb += 1 + shared)
            rows[comb] = ((const row_t *)burst->signature.training)[(s - first) * combs + comb];
        write_symbol(rows, &weights, writer);
    }
}

/* Row n as it goes on the air. Those that only fill the last symbol are silent. */
INLINE void place_pilots(const sending_t *burst, int n, int step, row_t *to) {
    if (n >= burst->rows) {
        memset(to, 0, sizeof *to);
        return;
    }
    const row_t *from = (const row_t *)burst->grid + n;
    UNROLL for (int k = 0; k < DATA_TONES; k += LANES) vput(to, k, vget(from, k));
    vput(to, DATA_TONES, vspread(0));
    UNROLL for (int p = 0; p < PILOTS; p++) {
        const int home = DATA_TONES + p, is_own = home / 2 == burst->signature.pilot_column / 2;
        const int away = VISITED[step][p];
        if (away < DATA_TONES) to->re[home] = from->re[away], to->im[home] = from->im[away];
        to->re[away] = is_own ? burst->signature.pilots[n] : 0, to->im[away] = 0;
    }
}

void KERNEL(modulate)(const sending_t *burst, double frequency, float gain) {
    const numerology_t *numerology = &burst->numerology;
    const int combs = combs_of(numerology), symbols = (burst->rows + combs - 1) / combs;
    const int together = combs < BATCH ? BATCH / combs : 1;
    ALIGNED row_t spin[MAX_COMBS], rows[MAX_COMBS];
    oscillate(frequency, fft_rows(numerology), spin);
    writer_t writer = {
        .numerology = numerology,
        .spin = spin,
        .start = gain / sqrt(USED_TONES * combs) * phasor(TAU * frequency * numerology->prefix),
        .step = phasor(TAU * frequency * symbol_samples(numerology)),
        .back = phasor(-TAU * frequency * numerology->fft_size),
        .samples = burst->samples,
    };
    write_training(burst, &writer);
    for (int first = 0; first < symbols; first += together) {
        const int count = lesser(together, symbols - first);
        for (int s = first, i = 0; s < first + count; s++) {
            int step = step_of(combs, s, 0);
            for (int comb = 0; comb < combs; comb++, i++, step = step + 1 < WALK ? step + 1 : 0)
                place_pilots(burst, s * combs + comb, numerology->pilots_walk ? step : 0, rows + i);
        }
        for (int s = 0; s < count; s++)
            write_symbol(rows + s * combs, (const row_t *)burst->signature.rotation, &writer);
    }
}

/* The last step of the FFT, for one of its combs. */
INLINE void finish_comb(const row_t *split, row_t *bins) {
    vcomplex x[VECTORS];
    UNROLL for (int v = 0; v < VECTORS; v++) x[v] = vget(split, v * LANES);
    fft64(x);
    UNROLL for (int v = 0; v < VECTORS; v++) vput(bins, v * LANES, x[v]);
}

/* From a symbol that is split into combs to its rows, where `count` are left in the burst. */
INLINE void read_whole_band(const numerology_t *numerology, const row_t *work, int count,
                            row_t *rows) {
    for (int r = 0; r < fft_rows(numerology); r++) {
        const int comb = numerology->tables->comb_at[r];
        ALIGNED row_t bins;
        if (comb >= count) continue;
        if (comb + 8 < count) prefetch_columns(rows + comb + 8, USED_TONES);
        finish_comb(work + r, &bins);
        bins_to_columns(&bins, comb, rows + comb);
    }
}

INLINE void read_part(const numerology_t *numerology, row_t *work, int count, row_t *rows) {
    for (int r = 0; r < fft_rows(numerology); r++) finish_comb(work + r, work + r);
    for (int comb = 0; comb < lesser(combs_of(numerology), count); comb++)
        gather(work, numerology->tables->bin[comb], rows + comb);
}

void KERNEL(demodulate)(const numerology_t *numerology, const window_t *window, int first_symbol,
                        int count, row_t *rows) {
    const int combs = combs_of(numerology), size = fft_rows(numerology);
    const int length = symbol_samples(numerology);
    const float *samples = window->samples + 2 * (size_t)first_symbol * (size_t)length;
    const double radians = -TAU * window->frequency * length;
    const double complex step = phasor(radians);
    const vcomplex dc = vspread(window->dc);
    double complex start = phasor(radians * first_symbol);
    ALIGNED row_t spin[MAX_COMBS], work[MAX_COMBS];
    oscillate(-window->frequency, size, spin);
    for (int n = 0; n < count; n += combs, start = times(start, step), samples += 2 * length) {
        const float *next = samples;
        for (int r = 0; r < size; r++) {
            UNROLL for (int k = 0; k < ROW_COLUMNS; k += LANES, next += 2 * LANES) {
                const vfloat a = vload(next), b = vload(next + LANES);
                const vcomplex heard = {SHUFFLE(a, b, EVEN), SHUFFLE(a, b, ODD)};
                const vcomplex turn = vtimes(vget(spin + r, k), vspread(start));
                vput(work + r, k, vtimes(vsubtract(heard, dc), turn));
            }
        }
        split_into_combs(numerology->tables, size, work);
        if (is_whole_band(numerology)) read_whole_band(numerology, work, count - n, rows + n);
        else read_part(numerology, work, count - n, rows + n);
    }
}

void KERNEL(impulse_response)(const track_t *track, const vcomplex *tones, const vcomplex *factor,
                              int delays, vcomplex *taps) {
    const tables_t *tables = track->numerology->tables;
    const int size = fft_rows(track->numerology);
    ALIGNED row_t whole[MAX_COMBS], half[MAX_COMBS];
    memset(whole, 0, (size_t)size * sizeof *whole);
    for (int v = 0; v < track->vectors; v++) {
        const vcomplex x = vtimes(tones[v], factor[v]);
        UNROLL for (int lane = 0; lane < LANES; lane++) {
            float *bin = (float *)whole + track->walk->bin[v * LANES + lane];
            bin[0] = x.re[lane], bin[ROW_COLUMNS] = x.im[lane];
        }
    }
    for (int r = 0; r < size; r++) {
        const row_t *advance = (const row_t *)tables->half_sample + r;
        UNROLL for (int k = 0; k < ROW_COLUMNS; k += LANES)
            vput(half + r, k, vtimes(vget(whole + r, k), vget(advance, k)));
    }
    for (int i = 0; i < 2; i++) {
        row_t *rows = i ? half : whole;
        for (int r = 0; r < size; r++) invert_comb(rows + r, rows + r);
        join_combs(tables, size, rows);
    }
    for (int d = 0; d < delays; d += LANES) {
        const vcomplex a = sample_at(whole, d), b = sample_at(half, d);
        *taps++ = (vcomplex){SHUFFLE(a.re, b.re, ZIP_LOW), SHUFFLE(a.im, b.im, ZIP_LOW)};
        *taps++ = (vcomplex){SHUFFLE(a.re, b.re, ZIP_HIGH), SHUFFLE(a.im, b.im, ZIP_HIGH)};
    }
}
