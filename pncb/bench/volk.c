/* VOLK's K = 7, rate 1/2 forward pass, on a terminated block, and a traceback for it. */
#include <stdalign.h>
#include <stdint.h>
#include <string.h>
#include <volk/volk.h>

enum { STATES = 64, MEMORY = 6 };

/* 133 and 171 octal, with the newest bit lowest. */
static const int TAPS[2] = {0155, 0117};

/* The name of the implementation with this index, or null. */
const char *implementation(int index) {
    volk_func_desc_t known = volk_8u_x4_conv_k7_r2_8u_get_func_desc();
    return (size_t)index < known.n_impls ? known.impl_names[index] : NULL;
}

/* `symbols` is [k + 6][2], from 0 for a sure 0 to 255 for a sure 1. */
void forward(const char *name, uint8_t *symbols, int k, uint64_t *decisions) {
    alignas(64) uint8_t old[STATES], new[STATES], branches[STATES];
    for (int i = 0; i < STATES; i++)
        branches[i] = __builtin_parity(2 * (i % 32) & TAPS[i / 32]) ? 255 : 0;
    memset(old, 63, sizeof old);
    old[0] = 0;
    if (!strcmp(name, "generic")) /* It alone ORs its decisions in. */
        memset(decisions, 0, (k + MEMORY) * sizeof *decisions);
    volk_8u_x4_conv_k7_r2_8u_manual(new, old, symbols, (uint8_t *)decisions, k, MEMORY, branches,
                                    name);
}

/* The traceback loads a word a step at a known address, so no load waits for the state. */
void decode(const char *name, uint8_t *symbols, int k, uint64_t *decisions, uint8_t *bits) {
    forward(name, symbols, k, decisions);
    unsigned state = 0;
    for (int t = k - 1; t >= 0; t--) {
        unsigned bit = decisions[t + MEMORY] >> state & 1;
        state = state >> 1 | bit << (MEMORY - 1);
        bits[t] = bit;
    }
}
