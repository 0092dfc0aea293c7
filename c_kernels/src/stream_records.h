/* The records in a block's body, and how they are laid out over the blocks of a burst. */
#pragma once
#include "api/streams.h"
#include "queue.h"

enum { PADDING, DATA, DATA_TO_THE_END, ACK };
enum { BURST_BYTES = 1, HEAD_BYTES = 4, LENGTH_BYTES = 2, ACK_BYTES = HEAD_BYTES + 3 };
enum { PAIR_BYTES = 4, MOST_STEP = 0xFFFF, CUT = 0x80, MOST_ACK_BYTES = 200 };
enum { OFFSET_BITS = 28, BURST_NUMBERS = 256, CREDIT_UNIT_BYTES = 8192 };
/* Both counters start just short of wrapping, so that every session exercises the wrap. */
enum { FIRST_BURST = BURST_NUMBERS - 32, FIRST_OFFSET = (1 << OFFSET_BITS) - 4096 };
/* What a stream may send before the first acknowledgement grants it more. */
enum { FIRST_CREDIT_BYTES = 4096 };
/* An acknowledgement must survive the loss of a block. */
enum { BLOCKS_PER_ACK = 8 };

INLINE void put_number(uint8_t *to, uint32_t number, int bytes) {
    for (int i = 0; i < bytes; i++) to[i] = (uint8_t)(number >> 8 * (bytes - 1 - i));
}

INLINE uint32_t get_number(const uint8_t *from, int bytes) {
    uint32_t number = 0;
    for (int i = 0; i < bytes; i++) number = number << 8 | from[i];
    return number;
}

INLINE void put_head(uint8_t *to, uint32_t kind, uint32_t stream, int64_t offset) {
    uint32_t wrapped = offset & ((1 << OFFSET_BITS) - 1);
    put_number(to, (kind << 2 | stream) << OFFSET_BITS | wrapped, HEAD_BYTES);
}

typedef struct {
    uint8_t *bodies;
    int count, size;
    int64_t burst;
    int block, used; /* The one being written, and its bytes so far. */
    int begun;       /* How many blocks are worth sending. */
    int spare;       /* A block after the data, which has the acknowledgements too; or 0. */
    int64_t written_bytes;
    uint8_t acks[MOST_ACK_BYTES];
    int ack_bytes;
} Packer;

/* Leaves the rest of the current block as padding. */
static void packer_begin_block(Packer *packer, int block) {
    if ((packer->block = block) >= packer->count) return;
    uint8_t *body = packer->bodies + (size_t)block * packer->size;
    int ack_bytes = block % BLOCKS_PER_ACK == 0 || block == packer->spare ? packer->ack_bytes : 0;
    memset(body, 0, packer->size);
    body[0] = (uint8_t)packer->burst;
    memcpy(body + BURST_BYTES, packer->acks, ack_bytes);
    packer->used = BURST_BYTES + ack_bytes;
}

/* The most bytes of a stream that the current block can take. It is 0 only in a full burst. */
static int packer_block_room(const Packer *packer) {
    return packer->block < packer->count ? packer->size - packer->used - HEAD_BYTES : 0;
}

/* At least what the whole burst can take. */
static int64_t packer_room(const Packer *packer) {
    int64_t later = greater(0, packer->count - packer->block - 1);
    return packer_block_room(packer) + later * (packer->size - BURST_BYTES - HEAD_BYTES);
}

/* Adds one record to a burst that is not full, and returns how many of the bytes it took. */
static int64_t packer_put(Packer *packer, int stream, int64_t offset, const uint8_t *bytes,
                          int64_t count) {
    uint8_t *record = packer->bodies + (size_t)packer->block * packer->size + packer->used;
    int room = packer_block_room(packer), fills = count >= room;
    int head_bytes = HEAD_BYTES + (fills ? 0 : LENGTH_BYTES);
    count = fills ? room : lesser(count, room - LENGTH_BYTES);
    put_head(record, fills ? DATA_TO_THE_END : DATA, stream, offset);
    if (!fills) put_number(record + HEAD_BYTES, count, LENGTH_BYTES);
    if (count) memcpy(record + head_bytes, bytes, count);
    packer->used += head_bytes + count;
    packer->begun = packer->block + 1;
    packer->written_bytes = (int64_t)packer->block * packer->size + packer->used;
    if (packer_block_room(packer) <= LENGTH_BYTES) packer_begin_block(packer, packer->block + 1);
    return count;
}
