/* What follows from the FFT size alone, worked out once. */
#include "fft.h"
#include "pilots.h"

#define ROW_FLOATS (2 * ROW_COLUMNS)

int KERNEL(tone_of)(int combs, int comb, int column) {
    if (column < 0 || column >= USED_TONES) return 0;
    return (int)vtones(combs, comb, column / LANES * LANES)[column % LANES];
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

/* Padding points at the last column and at the middle bin, which are never used. */
static void fill_walk(int combs, const int *position_of, int first_pilot, walk_t *walk) {
    for (int pilot = 0, place = 0; pilot < 2; pilot++) {
        for (int row = 0; row < half_places(combs); row++, place++) {
            const int comb = row % combs, is_padding = row >= WALK * combs;
            const int visited = VISITED[step_of(combs, row / combs, comb)][first_pilot + pilot];
            const int column = is_padding ? ROW_COLUMNS - 1 : visited;
            const int tone = KERNEL(tone_of)(combs, comb, column);
            const int bin = (is_padding ? ROW_COLUMNS / 2 : (tone - comb) / combs) & 63;
            walk->tone[place] = (float)tone;
            walk->cell[place] = comb * ROW_FLOATS + column;
            walk->bin[place] = position_of[comb] * ROW_FLOATS + bin;
        }
    }
}

void KERNEL(fill_tables)(int fft_size, tables_t *tables) {
    const int combs = fft_size / ROW_COLUMNS;
    int position_of[MAX_COMBS];
    fill_twiddles(combs, (row_t *)tables->twiddles);
    for (int position = 0; position < combs; position++) {
        const int comb = tables->comb_at[position] = comb_at(combs, position);
        position_of[comb] = position;
        for (int bin = 0; bin < ROW_COLUMNS; bin++) {
            const int tone = combs * (bin < ROW_COLUMNS / 2 ? bin : bin - ROW_COLUMNS) + comb;
            put((row_t *)tables->half_sample + position, bin, 0.5 * tone / fft_size);
        }
    }
    for (int pair = 0; pair < 2; pair++)
        fill_walk(combs, position_of, 2 * pair, tables->walks + pair);
}
