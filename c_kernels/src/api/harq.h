/* The bookkeeping of hybrid ARQ, on the hops to one end or both. A set of ends is a mask, as in
 * slot.h. A turn is one of the UE's slots. */
#pragma once
#include "control.h"

#define HARQ_MAX_HOPS 3

/* What one hop of a slot can take. */
typedef struct {
    int receivers;
    int places, entries;
    int block_bytes; /* With the tag. */
} Capacity;

/* What one hop is to carry. It is good until the sender's next turn. */
typedef struct {
    int used;
    const char *blocks; /* One for each entry, end to end. */
    Header header;
} Load;

/* The part of a sender's state that the caller reads, after harq_take. */
typedef struct {
    int unsent[2]; /* For each end, the blocks that still wait for their first transmission. */
    Load loads[HARQ_MAX_HOPS];
} HarqSender;

/* A block with no feedback for so many turns is sent again, and one so old is given up. */
HarqSender *KERNEL(harq_sender_new)(int64_t first_slot, int patience_turns, int max_age_slots);
void KERNEL(harq_sender_free)(HarqSender *sender);

/* Queues tagged blocks, of which so many of the first are sparse. */
void KERNEL(harq_add)(HarqSender *sender, const char *blocks, int count, int block_bytes,
                      int receivers, int sparse, int64_t slot);
/* How many new blocks the next burst to one end could take beside its repairs. */
int KERNEL(harq_free_places)(HarqSender *sender, const Capacity *hop, int window);
/* The feedback tells of the slots up to `listened_slot`, less any that it has waited. */
void KERNEL(harq_on_feedback)(HarqSender *sender, int end, const Feedback *feedback,
                              int64_t listened_slot);
/* Takes a turn, and fills a load for each hop. */
void KERNEL(harq_take)(HarqSender *sender, const Capacity *hops, int count, int window,
                       int64_t slot);

/* A burst that the relay has decoded. */
typedef struct {
    int senders;
    int first_position;
    int shared_places;  /* So many of its first places were used by every sender. */
    int sparse[2];      /* By each end's control field. */
    int most_queued;    /* Bulk blocks are declined once so many wait; */
    int few_queued;     /* and halves of a collision, if so many did before this burst. */
    int block_bytes;    /* With the tag. */
} Uplink;

/* Queues each block for the ends that did not send what it holds, and notes that in the newest
 * receipts. Returns how many it declined. */
int KERNEL(harq_forward)(HarqSender *sender, Advice *by_end, const Uplink *uplink,
                         const char *blocks, const int *holds, int count, int64_t slot);

/* Zeros make a new one. Its numbers never repeat, whatever the sender's do. */
typedef struct {
    int stream, heard;
    int owes_feedback; /* A sender waits to hear how its blocks fared. */
    int64_t awaited;   /* The first that it lacks. It has those before, or they were given up. */
    uint8_t has[CONTROL_MAX_WINDOW]; /* Those after it, by their numbers modulo the size. */
} HarqReceiver;

/* Writes the number of each entry that it lacks, and -1 for the others. */
void KERNEL(harq_on_header)(HarqReceiver *receiver, const Control *control, int column, int window,
                            int64_t *numbers);
void KERNEL(harq_accept)(HarqReceiver *receiver, const int64_t *numbers, int count);
/* As much as a control field with this window can hold. */
void KERNEL(harq_feedback)(HarqReceiver *receiver, int window, Feedback *feedback);
