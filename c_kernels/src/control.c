#include "api/control.h"

#include "bit_fields.h"
#include "harq_numbers.h"
#include "queue.h"

enum { SPARSE_BITS = 2, WAITED_BITS = 8 };

/* One walk over the fields serves to count, write and read them, so the three cannot disagree.
 * Only a reader stores anything. */
#define FIELD(place, width)                                \
    do {                                                   \
        int64_t value = bit_field(cursor, (place), width); \
        if (cursor->from) (place) = value;                 \
    } while (0)

static void walk_mask(BitCursor *cursor, void *mask, int bits) {
    for (int i = 0; i < bits; i += 8) FIELD(((uint8_t *)mask)[i / 8], lesser(bits - i, 8));
}

/* A count that is too large for its field becomes the largest that fits. */
static int walk_count(BitCursor *cursor, int count, int width) {
    return bit_field(cursor, lesser(count, (1 << width) - 1), width);
}

static void walk_feedback(BitCursor *cursor, const ControlFormat *format, Feedback *feedback) {
    int base_bits = number_bits(format->window), mask_bits = later_bits(format->window);
    if (cursor->from) {
        feedback->base_bits = base_bits, feedback->later_bits = mask_bits;
        feedback->waited_slots = 0;
    }
    /* What came in a narrower format, or has waited too long, cannot be passed on. */
    int fits = feedback->base_bits >= base_bits && feedback->later_bits >= mask_bits &&
               feedback->waited_slots < 1 << WAITED_BITS;
    int stream = bit_field(cursor, fits ? feedback->stream : 0, bits_for(CONTROL_STREAMS));
    if (cursor->from) feedback->stream = stream;
    FIELD(feedback->waited_slots, format->passes_feedback ? WAITED_BITS : 0);
    FIELD(feedback->heard, CONTROL_HEARD_TURNS);
    FIELD(feedback->base, base_bits);
    walk_mask(cursor, feedback->later, mask_bits);
}

/* The receivers' receipts are for the same slots. */
static void walk_advice(BitCursor *cursor, const ControlFormat *format, Advice *const *advice) {
    for (int r = 0; r < format->receipts; r++) {
        FIELD(advice[0]->labels[r], bits_for(CONTROL_LABELS));
        if (cursor->from) advice[1]->labels[r] = advice[0]->labels[r];
    }
    for (int end = 0; end < format->receivers; end++) {
        int width = bits_for(format->receipt_blocks);
        int hold_back = walk_count(cursor, advice[end]->hold_back, width);
        if (cursor->from) advice[end]->hold_back = hold_back;
        for (int r = 0; r < format->receipts; r++)
            walk_mask(cursor, advice[end]->lost[r], format->receipt_blocks);
    }
}

static void walk_header(BitCursor *cursor, const ControlFormat *format, Header *header, int used) {
    FIELD(header->stream, bits_for(CONTROL_STREAMS));
    for (int end = 0; end < format->receivers; end++)
        FIELD(header->bases[end], number_bits(format->window));
    for (int entry = 0; entry < used; entry++) {
        FIELD(header->transmissions[entry], bits_for(CONTROL_MAX_TRANSMISSIONS - 1));
        for (int end = 0; end < format->receivers; end++) {
            uint16_t *rank = &header->ranks[end][entry];
            FIELD(*rank, rank_bits(format->window));
            if (cursor->from && *rank >= format->window) *rank = 0;
        }
    }
}

typedef struct {
    int used, sparse, report;
    uint32_t channels;
    Feedback *feedback;
    Advice *advice[2];
    Header *header;
} Parts;

static void walk(BitCursor *cursor, const ControlFormat *format, Parts *parts) {
    int used = walk_count(cursor, parts->used, bits_for(format->entries));
    parts->used = lesser(used, format->entries);
    parts->sparse = walk_count(cursor, parts->sparse, format->receivers ? 0 : SPARSE_BITS);
    int report_bits = format->has_report ? bits_for(CONTROL_REPORTS - 1) : 0;
    parts->report = walk_count(cursor, parts->report, report_bits);
    parts->channels = bit_field(cursor, parts->channels, format->channel_bits);
    if (format->has_feedback) walk_feedback(cursor, format, parts->feedback);
    if (format->receipts) walk_advice(cursor, format, parts->advice);
    if (format->receivers) walk_header(cursor, format, parts->header, parts->used);
}

static Control nothing;

int KERNEL(control_bytes)(const ControlFormat *format) {
    if ((unsigned)format->entries > CONTROL_MAX_ENTRIES || (unsigned)format->receivers > 2 ||
        (unsigned)format->window - 1 >= CONTROL_MAX_WINDOW ||
        (unsigned)format->receipts > CONTROL_MAX_RECEIPTS || (unsigned)format->channel_bits > 32 ||
        (unsigned)format->receipt_blocks > 8 * CONTROL_MAX_RECEIPT_BYTES)
        return 0;
    BitCursor cursor = {0};
    Parts parts = {format->entries, 0, 0, 0, &nothing.feedback, {nothing.advice, nothing.advice},
                   &nothing.header};
    walk(&cursor, format, &parts);
    return greater(1, (cursor.bits + 7) / 8);
}

void KERNEL(control_pack)(const ControlFormat *format, char *field, size_t size, int used,
                          int sparse, int report, uint32_t channels, const Feedback *feedback,
                          const Advice *first, const Advice *second, const Header *header) {
    memset(field, 0, size);
    Parts parts = {used, sparse, report, channels,
                   feedback ? (Feedback *)feedback : &nothing.feedback,
                   {first ? (Advice *)first : nothing.advice,
                    second ? (Advice *)second : nothing.advice},
                   header ? (Header *)header : &nothing.header};
    walk(&(BitCursor){.to = field}, format, &parts);
}

void KERNEL(control_unpack)(const ControlFormat *format, const char *field, Control *control) {
    Parts parts = {0, 0, 0, 0, &control->feedback, {&control->advice[0], &control->advice[1]},
                   &control->header};
    control->feedback.stream = 0;
    /* Advice may be passed on in a wider format, where what it does not say must be zero. */
    if (format->receipts) memset(control->advice, 0, sizeof control->advice);
    walk(&(BitCursor){.from = field}, format, &parts);
    control->used = parts.used, control->sparse = parts.sparse, control->report = parts.report;
    control->channels = parts.channels;
}

void KERNEL(advice_begin_slot)(Advice *by_end, int64_t slot) {
    for (Advice *advice = by_end; advice < by_end + 2; advice++) {
        memmove(advice->labels + 1, advice->labels, sizeof advice->labels - sizeof *advice->labels);
        memmove(advice->lost + 1, advice->lost, sizeof advice->lost - sizeof *advice->lost);
        advice->labels[0] = 1 + slot % CONTROL_LABELS;
        memset(advice->lost[0], 0xFF, sizeof *advice->lost);
    }
}

int KERNEL(advice_losses)(const Advice *advice, int receipts, int blocks) {
    int losses = 0;
    for (int r = 0; r < lesser(receipts, CONTROL_MAX_RECEIPTS); r++)
        for (int i = 0; advice->labels[r] && i < lesser(blocks, 8 * CONTROL_MAX_RECEIPT_BYTES); i++)
            losses |= bit_at(advice->lost[r], i) << r;
    return losses;
}
