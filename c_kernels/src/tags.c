#include "api/tags.h"

#include "api/crc.h"

enum { HALF_BITS = 20, POSITION_BITS = 10 };
enum { FIRST_ROW, LENGTH, TAG, RESIDUE };

/* What all the blocks of a run have in common. */
typedef struct {
    uint32_t frames[2], positions_at_row_0[2], mask_at_position_0;
} Origin;

static Origin origin_of(uint64_t tag, uint32_t residue, uint32_t row, const uint32_t *steps) {
    Origin origin = {.mask_at_position_0 = residue};
    for (int end = 0; end < 2; end++) {
        uint32_t half = tag >> (end ? 0 : HALF_BITS) & ((1 << HALF_BITS) - 1);
        uint32_t position = half & ((1 << POSITION_BITS) - 1);
        if (!(half >> (HALF_BITS - 1))) continue; /* It holds none of this end's data. */
        origin.frames[end] = half >> POSITION_BITS;
        origin.positions_at_row_0[end] = position - row;
        origin.mask_at_position_0 ^= position * steps[end];
    }
    return origin;
}

size_t KERNEL(tags_runs)(const uint8_t *tagged, size_t block_bytes, const uint32_t *rows, size_t n,
                         const uint32_t *steps, const uint32_t *tables, uint64_t *runs) {
    size_t count = 0;
    Origin last = {0};
    for (size_t i = 0; i < n; i++) {
        const uint8_t *block = tagged + rows[i] * block_bytes;
        uint64_t tag = 0;
        uint32_t residue;
        for (int k = 0; k < TAG_BYTES; k++) tag = tag << 8 | block[k];
        KERNEL(crc_residues)(block + TAG_BYTES, 1, block_bytes - TAG_BYTES, tables, &residue);
        Origin origin = origin_of(tag, residue, rows[i], steps);
        if (i && rows[i] == rows[i - 1] + 1 && !memcmp(&origin, &last, sizeof last)) {
            runs[(count - 1) * RUN_FIELDS + LENGTH]++;
        } else {
            uint64_t *run = runs + count++ * RUN_FIELDS;
            run[FIRST_ROW] = rows[i], run[LENGTH] = 1, run[TAG] = tag, run[RESIDUE] = residue;
        }
        last = origin;
    }
    return count;
}

void KERNEL(tags_xor)(uint8_t *tagged, size_t block_bytes, const uint8_t *blocks, size_t n) {
    size_t size = block_bytes - TAG_BYTES;
    for (; n; n--, tagged += block_bytes, blocks += size)
        for (size_t i = 0; i < size; i++) tagged[TAG_BYTES + i] ^= blocks[i];
}
