/* The receiving half of one stream: reassembly, acknowledgement and flow control. */
#pragma once
#include "stream_ranges.h"
#include "stream_records.h"

typedef struct {
    QUEUE(uint8_t) bytes; /* From `base`, the first unread, on. The holes hold anything. */
    int64_t base, complete, advertised;
    Ranges later; /* What has come beyond `complete`. */
    int owes_ack;
} Receiver;

static void receiver_on_data(Receiver *receiver, uint32_t offset, const uint8_t *data, size_t n) {
    receiver->owes_ack = 1;
    int64_t first = unwrapped(offset, OFFSET_BITS, receiver->complete), end = first + (int64_t)n;
    int64_t start = greater(first, receiver->complete), length = end - receiver->base;
    if (start >= end || length > STREAM_WINDOW_BYTES) return;
    if (length > (int64_t)receiver->bytes.count) {
        QUEUE_RESERVE(receiver->bytes, length - receiver->bytes.count);
        receiver->bytes.count = length;
    }
    memcpy(receiver->bytes.items + (start - receiver->base), data + (start - first), end - start);
    ranges_add(&receiver->later, start, end);
    if (receiver->later.items[0] == receiver->complete) {
        receiver->complete = receiver->later.items[1];
        QUEUE_CONSUME(receiver->later, 2);
    }
}

/* Writes at most `room` bytes, and returns how many. The last ranges give way. */
static int receiver_write_ack(Receiver *receiver, int stream, int burst, uint8_t *ack, int room) {
    receiver->owes_ack = 0;
    receiver->advertised = receiver->base + STREAM_WINDOW_BYTES;
    int steps = 0, most = (room - ACK_BYTES) / PAIR_BYTES * 2;
    int64_t position = receiver->complete;
    size_t edge = 0;
    for (; edge < receiver->later.count && steps < most; steps++) {
        /* A step that is too long is split by a step of 0 of the other kind. */
        int is_own_kind = steps % 2 == (int)(edge % 2);
        int64_t step = is_own_kind ? lesser(receiver->later.items[edge] - position, MOST_STEP) : 0;
        put_number(ack + ACK_BYTES + 2 * steps, step, 2);
        position += step;
        edge += position == receiver->later.items[edge];
    }
    put_head(ack, ACK, stream, receiver->complete);
    ack[HEAD_BYTES] = (uint8_t)burst;
    ack[HEAD_BYTES + 1] = greater(0, receiver->advertised - receiver->complete) / CREDIT_UNIT_BYTES;
    ack[HEAD_BYTES + 2] = steps / 2 | (edge < receiver->later.count ? CUT : 0);
    return ACK_BYTES + 2 * steps;
}

/* Where the packet that starts so far past `base` ends, or 0 if it is not whole. */
static int64_t receiver_packet_end(const Receiver *receiver, int64_t start) {
    int64_t ready = receiver->complete - receiver->base, end = start + LENGTH_BYTES;
    if (end > ready) return 0;
    uint32_t length = get_number(receiver->bytes.items + start, LENGTH_BYTES);
    end += length == STREAMS_GAP ? 0 : length;
    return end <= ready ? end : 0;
}

static int receiver_pop(Receiver *receiver, const char **packet) {
    int64_t end = receiver_packet_end(receiver, 0);
    if (!end) return STREAMS_NO_PACKET;
    int length = get_number(receiver->bytes.items, LENGTH_BYTES);
    *packet = (const char *)receiver->bytes.items + LENGTH_BYTES;
    QUEUE_CONSUME(receiver->bytes, end);
    receiver->base += end;
    if (receiver->base + STREAM_WINDOW_BYTES - receiver->advertised > STREAM_WINDOW_BYTES / 4)
        receiver->owes_ack = 1;
    return length;
}

static void receiver_restart(Receiver *receiver, int marks_gap) {
    int64_t kept = 0;
    for (int64_t end; (end = receiver_packet_end(receiver, kept));) kept = end;
    receiver->bytes.count = kept;
    for (int i = 0; marks_gap && i < LENGTH_BYTES; i++) QUEUE_PUSH(receiver->bytes, 0xFF);
    receiver->complete = receiver->advertised = FIRST_OFFSET;
    receiver->base = FIRST_OFFSET - (int64_t)receiver->bytes.count;
    receiver->later.count = 0;
    receiver->owes_ack = 1;
}
