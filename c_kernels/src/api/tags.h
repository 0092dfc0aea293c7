/* Blocks on their way to an end: rows of block_bytes, each a tag and then a block with its check.
 * docs/air-format.md describes tags and masks. */
#pragma once
#include "../kernel.h"

#define TAG_BYTES 5
#define RUN_FIELDS 4

/* Splits the n listed rows into runs. Along a run, rows and their tags' positions rise by one, and
 * the residues change as the masks do, by `steps` for each half of the tag. So if a run's first
 * block has the right mask, all have. Writes the first row, the length, and the first block's tag
 * and residue for each run, and returns how many there are. `tables` are as in crc.h. */
size_t KERNEL(tags_runs)(const uint8_t *tagged, size_t block_bytes, const uint32_t *rows, size_t n,
                         const uint32_t *steps, const uint32_t *tables, uint64_t *runs);

/* XORs n blocks that have no tags into the blocks of as many rows. */
void KERNEL(tags_xor)(uint8_t *tagged, size_t block_bytes, const uint8_t *blocks, size_t n);
