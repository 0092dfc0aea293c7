/* One block of a burst: its mask, its tag, its code and its rows. */
#pragma once

#include "api/crc.h"
#include "api/fec.h"
#include "api/qam.h"
#include "api/slot.h"
#include "grid.h"

/* Each end has a half of a tag: a 1, a slot and a position. So tags XOR as their blocks do. */
enum { HALF_BITS = 20, POSITION_BITS = 10 };

INLINE int shift_of_half(int end) { return end == BASESTATION ? HALF_BITS : 0; }

INLINE void write_tag(uint8_t *to, int ends, const masks_t *masks, int index) {
    const uint64_t half =
        (TAG_SLOTS + masks->slot % TAG_SLOTS) << POSITION_BITS | (masks->first_position + index);
    uint64_t tag = 0;
    for (int end = BASESTATION; end <= UE; end++)
        if (ends & end) tag |= half << shift_of_half(end);
    for (int i = 0; i < TAG_BYTES; i++) to[i] = tag >> 8 * (TAG_BYTES - 1 - i);
}

INLINE int passes(const part_t *part, const uint8_t *block, size_t bytes, uint32_t mask) {
    uint32_t residue;
    KERNEL(crc_residues)(block, 1, bytes, part->crc_tables, &residue);
    return residue == mask;
}

INLINE size_t coded_bits(const part_t *part) {
    return (size_t)part->rows * DATA_TONES * part->bits_per_tone;
}

/* The first row of a sender's control field, and of a place. */
INLINE size_t field_row(const part_t *control, int sender) {
    return (size_t)sender * control->rows;
}

INLINE size_t place_row(const part_t *control, const part_t *data, int senders, int place) {
    return field_row(control, senders) + (size_t)place * data->rows;
}

INLINE float *from_row(const float *grid, size_t row) { return (float *)((row_t *)grid + row); }

/* The last arguments of a kernel of qam.h that is given a single block. */
#define ONLY_BLOCK (const int32_t[]){0}, 1
#define SHAPE_OF(part) (&(const shape_t){(part)->bits_per_tone, 1, (part)->rows})

/* Writes e bits, and may use a whole codeword's room after them. */
INLINE void encode(const part_t *part, const uint8_t *block, int version, size_t e, uint8_t *bits) {
    const size_t start = part->starts[version];
    if (part->graph) {
        const ldpc_format_t format = {part->bytes, part->segments, e, start, 1};
        KERNEL(ldpc_encode)(part->graph, &format, block, bits, NULL, 1, part->work);
    } else {
        KERNEL(fec_encode)(block, bits, 8 * part->bytes, start + e, 1, NULL, 1, part->work);
        if (start) memmove(bits, bits + start, e);
    }
}

/* From e soft values of version 0. With `extrinsic`, also what the others say of each. */
INLINE void decode(const part_t *part, const float *soft, size_t e, float *extrinsic,
                   uint8_t *block) {
    if (part->graph) {
        const ldpc_format_t format = {part->bytes, part->segments, e, 0, 1};
        KERNEL(ldpc_decode)(part->graph, &format, soft, extrinsic, block, NULL, 1, part->work);
    } else if (extrinsic) {
        KERNEL(fec_bcjr)(soft, extrinsic, block, 8 * part->bytes, e, 1, NULL, 1, part->work);
    } else {
        KERNEL(fec_viterbi)(soft, block, 8 * part->bytes, e, 1, NULL, 1, part->work);
    }
}

/* A sender as the demappers take it, from this row on. */
INLINE sender_t sender_at(const incoming_t *heard, int sender, size_t row) {
    const float *channels = from_row(heard->burst->arrivals[sender].channels, row);
    return (sender_t){.channels = channels, .signs = heard->signs[sender], .soft = heard->soft};
}

INLINE size_t heard_row(const incoming_t *heard, int place) {
    return place_row(&heard->control, &heard->data, heard->burst->senders, place);
}

/* Fills `soft`, as if no other sender were there. */
INLINE void demap_alone(const incoming_t *heard, const part_t *part, int sender, size_t row) {
    const sender_t alone = sender_at(heard, sender, row);
    KERNEL(demap_lone)(SHAPE_OF(part), from_row(heard->burst->grid, row), &alone, ONLY_BLOCK);
}

INLINE void decode_alone(const incoming_t *heard, const part_t *part, int sender, size_t row,
                         uint8_t *block) {
    demap_alone(heard, part, sender, row);
    decode(part, heard->soft, coded_bits(part), NULL, block);
}
