#include "api/crc.h"

#if defined(__PCLMUL__)
#include <immintrin.h>
#endif

INLINE uint32_t word_at(const uint8_t *p) {
    return p[0] | p[1] << 8 | p[2] << 16 | (uint32_t)p[3] << 24;
}

static uint32_t by_tables(uint32_t crc, const uint8_t *data, size_t size, const uint32_t *tables) {
    for (; size >= 8; size -= 8, data += 8) {
        uint64_t word = (crc ^ word_at(data)) | (uint64_t)word_at(data + 4) << 32;
        crc = 0;
        for (int i = 0; i < 8; i++) crc ^= tables[256 * (7 - i) + (word >> 8 * i & 255)];
    }
    while (size--) crc = crc >> 8 ^ tables[(crc ^ *data++) & 255];
    return crc;
}

static uint32_t crc_of(const uint8_t *data, size_t size, const uint32_t *tables) {
    uint32_t crc = 0;
#if defined(__PCLMUL__)
    /* x^96 and x^160 modulo the polynomial, reflected: they move a sum on by 16 bytes. */
    const __m128i advance = _mm_set_epi64x(0x0ccaa009e, 0x1751997d0);
    __m128i sum = _mm_setzero_si128();
    for (; size >= 16; size -= 16, data += 16)
        sum = _mm_clmulepi64_si128(sum, advance, 0x00) ^ _mm_clmulepi64_si128(sum, advance, 0x11) ^
              _mm_loadu_si128((const __m128i *)data);
    crc = by_tables(0, (const uint8_t *)&sum, sizeof sum, tables);
#endif
    return by_tables(crc, data, size, tables);
}

void KERNEL(crc_residues)(const uint8_t *blocks, size_t n, size_t block_bytes,
                          const uint32_t *tables, uint32_t *residues) {
    size_t size = block_bytes - CHECK_BYTES;
    for (size_t row = 0; row < n; row++, blocks += block_bytes)
        residues[row] = crc_of(blocks, size, tables) ^ word_at(blocks + size);
}

void KERNEL(crc_seal)(uint8_t *blocks, size_t n, size_t block_bytes, const uint32_t *tables,
                      const uint32_t *masks) {
    size_t size = block_bytes - CHECK_BYTES;
    for (size_t row = 0; row < n; row++, blocks += block_bytes) {
        uint32_t check = crc_of(blocks, size, tables) ^ masks[row];
        for (int i = 0; i < CHECK_BYTES; i++) blocks[size + i] = check >> 8 * i;
    }
}
