/* The control field's contents, and their bits on the air. docs/air-format.md gives the layout. */
#pragma once
#include "../kernel.h"

#define CONTROL_MAX_ENTRIES 2048
#define CONTROL_MAX_WINDOW 4096
#define CONTROL_MAX_RECEIPTS 3
#define CONTROL_MAX_RECEIPT_BYTES 128
#define CONTROL_MAX_TRANSMISSIONS 8
/* Streams are 1 to this. Another one means another sender, or a restart. */
#define CONTROL_STREAMS 15
#define CONTROL_HEARD_TURNS 4
/* A receipt names a slot modulo this prime, so that evenly spaced turns differ. */
#define CONTROL_LABELS 127
#define CONTROL_REPORTS 32

typedef struct {
    int entries;   /* The most blocks, or entries of the header. */
    int receivers; /* How many ends the header is for. A hop to the relay has none. */
    int window;    /* Every rank is less than this. */
    int has_report, has_feedback;
    int channel_bits;             /* Of a channel report: up to 32. */
    int passes_feedback;          /* Its feedback has waited at the relay. */
    int receipts, receipt_blocks; /* With no receipts, there is no advice at all. */
} ControlFormat;

/* What each transmission in a burst is. A receiver needs that even if the block then fails. The
 * arrays have an entry for each, in the burst's order, in which repairs come last. */
typedef struct {
    int stream;
    int64_t bases[2]; /* For each receiver: no block before this one will be sent again. */
    /* 0 for a block's first. A later one is another part of its codeword. */
    char transmissions[CONTROL_MAX_ENTRIES];
    /* For each receiver: 1 + the number less the base; 0 if it is not for that one. */
    uint16_t ranks[2][CONTROL_MAX_ENTRIES];
} Header;

/* Which of a stream's blocks an end has. */
typedef struct {
    int stream;       /* 0 if there is no feedback. */
    int waited_slots; /* At the relay. */
    int heard;        /* Bit i: it read a header i of the UE's turns before its last. */
    int64_t base;     /* It has all before this one, which it lacks. */
    int base_bits, later_bits;             /* So much of `base` and `later` is known. */
    uint8_t later[CONTROL_MAX_WINDOW / 8]; /* Bit i: it has block base + 1 + i. */
} Feedback;

/* From the relay to an end, on that end's own blocks. The newest receipt comes first. */
typedef struct {
    int hold_back; /* How many fewer it should send, because the relay's queue is long. */
    int labels[CONTROL_MAX_RECEIPTS]; /* 1 + the slot modulo CONTROL_LABELS; 0 for no receipt. */
    /* Bit i: the relay did not take the block at position i. */
    char lost[CONTROL_MAX_RECEIPTS][CONTROL_MAX_RECEIPT_BYTES];
} Advice;

typedef struct {
    int used;   /* The blocks that are sent, or the header's entries. */
    int sparse; /* So many of the first blocks to the relay should pass those that wait there. */
    int report; /* The UE's queue report, under CONTROL_REPORTS. */
    uint32_t channels; /* The relay's channel report. */
    Feedback feedback;
    Advice advice[2]; /* For each receiver. */
    Header header;
} Control;

/* Without the check. It is 0 for a format that exceeds the limits above. */
int KERNEL(control_bytes)(const ControlFormat *format);
/* The parts that the format lacks may be null, and so may feedback and advice for none. */
void KERNEL(control_pack)(const ControlFormat *format, char *field, size_t size, int used,
                          int sparse, int report, uint32_t channels, const Feedback *feedback,
                          const Advice *first, const Advice *second, const Header *header);
/* Whatever the field holds, `used` and the ranks are within the format's bounds. */
void KERNEL(control_unpack)(const ControlFormat *format, const char *field, Control *control);

/* Opens a receipt in each end's advice, in which every block counts as lost until it is taken. */
void KERNEL(advice_begin_slot)(Advice *by_end, int64_t slot);
/* Bit r is set if receipt r has any of the first `blocks` lost. */
int KERNEL(advice_losses)(const Advice *advice, int receipts, int blocks);
