/* The encoder works on packed bits, 32 steps a word, and unpacks them column by column. */
#include "api/fec.h"
#include "fec_layout.h"
#include "simd_bytes.h"

/* Plane 4 * stream + i gets byte i of each row of that stream. */
static void convolve(const layout *at, const uint8_t *block) {
    size_t bytes = at->k / 8, height = at->height;
    const uint8_t *restrict padded = at->packed;
    uint8_t *restrict planes = at->planes;
    at->packed[0] = block[bytes - 1]; /* The tail is the encoder's first state. */
    memcpy(at->packed + 1, block, bytes);
#if !defined(__clang__)
#pragma GCC ivdep
#endif
    for (size_t row = 0; row < height; row++) {
        UNROLLED for (int i = 0; i < 4; i++) {
            uint16_t u = padded[4 * row + i] << 8 | padded[4 * row + i + 1];
            uint16_t shared = u ^ u >> 2 ^ u >> 6;
            planes[(0 + i) * height + row] = shared ^ u >> 3 ^ u >> 5; /* 133 octal */
            planes[(4 + i) * height + row] = shared ^ u >> 1 ^ u >> 3; /* 171 */
            planes[(8 + i) * height + row] = shared ^ u >> 1 ^ u >> 4; /* 165 */
        }
    }
}

static void read_columns(const layout *at) {
    const layout here = *at; /* A copy, which byte stores cannot alias. */
    for (size_t stream = 0; stream < STREAMS && stream * here.k < here.e; stream++) {
        for (int i = 0; i < COLUMNS; i++) {
            int column = here.order[i];
            const uint8_t *plane = here.planes + (4 * stream + column / 8) * here.height;
            uint8_t *to = here.circular + stream * here.k + here.start[column];
            for (size_t row = 0; row < column_length(&here, column); row += sizeof(vbyte)) {
                vpair shifted = (vpair)load_bytes(plane + row) >> (7 - column % 8);
                store_bytes(to + row, (vbyte)shifted & 1);
            }
        }
    }
}

int KERNEL(fec_encode)(const uint8_t *blocks, uint8_t *sent, size_t k, size_t e, size_t n,
                       const int32_t *rows, size_t count, uint8_t *work) {
    if (!rows_in_range(rows, count, n)) return -1;
    layout at;
    KERNEL(fec_lay_out)(&at, VITERBI, k, e, work);
    for (size_t i = 0; i < count; i++) {
        size_t row = rows ? (size_t)rows[i] : i;
        convolve(&at, blocks + row * (k / 8));
        read_columns(&at);
        for (size_t done = 0; done < e; done += STREAMS * k)
            memcpy(sent + row * e + done, at.circular, smaller(e - done, STREAMS * k));
    }
    return 0;
}
