/* What follows from the FFT size and a burst's tones, worked out once. */
#include "fft.h"
#include "pilots.h"

#define ROW_FLOATS (2 * ROW_COLUMNS)

/* Comb 0 has every `combs`th tone, and the others fill the gaps above each, or towards DC. */
int KERNEL(tone_of)(int combs, int comb, int column) {
    if (column < 0 || column >= USED_TONES) return 0;
    const int coarse = (int)TONES.at[column];
    return (coarse - (coarse > 0 && comb > 0)) * combs + comb;
}

static void put(row_t *rows, int n, double cycles) {
    rows[n / ROW_COLUMNS].re[n % ROW_COLUMNS] = (float)cos(TAU * cycles);
    rows[n / ROW_COLUMNS].im[n % ROW_COLUMNS] = (float)sin(TAU * cycles);
}

static void fill_twiddles(int combs, row_t *twiddles) {
    for (int n = combs; n > 1; n /= radix_for(n)) {
        const int points = n * ROW_COLUMNS, part = points / radix_for(n);
        for (int i = 1; i < radix_for(n); i++)
            for (int j = 0; j < part; j++)
                put(twiddles + combs - n, (i - 1) * part + j, -(double)(i * j) / points);
    }
}

/* Each stage sorts the bins by one more digit, from the lowest. */
static int comb_at(int combs, int position) {
    if (combs == 1) return 0;
    const int part = combs / radix_for(combs);
    return position / part + radix_for(combs) * comb_at(part, position % part);
}

/* The tones go to the rows and columns in the order in which a whole band's do. Unused columns
 * point at the middle bin, which is never used either. */
static void fill_cells(int fft_size, int combs, const int32_t *tones, tables_t *tables) {
    const int rows = fft_size / ROW_COLUMNS;
    int position_of[MAX_COMBS];
    for (int position = 0; position < rows; position++)
        position_of[tables->comb_at[position]] = position;
    for (int comb = 0; comb < combs; comb++) {
        for (int column = 0; column < ROW_COLUMNS; column++) {
            const int in_whole = KERNEL(tone_of)(combs, comb, column);
            const int tone = in_whole ? tones[USED_TONES / 2 * combs + in_whole - (in_whole > 0)] : 0;
            const int bin = tone ? tone & (fft_size - 1) : fft_size / 2;
            tables->tone[comb][column] = (float)tone;
            tables->bin[comb][column] = position_of[bin % rows] * ROW_FLOATS + bin / rows;
        }
    }
    tables->lowest_tone = (float)tones[0];
    tables->highest_tone = (float)tones[USED_TONES * combs - 1];
}

/* Padding points at the last column. */
static void fill_walk(int combs, int pair, tables_t *tables) {
    walk_t *walk = tables->walks + pair;
    for (int pilot = 0, place = 0; pilot < 2; pilot++) {
        for (int row = 0; row < half_places(combs); row++, place++) {
            const int comb = row % combs, is_padding = row >= WALK * combs;
            const int visited = VISITED[step_of(combs, row / combs, comb)][2 * pair + pilot];
            const int column = is_padding ? ROW_COLUMNS - 1 : visited;
            walk->tone[place] = tables->tone[comb][column];
            walk->cell[place] = comb * ROW_FLOATS + column;
            walk->bin[place] = tables->bin[comb][column];
        }
    }
}

void KERNEL(fill_tables)(int fft_size, int combs, const int32_t *tones, tables_t *tables) {
    const int rows = fft_size / ROW_COLUMNS;
    fill_twiddles(rows, (row_t *)tables->twiddles);
    for (int position = 0; position < rows; position++) {
        const int comb = tables->comb_at[position] = comb_at(rows, position);
        for (int bin = 0; bin < ROW_COLUMNS; bin++) {
            const int tone = rows * (bin < ROW_COLUMNS / 2 ? bin : bin - ROW_COLUMNS) + comb;
            put((row_t *)tables->half_sample + position, bin, 0.5 * tone / fft_size);
        }
    }
    fill_cells(fft_size, combs, tones, tables);
    for (int pair = 0; pair < 2; pair++) fill_walk(combs, pair, tables);
}
