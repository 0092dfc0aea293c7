/* The relay's built-in stages. Each gets the blocks that those before it failed, and reuses what
 * they recovered. slot_collision.h has the steps. */
#pragma once

#include "slot_collision.h"

/* XOR channel decoding (XOR-CD), the paper's first stage: decode the XOR itself, which is a
 * codeword because the code is linear. */
static void xor_cd(block_t b) { decode_xor(b); }

/* Reduced-constellation multi-user decoding (RMUD), its second: decode each sender. */
static void rmud(block_t b) {
    if (!has(b, BASESTATION)) decode_beside_other(b, BASESTATION);
    if (!has(b, UE)) decode_beside_other(b, UE);
}

/* Successive interference cancellation (SIC), its third: decode the stronger sender, subtract it,
 * and decode the weaker. Where an earlier stage recovered only the weaker, subtract that. */
static void sic(block_t b) {
    const int stronger = b.known->stronger, weaker = b.known->weaker;
    if (!has_guess(b, stronger)) decode_beside_other(b, stronger);
    cancel_and_decode(b, has(b, weaker) ? stronger : weaker);
}

enum { JOINT_ROUNDS = 4 };

/* Joint decoding is not the paper's, and runs only while there is time. Two soft decoders inform
 * each other; then the channels are estimated again, for a last SIC. All blocks take each step
 * together, so that a hopeless one cannot use up the others' time. */
static void joint(const incoming_t *heard, collision_t *known, deadline_t *deadline) {
    EACH_UNSOLVED(heard, known) {
        if (!has_time(b, deadline)) return;
        /* SIC can recover the weaker from a guess at the stronger that still has a few errors. */
        if (has(b, known->weaker)) cancel_and_decode(b, known->stronger);
        else if (!has(b, known->stronger)) forget_priors(b);
        /* After a plug-in, the weaker may lack the guess that `reestimate` subtracts. */
        else if (!has_guess(b, known->weaker)) cancel_and_decode(b, known->weaker);
    }
    for (int turn = 0; turn < 2 * JOINT_ROUNDS; turn++) {
        const int end = turn % 2 ? known->weaker : known->stronger;
        EACH_UNSOLVED(heard, known) {
            if (has(b, BASESTATION) || has(b, UE)) continue;
            if (!has_time(b, deadline)) return;
            exchange(b, end);
            if (has(b, end)) cancel_and_decode(b, other_than(end));
        }
    }
    EACH_UNSOLVED(heard, known) {
        if (!has_time(b, deadline)) return;
        reestimate(b);
        sic(b);
    }
}
