/* Which blocks an end has. They are delivered as they come, so this holds none. */
#include "api/harq.h"
#include "bit_fields.h"
#include "harq_numbers.h"
#include "queue.h"

/* More than any window, and a multiple of every modulus on the air. */
enum { STREAM_GAP = 1 << 16 };

static uint8_t *has(HarqReceiver *receiver, int64_t number) {
    return &receiver->has[number % CONTROL_MAX_WINDOW];
}

/* The sender has given up on whatever is lacking before `first`. */
static void advance(HarqReceiver *receiver, int64_t first) {
    if (first - receiver->awaited >= CONTROL_MAX_WINDOW) {
        memset(receiver->has, 0, sizeof receiver->has);
        receiver->awaited = first;
    }
    while (receiver->awaited < first || *has(receiver, receiver->awaited))
        *has(receiver, receiver->awaited++) = 0;
}

void KERNEL(harq_on_header)(HarqReceiver *receiver, const Control *control, int column, int window,
                            int64_t *numbers) {
    const Header *header = &control->header;
    int64_t base = unwrapped(header->bases[column], number_bits(window), receiver->awaited);
    if (header->stream != receiver->stream)
        base = (receiver->awaited / STREAM_GAP + 2) * STREAM_GAP + header->bases[column];
    receiver->stream = header->stream;
    receiver->heard |= 1;
    advance(receiver, base);
    for (int entry = 0; entry < control->used; entry++) {
        int rank = header->ranks[column][entry];
        int64_t number = base + rank - 1;
        /* A block that is here already need not be decoded, but must be acknowledged again. */
        receiver->owes_feedback |= rank > 0;
        numbers[entry] = number >= receiver->awaited && !*has(receiver, number) ? number : -1;
    }
}

void KERNEL(harq_accept)(HarqReceiver *receiver, const int64_t *numbers, int count) {
    for (int i = 0; i < count; i++)
        if ((uint64_t)(numbers[i] - receiver->awaited) < CONTROL_MAX_WINDOW)
            *has(receiver, numbers[i]) = 1;
    advance(receiver, receiver->awaited);
}

void KERNEL(harq_feedback)(HarqReceiver *receiver, int window, Feedback *feedback) {
    receiver->owes_feedback = 0;
    feedback->stream = receiver->stream, feedback->heard = receiver->heard;
    feedback->waited_slots = 0;
    feedback->base = receiver->awaited, feedback->base_bits = number_bits(window);
    feedback->later_bits = later_bits(lesser(window, CONTROL_MAX_WINDOW));
    for (int i = 0; i < feedback->later_bits; i++)
        set_bit_at(feedback->later, i, *has(receiver, receiver->awaited + 1 + i));
}
