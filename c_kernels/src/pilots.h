/* Where the pilots are. Each walks over half of the band, a column a row, so that a sender's
 * channel is seen on every tone every WALK symbols at no cost in air time. The data of the column
 * that it visits goes to the pilot's home column. In air format 1 the pilots stay at home. */
#pragma once

#include "grid.h"

#define PILOTS (USED_TONES - DATA_TONES)
#define WALK (USED_TONES / 2)

/* The column that a pilot visits at each step. Even pilots keep to the lower half of the
 * band, and the two in each half are always half a walk apart. They pass both homes, and between
 * those go 7 tones at a time, which spreads any few symbols' pilots evenly over the half. */
#define VISIT(half, step)                                         \
    ((step) % (WALK / 2) == 0 ? DATA_TONES + half + 2 * !!(step) \
     : half * (DATA_TONES / 2) + ((step) - 1 - (step) / (WALK / 2)) * 7 % (DATA_TONES / 2))
#define OPPOSITE(n) ((n + WALK / 2) % WALK)
#define VISITS(n) {VISIT(0, n), VISIT(1, n), VISIT(0, OPPOSITE(n)), VISIT(1, OPPOSITE(n))}

/* At each step, the pilot of column DATA_TONES + p is in column VISITED[step][p]. */
static const uint8_t VISITED[WALK][PILOTS] = {
    FOUR_LANES(VISITS, 0),  FOUR_LANES(VISITS, 4),  FOUR_LANES(VISITS, 8), FOUR_LANES(VISITS, 12),
    FOUR_LANES(VISITS, 16), FOUR_LANES(VISITS, 20), VISITS(24),            VISITS(25)};

/* Exchanges each pilot with the column that it visits: from a grid's order to the air's, or back.
 * `to` is `from`, or a copy of it. */
INLINE void swap_pilots(const uint8_t *visited, const row_t *from, row_t *to) {
    float home[2][PILOTS], away[2][PILOTS];
    int column[PILOTS];
    UNROLL for (int p = 0; p < PILOTS; p++) {
        column[p] = visited[p];
        home[0][p] = from->re[DATA_TONES + p], home[1][p] = from->im[DATA_TONES + p];
        away[0][p] = from->re[column[p]], away[1][p] = from->im[column[p]];
    }
    UNROLL for (int p = 0; p < PILOTS; p++) {
        to->re[column[p]] = home[0][p], to->im[column[p]] = home[1][p];
        to->re[DATA_TONES + p] = away[0][p], to->im[DATA_TONES + p] = away[1][p];
    }
}

/* The step of the walk in a row. An even number of combs would show each only every other step, so
 * the walk is then a step ahead in the second half of each round. */
INLINE int step_of(int combs, int symbol, int comb) {
    const unsigned skipped = combs > 1 ? (unsigned)symbol / (WALK / 2) % 2 : 0;
    return (int)(((unsigned)(symbol * combs + comb) + skipped) % WALK);
}

/* A round of WALK symbols shows a sender's two pilots each tone once. "Walk order" is the first
 * pilot's tones as it visits them, and then the second's, each half padded to whole vectors. */
INLINE int half_places(int combs) { return (WALK * combs + MAX_LANES - 1) / MAX_LANES * MAX_LANES; }
