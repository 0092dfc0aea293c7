/* LTE's tail-biting convolutional code with its rate matching (3GPP TS 36.212, 5.1.3.1 and
 * 5.1.4.2). A block is a row of k bits, packed with the first bit highest, and is sent as e bits.
 *
 * The coders process the `count` rows that `rows` lists, or all `n` if it is null. They return -1,
 * having written nothing, if a row is out of range. */
#pragma once
#include "../kernel.h"

/* The decoders work on integer levels: what a typical soft value becomes, and the limit that stops
 * a few wrong bits from saturating the true path's metric. */
#define TYPICAL_LEVEL 10
#define HIGHEST_LEVEL 48

/* The size of the `work` that every coder below needs. */
size_t KERNEL(fec_work_bytes)(size_t k, size_t e);

/* Writes one sent bit a byte. k is a multiple of 8. */
int KERNEL(fec_encode)(const uint8_t *blocks, uint8_t *sent, size_t k, size_t e, size_t n,
                       const int32_t *rows, size_t count, uint8_t *work);

/* The greatest magnitude, or NaN if there is one. */
float KERNEL(fec_peak)(const float *soft, size_t count);

/* Soft values are positive for 0, in any scale. */
int KERNEL(fec_viterbi)(const float *soft, uint8_t *blocks, size_t k, size_t e, size_t n,
                        const int32_t *rows, size_t count, uint8_t *work);

/* One block from 3k levels: the part of fec_viterbi that other libraries' decoders also do. */
void KERNEL(fec_viterbi_levels)(const int8_t *levels, uint8_t *block, size_t k, uint8_t *work);

/* Max-log BCJR. k is a multiple of 8. */
int KERNEL(fec_bcjr)(const float *soft, float *extrinsic, uint8_t *blocks, size_t k, size_t e,
                     size_t n, const int32_t *rows, size_t count, uint8_t *work);
