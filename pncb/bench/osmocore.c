/* libosmocore's decoder, given LTE's generators. A terminated block is its fastest case. */
#include <osmocom/core/conv.h>

enum { STATES = 64 };

/* The generators with the newest bit lowest. */
static const int TAPS[3] = {0155, 0117, 0127};

/* `soft` is [k + 6][3], positive for 0. */
void decode(const sbit_t *soft, int k, ubit_t *bits) {
    uint8_t outputs[STATES][2] = {0}, states[STATES][2];
    for (int window = 0; window < 2 * STATES; window++) {
        states[window / 2][window % 2] = window % STATES;
        for (int stream = 0; stream < 3; stream++)
            outputs[window / 2][window % 2] |= __builtin_parity(window & TAPS[stream]) << (2 - stream);
    }
    struct osmo_conv_code code = {
        .N = 3, .K = 7, .len = k, .term = CONV_TERM_FLUSH,
        .next_output = outputs, .next_state = states,
    };
    osmo_conv_decode(&code, soft, bits);
}
