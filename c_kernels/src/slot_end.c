/* An end decodes each block that it lacks, checks it by its tag, and XORs its own block out. What
 * fails is kept as soft values, to which that block's repairs are added. */
#include "api/slot_end.h"

#include "api/circular.h"
#include "slot_blocks.h"

enum { FREE = -1 };

static void release(soft_buffers_t *soft, int buffer) {
    soft->numbers[buffer] = FREE;
    soft->count--;
    while (soft->extent && soft->numbers[soft->extent - 1] == FREE) soft->extent--;
}

void KERNEL(drop_soft_buffers)(soft_buffers_t *soft, int64_t before) {
    for (int buffer = 0; buffer < soft->extent; buffer++)
        if (soft->numbers[buffer] != FREE && soft->numbers[buffer] < before) release(soft, buffer);
}

/* The first buffer with this number, or else `extent`. */
static int find(const soft_buffers_t *soft, int64_t number) {
    int buffer = 0;
    while (buffer < soft->extent && soft->numbers[buffer] != number) buffer++;
    return buffer;
}

/* The lowest that is free, so that few pages are ever touched. If there is none, the newest block
 * gives way, because the oldest hold up the rest. */
static int claim(soft_buffers_t *soft) {
    int buffer = find(soft, FREE);
    if (buffer < MAX_SOFT_BUFFERS && (buffer + 1) * soft->size <= soft->capacity) {
        soft->count++;
        soft->extent += buffer == soft->extent;
        return buffer;
    }
    buffer = 0;
    for (int other = 1; other < soft->extent; other++)
        if (soft->numbers[other] > soft->numbers[buffer]) buffer = other;
    return buffer;
}

INLINE size_t codeword_bits(const part_t *data) {
    return (size_t)data->segments * data->circular_bits;
}

/* Adds e soft values of a transmission to all that has been heard of that block. */
static void combine(soft_buffers_t *soft, const part_t *data, int64_t number, int transmission,
                    const float *values, size_t e) {
    /* A sender gives up its blocks when their size changes. */
    if (data->bytes != soft->block_bytes || codeword_bits(data) > soft->size) {
        soft->extent = soft->count = 0;
        soft->block_bytes = data->bytes;
        soft->size = codeword_bits(data);
    }
    int buffer = find(soft, number);
    const int is_new = buffer == soft->extent, is_ldpc = data->graph != NULL;
    if (is_new) buffer = claim(soft);
    float *sums = soft->values + buffer * soft->size;
    if (is_new || soft->is_ldpc[buffer] != is_ldpc) memset(sums, 0, soft->size * sizeof *sums);
    soft->numbers[buffer] = number;
    soft->is_ldpc[buffer] = is_ldpc;
    const size_t start = data->starts[transmission % VERSIONS];
    KERNEL(circular_add)(sums, data->segments, data->circular_bits, start, values, e);
}

static void decode_sums(const part_t *data, const float *sums, uint8_t *block) {
    size_t e = codeword_bits(data);
    /* Viterbi's windows overlap further at higher rates, which it tells from the length. */
    if (!data->graph) e = KERNEL(circular_extent)(sums, e);
    decode(data, sums, e ? e : 1, NULL, block);
}

/* Checks a tagged block, and leaves the far end's data in it. A damaged tag selects the wrong mask,
 * and so fails too. */
static int open_block(const part_t *data, end_t *end, const masks_t *now, uint8_t *tagged) {
    uint8_t *block = tagged + TAG_BYTES;
    const int bytes = data->bytes - TAG_BYTES;
    uint64_t tag = 0;
    for (int i = 0; i < TAG_BYTES; i++) tag = tag << 8 | tagged[i];

    int holds = NEITHER;
    uint32_t mask = 0;
    masks_t own = *now;
    for (int sender = BASESTATION; sender <= UE; sender++) {
        const uint32_t half = tag >> shift_of_half(sender) & ((1 << HALF_BITS) - 1);
        if (half >> POSITION_BITS < TAG_SLOTS) continue;
        masks_t then = *now;
        then.slot -= (now->slot - (half >> POSITION_BITS)) % TAG_SLOTS;
        then.first_position = half % MAX_BLOCKS;
        mask ^= KERNEL(block_mask)(&then, sender, 0);
        holds |= sender;
        if (sender == end->own) own = then;
    }
    if (holds == NEITHER || !passes(data, block, bytes, mask)) return MISSING;
    if (holds != BOTH) return holds == end->own ? USELESS : DELIVERED;

    const sent_t *sent = end->sent + own.slot % TAG_SLOTS;
    if (sent->slot != own.slot || sent->bytes != bytes || (int)own.first_position >= sent->count) {
        end->orphaned++;
        return USELESS;
    }
    const uint8_t *restrict known = sent->blocks + (size_t)own.first_position * bytes;
    for (int i = 0; i < bytes; i++) block[i] ^= known[i];
    return DELIVERED;
}

/* Whether one of the first so many entries has brought this block. */
static int has_come(const end_t *end, const int64_t *numbers, int entries, int64_t number) {
    for (int entry = 0; entry < entries; entry++)
        if (numbers[entry] == number && end->fates[entry] != MISSING) return 1;
    return 0;
}

static int comes_again(const int64_t *numbers, int entry, int entries) {
    for (int later = entry + 1; later < entries; later++)
        if (numbers[later] == numbers[entry]) return 1;
    return 0;
}

void KERNEL(receive_slot)(const incoming_t *heard, end_t *end, soft_buffers_t *soft,
                          const masks_t *masks, const uint8_t *transmissions,
                          const int64_t *numbers, int entries) {
    const part_t *data = &heard->data;
    const size_t repair_bits = coded_bits(data) / REPAIRS_A_BLOCK;
    memset(end->fates, MISSING, entries);
    end->tried = end->failed = end->repairs = end->repaired = end->orphaned = 0;

    int whole = 0;
    for (; whole < entries && whole < data->blocks && !transmissions[whole]; whole++) {
        if (numbers[whole] < 0) continue;
        uint8_t *block = end->blocks + (size_t)whole * data->bytes;
        decode_alone(heard, data, 0, heard_row(heard, whole), block);
        end->tried++;
        if ((end->fates[whole] = open_block(data, end, masks, block)) == MISSING) {
            end->failed++;
            combine(soft, data, numbers[whole], 0, heard->soft, coded_bits(data));
        } else if (find(soft, numbers[whole]) < soft->extent) {
            release(soft, find(soft, numbers[whole]));
        }
    }

    const int room = whole + (data->blocks - whole) * REPAIRS_A_BLOCK;
    if (entries > room) entries = room;
    for (int entry = whole, demapped = -1; entry < entries; entry++) {
        const int64_t number = numbers[entry];
        if (number < 0 || has_come(end, numbers, whole, number)) continue;
        const int place = whole + (entry - whole) / REPAIRS_A_BLOCK;
        if (place != demapped) demap_alone(heard, data, 0, heard_row(heard, demapped = place));
        const float *values = heard->soft + (entry - whole) % REPAIRS_A_BLOCK * repair_bits;
        combine(soft, data, number, transmissions[entry], values, repair_bits);
        end->repairs++;
        if (comes_again(numbers, entry, entries)) continue;
        const int buffer = find(soft, number);
        uint8_t *block = end->blocks + (size_t)entry * data->bytes;
        decode_sums(data, soft->values + buffer * soft->size, block);
        if ((end->fates[entry] = open_block(data, end, masks, block)) != MISSING) {
            end->repaired++;
            release(soft, buffer);
        }
    }
}
