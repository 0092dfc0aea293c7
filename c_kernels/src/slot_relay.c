/* A relay runs its stages on the blocks that collided, decodes those that one end had to itself,
 * and tags the most that it knows of each. */
#include "slot_stages.h"

#define SURE 30.0f /* the soft value of a bit whose block has passed its check */

void KERNEL(remodulate)(const incoming_t *heard, collision_t *known, int end, int block) {
    const block_t b = {heard, known, block};
    const part_t *data = &heard->data;
    encode(data, guess_at(b, end), 0, coded_bits(data), known->bits);
    KERNEL(map)(SHAPE_OF(data), known->bits, sender_of(b, end).signs, points_of(b, end), ONLY_BLOCK);
}

void KERNEL(offer_soft_values)(const incoming_t *heard, collision_t *known, int ends, int block,
                               const float *soft, float *extrinsic) {
    const block_t b = {heard, known, block};
    const part_t *data = &heard->data;
    const size_t e = coded_bits(data);
    if (!has(b, ends)) {
        uint8_t *guess = known->bits;
        decode(data, soft, e, extrinsic, guess);
        if (!is_whole(b, ends, guess)) return;
        memcpy(guess_at(b, ends), guess, data->bytes);
        known->guessed[block] |= 1 << ends;
        known->checked[block] |= 1 << ends;
    }
    if (!extrinsic) return;
    /* The LDPC decoder stops once the data is right, when it may know little of the parity. */
    encode(data, guess_at(b, ends), 0, e, known->bits);
    for (size_t i = 0; i < e; i++) extrinsic[i] = known->bits[i] ? -SURE : SURE;
}

/* Every control field starts with this count, in as many bits as the burst's places need. A sender
 * whose field was lost may have used them all. */
static int places_used(const incoming_t *heard, int sender) {
    const int places = heard->data.blocks;
    if (!heard->burst->arrivals[sender].present) return 0;
    if (!heard->has_field[sender]) return places;
    const uint8_t *field = heard->fields + sender * heard->control.bytes;
    int beyond = 1;
    while (beyond <= places) beyond *= 2;
    const int used = (field[0] | field[1] << 8) % beyond;
    return used < places ? used : places;
}

static void begin(const incoming_t *heard, collision_t *known, const masks_t *masks) {
    const estimate_t *arrivals = heard->burst->arrivals;
    const int first = places_used(heard, 0);
    const int second = heard->burst->senders > 1 ? places_used(heard, 1) : 0;
    known->masks = *masks;
    known->busier = second > first;
    known->used = known->busier ? second : first;
    known->collided = known->busier ? first : second;
    known->stronger = arrivals[0].snr_db >= arrivals[1].snr_db ? BASESTATION : UE;
    known->weaker = other_than(known->stronger);
    known->out_of_time = 0;
    for (block_t b = {heard, known, 0}; b.block < known->used; b.block++) {
        forget_guesses(b);
        known->outcomes[b.block] = FAILED;
        known->trials[b.block] = 0;
    }
}

static int solves_alone(void (*stage)(block_t), block_t b) {
    stage(b);
    const int solved = is_solved(b);
    forget_guesses(b);
    return solved;
}

/* The paper's Table III: RMUD and SIC after XOR-CD, each without the other. */
static void try_each(block_t b) {
    if (solves_alone(xor_cd, b)) return;
    const int by_rmud = solves_alone(rmud, b), by_sic = solves_alone(sic, b);
    b.known->trials[b.block] = TRIED | by_rmud * RMUD_ALONE | by_sic * SIC_ALONE;
}

/* Gives this stage the blocks that have come out since the last, and returns how many are left. */
static int credit(const incoming_t *heard, collision_t *known, int stage) {
    int left = 0;
    for (block_t b = {heard, known, 0}; b.block < known->collided; b.block++) {
        if (!is_solved(b)) left++;
        else if (known->outcomes[b.block] == FAILED) known->outcomes[b.block] = BY_STAGE + stage;
    }
    return left;
}

/* These two write a block, and return the ends whose data it holds. */
static int best_of_collided(block_t b, uint8_t *restrict block) {
    const int bytes = b.heard->data.bytes;
    if (has(b, BASESTATION) && has(b, UE) && !has(b, BOTH)) {
        const uint8_t *first = guess_at(b, BASESTATION), *second = guess_at(b, UE);
        for (int i = 0; i < bytes; i++) block[i] = first[i] ^ second[i];
        return BOTH;
    }
    for (int ends = BOTH; ends > NEITHER; ends--) {
        if (!has(b, ends)) continue;
        memcpy(block, guess_at(b, ends), bytes);
        if (ends != BOTH) b.known->outcomes[b.block] = PARTIAL;
        return ends;
    }
    return NEITHER;
}

static int decode_single(block_t b, uint8_t *block) {
    const int sender = b.known->busier, end = b.heard->ends[sender];
    decode_alone(b.heard, &b.heard->data, sender, heard_row(b.heard, b.block), block);
    if (!is_whole(b, end, block)) return NEITHER;
    b.known->outcomes[b.block] = SINGLE;
    return end;
}

static void finish(const incoming_t *heard, collision_t *known) {
    for (block_t b = {heard, known, 0}; b.block < known->used; b.block++) {
        uint8_t *tag = known->tagged + (size_t)b.block * (TAG_BYTES + heard->data.bytes);
        known->holds[b.block] = b.block < known->collided ? best_of_collided(b, tag + TAG_BYTES)
                                                          : decode_single(b, tag + TAG_BYTES);
        write_tag(tag, known->holds[b.block], &known->masks, b.block);
    }
}

int KERNEL(relay_slot)(const incoming_t *heard, collision_t *known, const masks_t *masks,
                       const uint8_t *stages, int first, int count, int try_all,
                       double seconds_left) {
    deadline_t deadline = deadline_in(seconds_left);
    if (first == 0) {
        begin(heard, known, masks);
        known->runs_sic = memchr(stages, STAGE_SIC, count) != NULL;
        if (try_all) EACH_UNSOLVED(heard, known) try_each(b);
    }
    for (int stage = first; credit(heard, known, stage - 1) && stage < count; stage++) {
        switch (stages[stage]) {
        case STAGE_XOR_CD: EACH_UNSOLVED(heard, known) xor_cd(b); break;
        case STAGE_RMUD: EACH_UNSOLVED(heard, known) rmud(b); break;
        case STAGE_SIC: EACH_UNSOLVED(heard, known) sic(b); break;
        case STAGE_JOINT: joint(heard, known, &deadline); break;
        default: return stage;
        }
    }
    finish(heard, known);
    return count;
}
