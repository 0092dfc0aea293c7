/* The slot engine at an end: from a burst that has been heard to the far end's payloads. */
#pragma once
#include "slot.h"

#define MAX_ENTRIES 2048 /* of a burst: MAX_BLOCKS places full of repairs */
#define MAX_SOFT_BUFFERS 1024

/* Hybrid ARQ's sums of all that was heard of the blocks that failed, for one stream. It starts as
 * zeros, but for `values` and a `capacity` of one buffer at least. */
typedef struct {
    float *values;
    size_t capacity;
    size_t size; /* of each buffer */
    int block_bytes;
    int extent; /* No buffer from this one on is in use. */
    int count;
    int64_t numbers[MAX_SOFT_BUFFERS]; /* -1 for a free buffer */
    uint8_t is_ldpc[MAX_SOFT_BUFFERS];
} soft_buffers_t;

/* An end's own blocks of one slot, with their checks. */
typedef struct {
    const uint8_t *blocks;
    uint32_t slot;
    int count, bytes;
} sent_t;

/* A block is USELESS if it is whole, but cannot give the far end's data. */
enum { MISSING, DELIVERED, USELESS };

typedef struct {
    int own; /* BASESTATION or UE */
    sent_t sent[TAG_SLOTS];
    /* Of the last burst. `blocks` has a tag, a payload and a check for each entry. */
    uint8_t *blocks;
    uint8_t fates[MAX_ENTRIES];
    int tried, failed;     /* whole blocks */
    int repairs, repaired; /* the repairs that were added, and the blocks that they saved */
    int orphaned;          /* XORs with a block that is no longer among those `sent` */
} end_t;

/* Each *entry* is a transmission of the block with that number, which is -1 if it is not wanted.
 * Whole blocks come first. Writes the fate of every entry. */
void KERNEL(receive_slot)(const incoming_t *heard, end_t *end, soft_buffers_t *soft,
                          const masks_t *masks, const uint8_t *transmissions,
                          const int64_t *numbers, int entries);

void KERNEL(drop_soft_buffers)(soft_buffers_t *soft, int64_t before);
