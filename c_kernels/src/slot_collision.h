/* The steps that the relay's stages share, each on one block of a collision. `end` is BASESTATION
 * or UE, and `ends` may also be BOTH, for their XOR. */
#pragma once

#include <time.h>

#include "api/slot_relay.h"
#include "slot_blocks.h"

/* Max-log decoders are overconfident; scaling what they pass on recovers most of the loss. */
#define EXTRINSIC_SCALE 0.75f
/* A lucky block of e soft values may hold this many times sqrt(e) bits more than they say. */
#define LUCK 1.0f

typedef struct {
    const incoming_t *heard;
    collision_t *known;
    int block;
} block_t;

/* Visits, as `b`, each block whose XOR is not known yet. */
#define EACH_UNSOLVED(heard, known)                                           \
    for (block_t b = {heard, known, 0}; b.block < known->collided; b.block++) \
        if (!is_solved(b))

INLINE int other_than(int end) { return BOTH ^ end; }
INLINE int has(block_t b, int ends) { return b.known->checked[b.block] >> ends & 1; }
INLINE int has_guess(block_t b, int ends) { return b.known->guessed[b.block] >> ends & 1; }
INLINE int is_solved(block_t b) { return has(b, BOTH) || (has(b, BASESTATION) && has(b, UE)); }
INLINE void forget_guesses(block_t b) { b.known->checked[b.block] = b.known->guessed[b.block] = 0; }

INLINE uint8_t *guess_at(block_t b, int ends) {
    return b.known->guesses[ends - BASESTATION] + (size_t)b.block * b.heard->data.bytes;
}

INLINE float *priors_of(block_t b, int end) {
    return b.known->priors[end - BASESTATION] + b.block * coded_bits(&b.heard->data);
}

INLINE float *points_of(block_t b, int end) { return b.known->points[end - BASESTATION]; }

INLINE const float *tones_of(block_t b) {
    return from_row(b.heard->burst->grid, heard_row(b.heard, b.block));
}

INLINE sender_t sender_of(block_t b, int end) {
    return sender_at(b.heard, end - BASESTATION, heard_row(b.heard, b.block));
}

INLINE int is_whole(block_t b, int ends, const uint8_t *guess) {
    const uint32_t mask = KERNEL(block_mask)(&b.known->masks, ends, b.block);
    return passes(&b.heard->data, guess, b.heard->data.bytes, mask);
}

/* From the soft values that a demapper has just left. */
static inline void decode_and_check(block_t b, int ends, float *extrinsic) {
    const part_t *data = &b.heard->data;
    decode(data, b.heard->soft, coded_bits(data), extrinsic, guess_at(b, ends));
    b.known->guessed[b.block] |= 1 << ends;
    b.known->checked[b.block] |= is_whole(b, ends, guess_at(b, ends)) << ends;
}

/* No code gets more bits out than the soft values hold. A log-likelihood ratio L holds
 * 1 - H(1 / (1 + e^L)) bits, and 1 - (1 + L^2 / 17)^-3 is within 0.01 of that. */
static inline int is_hopeless(block_t b) {
    const size_t e = coded_bits(&b.heard->data);
    vfloat missing = {0};
    for (size_t i = 0; i < e; i += LANES) {
        const vfloat soft = vload(b.heard->soft + i), base = 1 + soft * soft * (1.0f / 17);
        missing += 1 / (base * base * base);
    }
    return e - vsum(missing) < 8 * b.heard->data.bytes - LUCK * sqrtf(e);
}

/* A decoding that fails costs the most, so a hopeless one is left out unless its guess is needed:
 * SIC subtracts the guess at the stronger end, and makes its own at the weaker. */
static inline void decode_unless_hopeless(block_t b, int ends) {
    const int is_needed = ends == b.known->stronger || !b.known->runs_sic;
    if (is_needed || !is_hopeless(b)) decode_and_check(b, ends, NULL);
}

/* From the nearest pair of points with equal bits, against the nearest with unequal. */
static inline void decode_xor(block_t b) {
    const sender_t first = sender_of(b, BASESTATION), second = sender_of(b, UE);
    const part_t *data = &b.heard->data;
    KERNEL(demap_xor)(SHAPE_OF(data), tones_of(b), &first, &second, b.heard->soft, ONLY_BLOCK);
    decode_unless_hopeless(b, BOTH);
}

/* From the nearest pair of points with each value of this end's bit. */
static inline void decode_beside_other(block_t b, int end) {
    const sender_t own = sender_of(b, end), other = sender_of(b, other_than(end));
    KERNEL(demap_marginal)(SHAPE_OF(&b.heard->data), tones_of(b), &own, &other, ONLY_BLOCK);
    decode_unless_hopeless(b, end);
}

/* Leaves the tones less the guess at this end's signal in `residual`. */
static inline void subtract(block_t b, int end, const float *tones) {
    KERNEL(remodulate)(b.heard, b.known, end, b.block);
    KERNEL(cancel)(SHAPE_OF(&b.heard->data), tones, sender_of(b, end).channels, points_of(b, end),
                   b.known->residual, ONLY_BLOCK);
}

/* Decodes this end if it is lacking, with the guess at the other re-encoded and subtracted. */
static inline void cancel_and_decode(block_t b, int end) {
    if (has(b, end)) return;
    const sender_t own = sender_of(b, end);
    subtract(b, other_than(end), tones_of(b));
    KERNEL(demap_lone)(SHAPE_OF(&b.heard->data), b.known->residual, &own, ONLY_BLOCK);
    decode_and_check(b, end, NULL);
}

static inline void forget_priors(block_t b) {
    for (int end = BASESTATION; end <= UE; end++)
        memset(priors_of(b, end), 0, coded_bits(&b.heard->data) * sizeof(float));
}

/* Demaps with both decoders' beliefs as priors, and then updates this end's. */
static inline void exchange(block_t b, int end) {
    sender_t own = sender_of(b, end), other = sender_of(b, other_than(end));
    float *beliefs = priors_of(b, end);
    own.prior = beliefs;
    other.prior = priors_of(b, other_than(end));
    KERNEL(demap_informed)(SHAPE_OF(&b.heard->data), tones_of(b), &own, &other, ONLY_BLOCK);
    decode_and_check(b, end, beliefs);
    for (size_t i = 0, e = coded_bits(&b.heard->data); i < e; i++) beliefs[i] *= EXTRINSIC_SCALE;
}

/* Corrects both channels, taking the guesses at the data for more training. */
static inline void reestimate(block_t b) {
    const int rows = b.heard->data.rows;
    subtract(b, BASESTATION, tones_of(b));
    subtract(b, UE, b.known->residual);
    for (int end = BASESTATION; end <= UE; end++) {
        const estimate_t *arrival = b.heard->burst->arrivals + (end - BASESTATION);
        /* Each estimate is weighted by the inverse of its variance. */
        const float share = rows * arrival->error / (rows * arrival->error + 1);
        float *channels = from_row(arrival->channels, heard_row(b.heard, b.block));
        KERNEL(refine)(b.known->residual, points_of(b, end), rows, share, channels);
    }
}

/* For steps that may be left out. Times are in seconds. */
typedef struct {
    double stop, last_asked, longest_step;
} deadline_t;

static inline double seconds_now(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

INLINE deadline_t deadline_in(double seconds) {
    return (deadline_t){seconds == INFINITY ? INFINITY : seconds_now() + seconds, INFINITY, 0};
}

/* Whether a step as long as the longest so far still fits. */
static inline int has_time(block_t b, deadline_t *deadline) {
    if (deadline->stop == INFINITY) return 1;
    const double now = seconds_now();
    deadline->longest_step = fmax(deadline->longest_step, now - deadline->last_asked);
    deadline->last_asked = now;
    const int fits = now + deadline->longest_step < deadline->stop;
    b.known->out_of_time |= !fits;
    return fits;
}
