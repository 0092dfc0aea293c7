/* One end of a link's reliable byte streams: records in blocks, acknowledgement and selective
 * repeat. docs/link.md gives the format. Times are counts of slots. */
#pragma once
#include "../kernel.h"

#define STREAMS 4
#define STREAM_WINDOW_BYTES 1048576
/* A body must hold its burst's number, an acknowledgement and some data. */
#define STREAMS_LEAST_BODY_BYTES 32

/* What streams_demand returns. Quiet is to have only a few acknowledgements, probes or repeats. */
enum { STREAMS_SILENT, STREAMS_QUIET, STREAMS_BUSY };
/* What streams_pop returns in place of a length. */
#define STREAMS_NO_PACKET 65536
#define STREAMS_GAP 65535

/* The part of the state that the caller shares. */
typedef struct {
    int64_t queued_bytes[STREAMS]; /* Set by the caller: what it could yet push. */
    int readable;                  /* Bit s: stream s has a whole packet. */
    int64_t held_packets;          /* Pushed, and not yet acknowledged. */
    /* The caller may zero these. */
    int64_t acknowledged_bytes, delivered_bytes, retransmitted_bytes, repeated_bytes;
    /* From queueing to acknowledgement, for each packet since streams_forget_delays. */
    const int64_t *delays;
    size_t delay_count;
    int64_t burst;        /* The number of the last that was written. */
    int sparse_blocks;    /* So many of its first blocks should pass bulk data on their way. */
    int64_t wanted_bytes; /* What it held, and a share of what it left waiting. */
    /* Set by the caller: no block of the peer's bursts before this one is still on its way. */
    int settled_burst;
    const char *packet; /* The last that was popped, until the next call. */
} Streams;

typedef struct {
    int64_t held_bytes, unread_bytes;
    int has_sent;
} StreamStatus;

/* A stream with no credit asks for more every `probe_slots`, in case a grant was lost. */
Streams *KERNEL(streams_new)(int64_t probe_slots);
void KERNEL(streams_free)(Streams *streams);

/* Begins a session. Whole packets stay to be read, and count against its window. Bit s of the last
 * two puts a gap into stream s, each way. */
void KERNEL(streams_restart)(Streams *streams, int outgoing_gaps, int incoming_gaps);
StreamStatus KERNEL(streams_status)(Streams *streams, int stream);
int KERNEL(streams_demand)(Streams *streams, int64_t now);

/* How many more bytes a stream needs before it could fill `room` by itself. */
int64_t KERNEL(streams_shortfall)(Streams *streams, int stream, int64_t room);
/* A packet has less than STREAMS_GAP bytes. */
void KERNEL(streams_push)(Streams *streams, int stream, const char *packet, size_t size,
                          int64_t queued_slot);
/* Writes a burst's bodies end to end, and returns how many of `count` it has a use for. */
int KERNEL(streams_write)(Streams *streams, char *bodies, int count, int size, int64_t now);

/* The first hop lost the blocks of that burst whose bits are set, lowest bit first. */
void KERNEL(streams_on_lost)(Streams *streams, int64_t burst, const char *blocks, size_t bytes);
/* Sends again whatever later bytes have overtaken, without waiting for its burst to be settled. */
void KERNEL(streams_resend_overtaken)(Streams *streams);

/* Reads a body up to its padding or a malformed record. Returns its burst's number. */
int KERNEL(streams_read)(Streams *streams, const char *body, size_t size, int64_t now);
void KERNEL(streams_acknowledge_all)(Streams *streams);
void KERNEL(streams_forget_delays)(Streams *streams);
/* Returns the length of the next whole packet of the first stream in the mask that has one, and
 * points `packet` at it. */
int KERNEL(streams_pop)(Streams *streams, int among);
