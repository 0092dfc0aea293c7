/* CRC-32 as in IEEE 802.3, but linear: it starts from zero and has no final XOR. A block ends in
 * its check, lowest byte first. tables[256 * j + b] is the CRC of byte b and then j zeros, j < 8. */
#pragma once
#include "../kernel.h"

#define CHECK_BYTES 4

/* Each block's check XOR the CRC of the bytes before it. */
void KERNEL(crc_residues)(const uint8_t *blocks, size_t n, size_t block_bytes,
                          const uint32_t *tables, uint32_t *residues);

/* Writes each block's check so that its residue is its mask. */
void KERNEL(crc_seal)(uint8_t *blocks, size_t n, size_t block_bytes, const uint32_t *tables,
                      const uint32_t *masks);
