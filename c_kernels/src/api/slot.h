/* The slot engine: from blocks to a burst's samples, and from samples to checked control fields.
 * slot_end.h and slot_relay.h go on from there to checked blocks. docs/air-format.md describes
 * masks, tags and repairs.
 *
 * A burst's rows are each sender's control field in turn, and then a *place* for each block. The
 * engine takes one block at a time through all its steps, so what lies between them stays in the
 * cache. c_kernels/slot.py fills in these structures, and checks every size. */
#pragma once
#include "ldpc.h"
#include "ofdm.h"

#define TAG_BYTES 5
#define MAX_BLOCKS 1024 /* that an end sends in a slot */
#define TAG_SLOTS 512   /* A tag names a slot modulo this. */
#define VERSIONS 4      /* A codeword can be sent from this many starting points. */
#define REPAIRS_A_BLOCK 2 /* A repair takes this part of a place. */
#define MOMENTS 2 /* of a burst, at which its channels are sampled */

/* A set of ends: those whose data a block is the XOR of. */
enum { NEITHER, BASESTATION, UE, BOTH };

typedef struct {
    uint32_t control, basestation, ue; /* Each kind's key. */
    uint32_t slot;
    uint32_t first_position; /* of the burst's first block, among its sender's in that slot */
} masks_t;

/* The control fields of a burst, or its blocks. A codeword is `segments` circular buffers. */
typedef struct {
    int blocks; /* 0 if the burst lacks this part */
    int bytes, rows, bits_per_tone;
    const ldpc_graph_t *graph; /* null for the convolutional code */
    int segments, circular_bits, starts[VERSIONS];
    uint8_t *work; /* the coders' */
    const uint32_t *crc_tables;
} part_t;

typedef struct {
    part_t control, data;
    const sending_t *burst;
    float *grid;        /* the burst's */
    const float *signs; /* the sender's scrambling */
    uint8_t *field;     /* room for a control field */
    uint8_t *bits;      /* room for a place's coded bits, and a whole codeword more */
} outgoing_t;

typedef struct {
    part_t control, data;
    burst_t *burst;
    int ends[2]; /* Each sender, if it is an end. */
    const float *signs[2];
    float *soft; /* room for a place's soft values */
    /* Found. */
    uint8_t *fields; /* each sender's control field, with its check */
    int has_field[2];
    float *snrs; /* [MOMENTS][senders][DATA_TONES] */
} incoming_t;

/* The mask of the burst's block `index`, or for NEITHER of its control field. */
uint32_t KERNEL(block_mask)(const masks_t *masks, int ends, int index);

/* Writes the check of each of an end's blocks. With `tag_bytes`, which is 0 or TAG_BYTES, it also
 * writes a tag before each. `bytes` counts both. */
void KERNEL(seal_blocks)(uint8_t *blocks, int count, int bytes, int tag_bytes, int end,
                         const masks_t *masks, const uint32_t *crc_tables);

/* Writes a burst. `field` lacks its check. The first `whole` blocks each take a place, and the
 * `repairs` after them are sent as the versions that `transmissions` gives, which has a byte for
 * every block. The other places are silent. */
void KERNEL(send_slot)(const outgoing_t *burst, const masks_t *masks, const uint8_t *field,
                       const uint8_t *blocks, int whole, int repairs, const uint8_t *transmissions,
                       double frequency, float rms);

/* Does what `hear` does, and reads the control fields. Returns how many senders there are. */
int KERNEL(hear_slot)(incoming_t *heard, const masks_t *masks, const float *samples,
                      double frequency);
