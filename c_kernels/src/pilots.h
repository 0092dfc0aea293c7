/* Where the pilots are. In air format 2 each walks over half of the band, a tone a symbol, so that
 * a sender's channel is seen on every tone every WALK symbols at no cost in air time. The data of
 * the tone that it visits goes to the pilot's home tone. In format 1 the pilots stay at home. */
#pragma once

#include "grid.h"

#define PILOTS (USED_TONES - DATA_TONES)
#define WALK (USED_TONES / 2)

/* The slot that the pilot of slot DATA_TONES + `pilot` visits in data symbol n. Even pilots keep to
 * the lower half of the band, and the two in each half are always half a walk apart. */
INLINE int pilot_visits(int pilot, int n) {
    const int half = pilot & 1, step = (n + (pilot >> 1) * (WALK / 2)) % WALK;
    if (step % (WALK / 2) == 0) return DATA_TONES + half + (step ? 2 : 0);
    /* Steps of 7 tones spread any few symbols' pilots evenly over the half. */
    return half * (DATA_TONES / 2) + (step - 1 - step / (WALK / 2)) * 7 % (DATA_TONES / 2);
}

typedef struct {
    uint8_t slot[WALK][PILOTS];
} walk_t;

INLINE void plan_walk(int walking, walk_t *walk) {
    for (int n = 0; n < WALK; n++)
        for (int pilot = 0; pilot < PILOTS; pilot++)
            walk->slot[n][pilot] = (uint8_t)(walking ? pilot_visits(pilot, n) : DATA_TONES + pilot);
}

/* Exchanges each pilot with the slot that it visits: from a grid's order to the air's, or back. */
INLINE void swap_pilots(const uint8_t *visited, row_t *row) {
    for (int pilot = 0; pilot < PILOTS; pilot++) {
        const int home = DATA_TONES + pilot, away = visited[pilot];
        if (away >= DATA_TONES && away < home) continue; /* That pilot has made this swap. */
        const float re = row->re[home], im = row->im[home];
        row->re[home] = row->re[away], row->im[home] = row->im[away];
        row->re[away] = re, row->im[away] = im;
    }
}
