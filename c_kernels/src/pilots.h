/* Where the pilots are. In air format 2 each walks over half of the band, a tone a symbol, so that
 * a sender's channel is seen on every tone every WALK symbols at no cost in air time. The data of
 * the tone that it visits goes to the pilot's home tone. In format 1 the pilots stay at home. */
#pragma once

#include "grid.h"

#define PILOTS (USED_TONES - DATA_TONES)
#define WALK (USED_TONES / 2)

/* The slot that a pilot visits at each step of its walk. Even pilots keep to the lower half of the
 * band, and the two in each half are always half a walk apart. They pass both homes, and between
 * those go 7 tones at a time, which spreads any few symbols' pilots evenly over the half. */
#define VISIT(half, step)                                         \
    ((step) % (WALK / 2) == 0 ? DATA_TONES + half + 2 * !!(step) \
     : half * (DATA_TONES / 2) + ((step) - 1 - (step) / (WALK / 2)) * 7 % (DATA_TONES / 2))
#define OPPOSITE(n) ((n + WALK / 2) % WALK)
#define VISITS(n) {VISIT(0, n), VISIT(1, n), VISIT(0, OPPOSITE(n)), VISIT(1, OPPOSITE(n))}

/* In data symbol n, the pilot of slot DATA_TONES + p is in slot VISITED[n % WALK][p]. */
static const uint8_t VISITED[WALK][PILOTS] = {
    FOUR_LANES(VISITS, 0),  FOUR_LANES(VISITS, 4),  FOUR_LANES(VISITS, 8), FOUR_LANES(VISITS, 12),
    FOUR_LANES(VISITS, 16), FOUR_LANES(VISITS, 20), VISITS(24),            VISITS(25)};

/* Exchanges each pilot with the slot that it visits: from a grid's order to the air's, or back.
 * `to` is `from`, or a copy of it. */
INLINE void swap_pilots(const uint8_t *visited, const row_t *from, row_t *to) {
    float home[2][PILOTS], away[2][PILOTS];
    int slot[PILOTS];
    UNROLL for (int p = 0; p < PILOTS; p++) {
        slot[p] = visited[p];
        home[0][p] = from->re[DATA_TONES + p], home[1][p] = from->im[DATA_TONES + p];
        away[0][p] = from->re[slot[p]], away[1][p] = from->im[slot[p]];
    }
    UNROLL for (int p = 0; p < PILOTS; p++) {
        to->re[slot[p]] = home[0][p], to->im[slot[p]] = home[1][p];
        to->re[DATA_TONES + p] = away[0][p], to->im[DATA_TONES + p] = away[1][p];
    }
}

/* A sender's two pilots through one round of the walk fill one row, in "walk order": the first
 * pilot's WALK steps from slot 0 on, the second's from slot HALF_ROW on, and zero between. As they
 * see each tone once in a round, a value for each tone can be put in that order too. */
#define HALF_ROW (FFT_SIZE / 2)

typedef struct {
    int32_t slot[FFT_SIZE];  /* that each place in walk order is a visit to */
    int32_t place[FFT_SIZE]; /* in walk order, of each slot; only if the pilots walk */
} walk_t;

/* For the pilots `first_pilot` and the next. The last slot, and the last place, are unused. */
INLINE void plan_walk(int walking, int first_pilot, walk_t *walk) {
    for (int k = 0; k < FFT_SIZE; k++) walk->slot[k] = walk->place[k] = FFT_SIZE - 1;
    for (int step = 0; step < WALK; step++) {
        for (int i = 0; i < 2; i++) {
            const int slot = VISITED[walking ? step : 0][first_pilot + i];
            walk->slot[i * HALF_ROW + step] = slot, walk->place[slot] = i * HALF_ROW + step;
        }
    }
}

INLINE void reorder_row(const row_t *from, const int32_t *order, row_t *to) {
    reorder(from->re, order, to->re), reorder(from->im, order, to->im);
}
