#include "stream_receiver.h"
#include "stream_sender.h"

/* A stream is sparse while all that it holds would fill at most two bursts, and is at most this. */
enum { SPARSE_BYTES = 1600 };
/* Beside bulk data, a sparse stream's bytes go again in so many bursts, as a repair would cost them
 * a round trip. Such repeats may take one byte in so many, and may save up for a few packets. */
enum { REPEAT_BURSTS = 3, BYTES_PER_REPEAT = 40, MOST_REPEAT_CREDIT_BYTES = 800 };
/* An end that has been sent more than this since its last burst is not quiet. */
enum { QUIET_BYTES = 600 };
enum { LEAST_SHARE_BYTES = 100 };
/* A link would like to send what it just has, and to clear its backlog in this many bursts. */
enum { CLEARING_BURSTS = 4 };

typedef struct {
    int64_t end, size, queued_slot;
} Packet;

typedef struct {
    Streams shared;
    Sender senders[STREAMS];
    Receiver receivers[STREAMS];
    QUEUE(Packet) held[STREAMS];
    QUEUE(int64_t) delays;
    int64_t probe_slots, repeat_credit_bytes, arrived_bytes;
    int acknowledged_bulk; /* In its last turn. */
} Link;

static void note_readable(Link *link, int stream) {
    link->shared.readable &= ~(1 << stream);
    link->shared.readable |= (receiver_packet_end(&link->receivers[stream], 0) > 0) << stream;
}

Streams *KERNEL(streams_new)(int64_t probe_slots) {
    Link *link = calloc(1, sizeof *link);
    if (!link) abort();
    link->probe_slots = probe_slots;
    for (int s = 0; s < STREAMS; s++) link->senders[s].stream = s;
    KERNEL(streams_restart)(&link->shared, 0, 0);
    return &link->shared;
}

void KERNEL(streams_free)(Streams *streams) {
    Link *link = (Link *)streams;
    for (int s = 0; s < STREAMS; s++) {
        QUEUE_FREE(link->senders[s].bytes);
        QUEUE_FREE(link->senders[s].flights);
        QUEUE_FREE(link->senders[s].unacknowledged);
        QUEUE_FREE(link->senders[s].lost);
        QUEUE_FREE(link->receivers[s].bytes);
        QUEUE_FREE(link->receivers[s].later);
        QUEUE_FREE(link->held[s]);
    }
    QUEUE_FREE(link->delays);
    free(link);
}

void KERNEL(streams_restart)(Streams *streams, int outgoing_gaps, int incoming_gaps) {
    Link *link = (Link *)streams;
    for (int s = 0; s < STREAMS; s++) {
        sender_restart(&link->senders[s], outgoing_gaps >> s & 1);
        receiver_restart(&link->receivers[s], incoming_gaps >> s & 1);
        link->held[s].count = 0;
        note_readable(link, s);
    }
    streams->burst = streams->settled_burst = FIRST_BURST;
    streams->held_packets = 0;
}

StreamStatus KERNEL(streams_status)(Streams *streams, int stream) {
    const Sender *sender = &((Link *)streams)->senders[stream];
    const Receiver *receiver = &((Link *)streams)->receivers[stream];
    return (StreamStatus){.held_bytes = sender->bytes.count,
                          .unread_bytes = receiver->complete - receiver->base,
                          .has_sent = sender->next > FIRST_OFFSET};
}

int KERNEL(streams_demand)(Streams *streams, int64_t now) {
    Link *link = (Link *)streams;
    int has_any = 0;
    for (int s = 0; s < STREAMS; s++) {
        if (sender_sendable(&link->senders[s], streams->queued_bytes[s])) return STREAMS_BUSY;
        has_any |= link->receivers[s].owes_ack;
        has_any |= sender_is_active(&link->senders[s], streams->queued_bytes[s], now);
    }
    if (!has_any) return STREAMS_SILENT;
    return link->arrived_bytes > QUIET_BYTES ? STREAMS_BUSY : STREAMS_QUIET;
}

int64_t KERNEL(streams_shortfall)(Streams *streams, int stream, int64_t room) {
    const Sender *sender = &((Link *)streams)->senders[stream];
    int64_t wanted = sender->next + room - ranges_size(&sender->lost);
    return lesser(wanted, sender->limit) - sender_end(sender);
}

void KERNEL(streams_push)(Streams *streams, int stream, const char *packet, size_t size,
                          int64_t queued_slot) {
    Link *link = (Link *)streams;
    sender_append(&link->senders[stream], size, packet, size);
    Packet held = {sender_end(&link->senders[stream]), size, queued_slot};
    QUEUE_PUSH(link->held[stream], held);
    streams->held_packets++;
}

/* The active streams of a burst: the sparse ones first, and each kind in turn. */
typedef struct {
    Sender *senders[STREAMS];
    int count, sparse;
} Order;

static Order order_of(Link *link, int64_t room, int64_t now) {
    Order order = {0};
    Sender *bulk[STREAMS];
    int bulk_count = 0;
    for (int s = 0; s < STREAMS; s++) {
        Sender *sender = &link->senders[s];
        int64_t queued_bytes = link->shared.queued_bytes[s];
        if (!sender_is_active(sender, queued_bytes, now)) continue;
        if ((int64_t)sender->bytes.count + queued_bytes <= lesser(SPARSE_BYTES, 2 * room))
            order.senders[order.sparse++] = sender;
        else
            bulk[bulk_count++] = sender;
    }
    Order turned = {.count = order.sparse + bulk_count, .sparse = order.sparse};
    for (int i = 0; i < order.sparse; i++)
        turned.senders[i] = order.senders[(i + link->shared.burst) % order.sparse];
    for (int i = 0; i < bulk_count; i++)
        turned.senders[order.sparse + i] = bulk[(i + link->shared.burst) % bulk_count];
    return turned;
}

/* Those that don't fit stay due, and come first in a later burst. */
static void write_acks(Link *link, Packer *packer, int room) {
    int due[STREAMS], count = 0;
    for (int s = 0; s < STREAMS; s++)
        if (link->receivers[s].owes_ack) due[count++] = s;
    for (int i = 0; i < count && room - packer->ack_bytes >= ACK_BYTES + PAIR_BYTES; i++) {
        int s = due[(i + packer->burst) % count];
        packer->ack_bytes +=
            receiver_write_ack(&link->receivers[s], s, link->shared.settled_burst,
                               packer->acks + packer->ack_bytes, room - packer->ack_bytes);
    }
}

/* Equal shares of the burst, and then what is left to whoever can use it. */
static void share_out(Link *link, Packer *packer, const Order *order) {
    Streams *shared = &link->shared;
    int has_bulk = order->sparse < order->count;
    shared->sparse_blocks = 0;
    for (int i = 0; i < order->count; i++) {
        Sender *sender = order->senders[i];
        int64_t share = greater(packer_room(packer) / (order->count - i), LEAST_SHARE_BYTES);
        int64_t written = sender_write(sender, packer, share, &shared->retransmitted_bytes);
        if (i < order->sparse && has_bulk) {
            int64_t most = lesser(share - written, link->repeat_credit_bytes);
            int64_t repeated = sender_repeat_recent(sender, packer, REPEAT_BURSTS, most);
            link->repeat_credit_bytes -= repeated, shared->repeated_bytes += repeated;
            written += repeated;
        }
        /* With no bulk data, its repeats will be in the spare room. */
        int will_repeat = !has_bulk && sender_has_recent(sender, packer->burst, REPEAT_BURSTS);
        if (i < order->sparse && (written || will_repeat)) shared->sparse_blocks = packer->begun;
        if (!written) sender_probe(sender, packer);
    }
    for (int i = 0; i < order->count - 1; i++)
        sender_write(order->senders[i], packer, packer_room(packer), &shared->retransmitted_bytes);
}

/* Keeps one of the unused blocks, and fills what room there is with unacknowledged bytes. A short
 * packet goes once into each block, not as often as it would fit. */
static void use_spare_room(Link *link, Packer *packer, const Order *order) {
    packer->spare = packer->begun;
    packer->count = lesser(packer->count, packer->begun + 1);
    if (packer->block == packer->spare) packer_begin_block(packer, packer->block);
    for (int block = packer->block; block < packer->count; block++) {
        for (int i = 0; i < order->count && packer->block == block; i++)
            link->shared.repeated_bytes += sender_repeat(order->senders[i], packer);
        if (packer->block == block) packer_begin_block(packer, block + 1);
    }
}

/* Bulk data is acknowledged only in every other turn, unless there is data to go too. That leaves
 * room for repairs on hops that have one place for this direction. */
static int can_skip_turn(const Link *link) {
    if (!link->acknowledged_bulk || link->arrived_bytes <= QUIET_BYTES) return 0;
    for (int s = 0; s < STREAMS; s++) {
        const Sender *sender = &link->senders[s];
        if (sender_sendable(sender, link->shared.queued_bytes[s])) return 0;
        if (sender_has_recent(sender, link->shared.burst + 1, REPEAT_BURSTS)) return 0;
    }
    return 1;
}

int KERNEL(streams_write)(Streams *streams, char *bodies, int count, int size, int64_t now) {
    if (count < 1 || size < STREAMS_LEAST_BODY_BYTES) return 0;
    Link *link = (Link *)streams;
    int skips = can_skip_turn(link);
    link->acknowledged_bulk = !skips && link->arrived_bytes > QUIET_BYTES;
    if (skips) return 0;
    int64_t room = (int64_t)count * size;
    Packer packer = {.bodies = (uint8_t *)bodies, .count = count, .size = size, .begun = 1};
    packer.burst = ++streams->burst;
    link->arrived_bytes = 0;
    link->repeat_credit_bytes =
        lesser(link->repeat_credit_bytes + room / BYTES_PER_REPEAT, MOST_REPEAT_CREDIT_BYTES);

    Order order = order_of(link, room, now);
    int ack_room = order.count ? size / 2 : size - BURST_BYTES - HEAD_BYTES - LENGTH_BYTES - 1;
    write_acks(link, &packer, lesser(ack_room, MOST_ACK_BYTES));
    packer_begin_block(&packer, 0);
    packer.written_bytes = packer.used;
    share_out(link, &packer, &order);

    int64_t backlog = 0;
    for (int s = 0; s < STREAMS; s++)
        backlog += sender_sendable(&link->senders[s], streams->queued_bytes[s]);
    streams->wanted_bytes = packer.written_bytes + backlog / CLEARING_BURSTS;
    use_spare_room(link, &packer, &order);
    return packer.count;
}

void KERNEL(streams_on_lost)(Streams *streams, int64_t burst, const char *blocks, size_t bytes) {
    for (int s = 0; s < STREAMS; s++) {
        Sender *sender = &((Link *)streams)->senders[s];
        for (size_t i = sender->flights.count; i-- && sender->flights.items[i].burst >= burst;) {
            Flight *flight = &sender->flights.items[i];
            size_t byte = flight->block / 8;
            if (flight->burst == burst && byte < bytes && blocks[byte] >> flight->block % 8 & 1)
                sender_lose(sender, flight, flight->end);
        }
    }
}

void KERNEL(streams_resend_overtaken)(Streams *streams) {
    for (int s = 0; s < STREAMS; s++) {
        Sender *sender = &((Link *)streams)->senders[s];
        for (size_t i = 0; i < sender->flights.count; i++)
            sender_lose(sender, &sender->flights.items[i], sender->overtaken_upto);
    }
}

static void read_ack(Link *link, int stream, const uint8_t *ack, int64_t now) {
    Sender *sender = &link->senders[stream];
    if (!sender_on_ack(sender, ack, link->shared.burst)) return;
    sender->probe_slot = now + link->probe_slots;
    /* A sparse stream does not wait for the hops to repair what later bytes have overtaken. */
    for (size_t i = 0; sender->bytes.count <= SPARSE_BYTES && i < sender->flights.count; i++)
        if (sender->flights.items[i].burst < link->shared.burst - REPEAT_BURSTS)
            sender_lose(sender, &sender->flights.items[i], sender->overtaken_upto);
    while (link->held[stream].count && link->held[stream].items[0].end <= sender->base) {
        Packet packet = link->held[stream].items[0];
        QUEUE_CONSUME(link->held[stream], 1);
        QUEUE_PUSH(link->delays, now - packet.queued_slot);
        link->shared.acknowledged_bytes += packet.size;
        link->shared.held_packets--;
    }
    link->shared.delays = link->delays.items, link->shared.delay_count = link->delays.count;
}

int KERNEL(streams_read)(Streams *streams, const char *body, size_t size, int64_t now) {
    if (size < BURST_BYTES) return streams->settled_burst;
    Link *link = (Link *)streams;
    const uint8_t *record = (const uint8_t *)body + BURST_BYTES;
    for (size_t left = size - BURST_BYTES, length; left >= HEAD_BYTES;
         record += length, left -= length) {
        uint32_t head = get_number(record, HEAD_BYTES);
        int kind = head >> (OFFSET_BITS + 2), stream = head >> OFFSET_BITS & (STREAMS - 1);
        size_t head_bytes = kind == ACK ? ACK_BYTES : HEAD_BYTES + (kind == DATA) * LENGTH_BYTES;
        if (kind == PADDING || head_bytes > left) break;
        if (kind == ACK) length = head_bytes + (record[HEAD_BYTES + 2] & ~CUT) * PAIR_BYTES;
        else if (kind == DATA) length = head_bytes + get_number(record + HEAD_BYTES, LENGTH_BYTES);
        else length = left;
        if (length > left) break;
        if (kind == ACK) {
            read_ack(link, stream, record, now);
            continue;
        }
        receiver_on_data(&link->receivers[stream], head, record + head_bytes, length - head_bytes);
        link->arrived_bytes += length;
        note_readable(link, stream);
    }
    return (uint8_t)body[0];
}

void KERNEL(streams_acknowledge_all)(Streams *streams) {
    for (int s = 0; s < STREAMS; s++) ((Link *)streams)->receivers[s].owes_ack = 1;
}

void KERNEL(streams_forget_delays)(Streams *streams) {
    ((Link *)streams)->delays.count = streams->delay_count = 0;
}

int KERNEL(streams_pop)(Streams *streams, int among) {
    if (!(among &= streams->readable)) return STREAMS_NO_PACKET;
    int stream = __builtin_ctz(among);
    int length = receiver_pop(&((Link *)streams)->receivers[stream], &streams->packet);
    note_readable((Link *)streams, stream);
    if (length < STREAMS_GAP) streams->delivered_bytes += length;
    return length;
}
