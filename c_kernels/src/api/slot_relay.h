/* The slot engine at a relay: from a burst that has been heard to tagged blocks. */
#pragma once
#include "slot.h"

enum { STAGE_XOR_CD, STAGE_RMUD, STAGE_SIC, STAGE_JOINT, STAGE_PLUGIN };
/* A block's outcome is one of these, or BY_STAGE plus the index of the stage that recovered it. */
enum { FAILED, PARTIAL, SINGLE, BY_STAGE };
/* Bits of a trial. */
enum { TRIED = 1, RMUD_ALONE = 2, SIC_ALONE = 4 };

/* All that is known of a collision. Arrays with a member for each end are in the order of Ends. */
typedef struct {
    /* Room for a burst. */
    uint8_t *guesses[3]; /* the latest, at each end's blocks and at their XOR */
    float *priors[2];    /* what each end's decoder says of its coded bits */
    uint8_t *tagged;     /* gets the most that is known of each block, after its tag */
    /* Room for a block. */
    uint8_t *bits;
    float *points[2], *residual;

    masks_t masks;
    int collided; /* Both ends used so many of the first places, */
    int used;     /* and the `busier` sender so many. */
    int busier;
    int stronger, weaker; /* as ends */
    int runs_sic;         /* whether that is among the stages */
    int out_of_time;      /* whether a step was left out */
    /* Bit `ends` is set once there is a guess at their block, and once that has passed its check. */
    uint8_t guessed[MAX_BLOCKS], checked[MAX_BLOCKS];
    uint8_t holds[MAX_BLOCKS]; /* the ends whose data a tagged block is the XOR of */
    uint8_t outcomes[MAX_BLOCKS], trials[MAX_BLOCKS];
} collision_t;

/* Runs the stages in turn from `first` on, each on the blocks that are still unsolved. It stops at a
 * plug-in that has such blocks, and returns its index: the caller runs that, and calls again with
 * the next. Otherwise it finishes the burst, and returns `count`.
 *
 * With `try_all` it first tries RMUD and SIC, each without the other, on the blocks that XOR-CD
 * fails. Joint decoding stops within `seconds_left`; if that is infinite, no clock is read. */
int KERNEL(relay_slot)(const incoming_t *heard, collision_t *collision, const masks_t *masks,
                       const uint8_t *stages, int first, int count, int try_all,
                       double seconds_left);

/* For plug-ins. Decodes these ends' block from `soft`. Unless it passes, nothing changes.
 * `extrinsic`, unless it is null, gets what the other soft values say of each coded bit. */
void KERNEL(offer_soft_values)(const incoming_t *heard, collision_t *collision, int ends, int block,
                               const float *soft, float *extrinsic);

/* Fills an end's `points` with what the guess at its block would have been sent as. */
void KERNEL(remodulate)(const incoming_t *heard, collision_t *collision, int end, int block);
