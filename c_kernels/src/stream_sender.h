/* The sending half of one stream: selective repeat over numbered bytes.
 *
 * There is no timer. An acknowledgement names the last burst that is settled at the peer, and
 * whatever was sent before that one and is not acknowledged has been lost. The rest of that burst
 * may yet come. */
#pragma once
#include "stream_ranges.h"
#include "stream_records.h"

enum { BURSTS_PER_PROBE = 4 };

/* A record on its way. It is emptied once it is known to be lost. */
typedef struct {
    int64_t burst, start, end;
    int block;
} Flight;

typedef struct {
    int stream;
    QUEUE(uint8_t) bytes;      /* From `base`, the first unacknowledged, on. */
    int64_t base, next, limit; /* The first never sent, and the first without credit. */
    int64_t overtaken_upto;    /* The end of the last range that the peer is known to have. */
    QUEUE(Flight) flights;     /* In the order sent. */
    Ranges unacknowledged, lost;
    int64_t repeat_from, probe_slot, probe_burst;
} Sender;

static int64_t sender_end(const Sender *sender) {
    return sender->base + (int64_t)sender->bytes.count;
}

/* What waits, and has credit. */
static int64_t sender_sendable(const Sender *sender, int64_t queued_bytes) {
    int64_t end = lesser(sender_end(sender) + queued_bytes, sender->limit);
    return ranges_size(&sender->lost) + greater(0, end - sender->next);
}

/* It has something to send, or to learn from an acknowledgement. */
static int sender_is_active(const Sender *sender, int64_t queued_bytes, int64_t now) {
    if (sender->unacknowledged.count) return 1;
    int is_waiting = sender->next < sender_end(sender) + queued_bytes;
    return is_waiting && (sender->next < sender->limit || now >= sender->probe_slot);
}

static void sender_append(Sender *sender, uint32_t length, const char *packet, size_t size) {
    uint8_t *back = QUEUE_RESERVE(sender->bytes, LENGTH_BYTES + size) + sender->bytes.count;
    put_number(back, length, LENGTH_BYTES);
    memcpy(back + LENGTH_BYTES, packet, size);
    sender->bytes.count += LENGTH_BYTES + size;
}

static void sender_restart(Sender *sender, int marks_gap) {
    sender->bytes.count = sender->flights.count = 0;
    sender->unacknowledged.count = sender->lost.count = 0;
    sender->base = sender->next = sender->overtaken_upto = sender->repeat_from = FIRST_OFFSET;
    sender->limit = FIRST_OFFSET + FIRST_CREDIT_BYTES;
    sender->probe_slot = sender->probe_burst = 0;
    if (marks_gap) sender_append(sender, STREAMS_GAP, "", 0);
}

static int64_t sender_put(Sender *sender, Packer *packer, Span span) {
    const uint8_t *bytes = sender->bytes.items + (span.start - sender->base);
    return packer_put(packer, sender->stream, span.start, bytes, span.end - span.start);
}

/* Adds up to `most` bytes, and returns how many: what was lost, and then what is new. */
static int64_t sender_write(Sender *sender, Packer *packer, int64_t most, int64_t *retransmitted) {
    int64_t left = most;
    while (left > 0 && packer_block_room(packer)) {
        int is_lost = sender->lost.count > 0;
        Span span = is_lost ? (Span){sender->lost.items[0], sender->lost.items[1]}
                            : (Span){sender->next, lesser(sender_end(sender), sender->limit)};
        if ((span.end = lesser(span.end, span.start + left)) <= span.start) break;
        Flight flight = {.burst = packer->burst, .start = span.start, .block = packer->block};
        int64_t count = sender_put(sender, packer, span);
        flight.end = span.start + count;
        QUEUE_PUSH(sender->flights, flight);
        if (is_lost) {
            ranges_remove(&sender->lost, flight.start, flight.end);
            *retransmitted += count;
        } else {
            ranges_add(&sender->unacknowledged, flight.start, sender->next = flight.end);
        }
        sender->probe_burst = packer->burst + 1;
        left -= count;
    }
    return most - left;
}

/* Uses a block's spare room for unacknowledged bytes, taking them in turn. Returns how many. */
static int64_t sender_repeat(Sender *sender, Packer *packer) {
    Span span = ranges_first(&sender->unacknowledged, sender->repeat_from, sender->next);
    if (span.start == span.end) span = ranges_first(&sender->unacknowledged, 0, sender->next);
    if (span.start == span.end) return 0;
    int64_t count = sender_put(sender, packer, span);
    sender->repeat_from = span.start + count;
    return count;
}

/* Whether one of so many bursts before `burst` had bytes that are still unacknowledged. */
static int sender_has_recent(const Sender *sender, int64_t burst, int bursts) {
    if (!sender->flights.count) return 0;
    return sender->flights.items[sender->flights.count - 1].burst >= burst - bursts;
}

/* Repeats the unacknowledged records of so many bursts before this one, the oldest first, while
 * they fit whole into `most` bytes. Returns how many bytes that took. */
static int64_t sender_repeat_recent(Sender *sender, Packer *packer, int bursts, int64_t most) {
    int64_t left = most;
    for (size_t i = 0; i < sender->flights.count; i++) {
        Flight flight = sender->flights.items[i];
        if (flight.burst < packer->burst - bursts || flight.burst == packer->burst) continue;
        Span span = ranges_first(&sender->unacknowledged, flight.start, flight.end);
        if (span.end - span.start > left) break;
        while (span.start < span.end && packer_block_room(packer)) {
            int64_t count = sender_put(sender, packer, span);
            span.start += count, left -= count;
        }
    }
    return most - left;
}

/* Draws an acknowledgement with an empty record: straight after data, then now and then. */
static void sender_probe(Sender *sender, Packer *packer) {
    if (packer->burst < sender->probe_burst || !packer_block_room(packer)) return;
    sender->probe_burst = packer->burst + BURSTS_PER_PROBE;
    packer_put(packer, sender->stream, sender->next, NULL, 0);
}

/* The part of a flight before `upto` will never arrive, unless it has already. */
static void sender_lose(Sender *sender, Flight *flight, int64_t upto) {
    upto = lesser(upto, flight->end);
    while (flight->start < upto) {
        Span span = ranges_first(&sender->unacknowledged, flight->start, upto);
        ranges_add(&sender->lost, span.start, span.end);
        flight->start = span.end;
    }
}

static void sender_on_arrived(Sender *sender, int64_t start, int64_t end) {
    ranges_remove(&sender->unacknowledged, start, end);
    ranges_remove(&sender->lost, start, end);
}

/* `burst` is the number of the last that was sent. Returns 0 if the record cannot be true. */
static int sender_on_ack(Sender *sender, const uint8_t *ack, int64_t burst) {
    int64_t offset = unwrapped(get_number(ack, HEAD_BYTES), OFFSET_BITS, sender->base);
    int64_t settled = burst - ((burst - ack[HEAD_BYTES]) & (BURST_NUMBERS - 1)), end = offset;
    int pairs = ack[HEAD_BYTES + 2] & ~CUT, is_cut = ack[HEAD_BYTES + 2] & CUT;
    const uint8_t *steps = ack + ACK_BYTES;
    for (int i = 0; i < 2 * pairs; i++) end += get_number(steps + 2 * i, 2);
    if (end > sender->next) return 0;

    sender->limit = greater(sender->limit, offset + ack[HEAD_BYTES + 1] * CREDIT_UNIT_BYTES);
    sender->overtaken_upto = greater(sender->overtaken_upto, end);
    sender_on_arrived(sender, sender->base, offset);
    for (int64_t position = offset; pairs--; steps += PAIR_BYTES) {
        int64_t start = position + get_number(steps, 2);
        sender_on_arrived(sender, start, position = start + get_number(steps + 2, 2));
    }
    Flight *flights = sender->flights.items;
    for (size_t i = 0; i < sender->flights.count && flights[i].burst < settled; i++)
        sender_lose(sender, &flights[i], is_cut ? end : sender->next);
    if (offset > sender->base) {
        QUEUE_CONSUME(sender->bytes, offset - sender->base);
        sender->base = offset;
    }
    while (sender->flights.count) {
        Flight first = sender->flights.items[0];
        if (greater(first.start, sender->base) < first.end) break;
        QUEUE_CONSUME(sender->flights, 1);
    }
    return 1;
}
