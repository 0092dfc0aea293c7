/* A block is kept until every end that it is for has it. An end that lacks it is sent more parity
 * rather than a copy, and adds that to what it heard before. Whatever is given up here, the ends'
 * own ARQ sends again.
 *
 * Blocks are numbered for each end in the order in which they came, so the end can tell which are
 * settled. They are sent with the sparse ones first, and then the oldest. */
#include "api/harq.h"
#include "api/slot.h"
#include "harq_numbers.h"
#include "queue.h"

enum { MAX_ATTEMPTS = 12, TURNS_KEPT = 64, MOST_TURNS_DUE = 3 };

typedef struct {
    int64_t born_slot, numbers[2];
    int64_t sent_turn, waits_since_turn;
    int lacking; /* The ends that don't have it yet. With none, it is rubbish. */
    int due;     /* The ends that it should be sent to now. */
    int unheard; /* The ends that missed its last turn altogether. */
    int attempts, is_sparse;
    int turns_due; /* For which its repair has waited. */
    int transmission;      /* The next. */
    int turn_transmission; /* The first of its last turn, which is made again if nobody heard. */
    int size;
    char block[];
} Parcel;

typedef struct {
    HarqSender shared;
    int stream, patience_turns, max_age_slots;
    QUEUE(Parcel *) parcels; /* The oldest first. */
    int64_t next_numbers[2];
    int64_t turn, turn_slots[TURNS_KEPT];
    QUEUE(char) blocks[HARQ_MAX_HOPS];
} Sender;

/* Ends are bits in a set, and indices 0 and 1 in an array. */
#define EACH_END(end, ends) for (int end = 0; end < 2; end++) if ((ends) >> end & 1)
#define EACH_PARCEL(parcel, sender)                                        \
    for (Parcel **at = (sender)->parcels.items, *parcel;                   \
         at < (sender)->parcels.items + (sender)->parcels.count && (parcel = *at); at++)

HarqSender *KERNEL(harq_sender_new)(int64_t first_slot, int patience_turns, int max_age_slots) {
    Sender *sender = calloc(1, sizeof *sender);
    if (!sender) abort();
    sender->stream = 1 + (uint64_t)first_slot % CONTROL_STREAMS;
    sender->patience_turns = patience_turns, sender->max_age_slots = max_age_slots;
    for (int i = 0; i < TURNS_KEPT; i++) sender->turn_slots[i] = INT64_MIN;
    QUEUE_RESERVE(sender->parcels, 1);
    return &sender->shared;
}

void KERNEL(harq_sender_free)(HarqSender *shared) {
    Sender *sender = (Sender *)shared;
    EACH_PARCEL(parcel, sender) free(parcel);
    QUEUE_FREE(sender->parcels);
    for (int hop = 0; hop < HARQ_MAX_HOPS; hop++) QUEUE_FREE(sender->blocks[hop]);
    free(sender);
}

static void add(Sender *sender, const char *block, int size, int ends, int is_sparse,
                int64_t slot) {
    Parcel *parcel = malloc(sizeof *parcel + size);
    if (!parcel) abort();
    *parcel = (Parcel){
        .born_slot = slot, .lacking = ends, .due = ends, .is_sparse = is_sparse, .size = size};
    memcpy(parcel->block, block, size);
    EACH_END(end, ends) parcel->numbers[end] = sender->next_numbers[end]++;
    QUEUE_PUSH(sender->parcels, parcel);
}

void KERNEL(harq_add)(HarqSender *sender, const char *blocks, int count, int block_bytes,
                      int receivers, int sparse, int64_t slot) {
    for (int i = 0; i < count; i++, blocks += block_bytes)
        add((Sender *)sender, blocks, block_bytes, receivers & BOTH, i < sparse, slot);
}

static int unsent(const Sender *sender, int ends) {
    int count = 0;
    EACH_PARCEL(parcel, sender) count += parcel->due & ends && !parcel->attempts;
    return count;
}

static int far_ends(int ends) {
    return (ends & BASESTATION ? UE : 0) | (ends & UE ? BASESTATION : 0);
}

int KERNEL(harq_forward)(HarqSender *shared, Advice *by_end, const Uplink *uplink,
                         const char *blocks, const int *holds, int count, int64_t slot) {
    Sender *sender = (Sender *)shared;
    int queued = unsent(sender, far_ends(uplink->senders)), declined = 0;
    int takes_halves = queued < uplink->few_queued;
    count = lesser(count, 8 * CONTROL_MAX_RECEIPT_BYTES - uplink->first_position);
    for (int i = 0; i < count; i++, blocks += uplink->block_bytes) {
        if (!holds[i]) continue;
        int is_sparse = 0, is_half = holds[i] != uplink->senders && i < uplink->shared_places;
        EACH_END(end, holds[i]) is_sparse |= i < uplink->sparse[end];
        int most = is_sparse ? 2 * uplink->most_queued : uplink->most_queued;
        if (queued >= most || (is_half && !takes_halves && !is_sparse)) {
            declined++;
            continue;
        }
        add(sender, blocks, uplink->block_bytes, far_ends(holds[i]), is_sparse, slot);
        EACH_END(end, holds[i]) set_bit_at(by_end[end].lost[0], uplink->first_position + i, 0);
        queued++;
    }
    return declined;
}

static int64_t base_of(const Sender *sender, int end) {
    int64_t base = sender->next_numbers[end];
    EACH_PARCEL(parcel, sender)
        if (parcel->lacking >> end & 1) base = lesser(base, parcel->numbers[end]);
    return base;
}

/* A repair takes one part of a place, and a first transmission all. */
static int parts_for(const Parcel *parcel) { return parcel->transmission ? 1 : REPAIRS_A_BLOCK; }

int KERNEL(harq_free_places)(HarqSender *shared, const Capacity *hop, int window) {
    Sender *sender = (Sender *)shared;
    int parts = hop->places * REPAIRS_A_BLOCK, entries = hop->entries, end = hop->receivers == UE;
    EACH_PARCEL(parcel, sender)
        if (parcel->due & hop->receivers) parts -= parts_for(parcel), entries--;
    /* A burst that is full of repairs must not keep sparse data waiting. */
    int places = greater(lesser(parts / REPAIRS_A_BLOCK, entries), !unsent(sender, hop->receivers));
    int64_t within_window = base_of(sender, end) + window - 1 - sender->next_numbers[end];
    return greater(0, lesser(places, within_window));
}

static void forget(Parcel *parcel, int ends) { parcel->lacking &= ~ends, parcel->due &= ~ends; }

void KERNEL(harq_on_feedback)(HarqSender *shared, int ends, const Feedback *feedback,
                              int64_t listened_slot) {
    Sender *sender = (Sender *)shared;
    if (feedback->stream != sender->stream) return;
    int end = ends == UE;
    int64_t base = unwrapped(feedback->base, feedback->base_bits, base_of(sender, end));
    if (base > sender->next_numbers[end]) { /* The end has lost count, and must start afresh. */
        sender->stream = 1 + sender->stream % CONTROL_STREAMS;
        return;
    }
    int64_t listened_turn = sender->turn;
    while (listened_turn > greater(0, sender->turn - TURNS_KEPT) &&
           sender->turn_slots[listened_turn % TURNS_KEPT] > listened_slot - feedback->waited_slots)
        listened_turn--;
    EACH_PARCEL(parcel, sender) {
        if (!(parcel->lacking & ends)) continue;
        int64_t later = parcel->numbers[end] - base - 1, age = listened_turn - parcel->sent_turn;
        if (later >= feedback->later_bits) {
            parcel->waits_since_turn = sender->turn;
        } else if (later < -1 || (later >= 0 && bit_at(feedback->later, later))) {
            forget(parcel, ends);
        } else if (!(parcel->due & ends) && age >= 0) {
            if (age < CONTROL_HEARD_TURNS && !(feedback->heard >> age & 1)) parcel->unheard |= ends;
            parcel->due |= ends;
        }
    }
}

/* Times out what has had no feedback, gives up what cannot arrive, and clears the rubbish. */
static void review(Sender *sender, const Capacity *hops, int count, int64_t slot) {
    int sizes[2] = {0};
    for (int hop = 0; hop < count; hop++)
        EACH_END(end, hops[hop].receivers) sizes[end] = hops[hop].block_bytes;
    size_t kept = 0;
    EACH_PARCEL(parcel, sender) {
        if (sender->turn - parcel->waits_since_turn > sender->patience_turns)
            parcel->due = parcel->lacking;
        /* Fresh sparse blocks have left its repair no room, and will bring its bytes sooner. */
        parcel->turns_due += parcel->is_sparse && parcel->attempts && parcel->due;
        if (parcel->turns_due > MOST_TURNS_DUE)
            forget(parcel, parcel->due);
        if (parcel->unheard && !(parcel->lacking & ~parcel->unheard))
            parcel->transmission = parcel->turn_transmission, parcel->unheard = 0;
        if (parcel->transmission >= CONTROL_MAX_TRANSMISSIONS || parcel->attempts >= MAX_ATTEMPTS ||
            parcel->born_slot < slot - sender->max_age_slots)
            forget(parcel, parcel->due);
        EACH_END(end, parcel->lacking) if (sizes[end] != parcel->size) forget(parcel, 1 << end);
        if (parcel->lacking) sender->parcels.items[kept++] = parcel;
        else free(parcel);
    }
    sender->parcels.count = kept;
}

/* Network coding: the XOR of a block for each end serves both. Their tags XOR too. */
static void pair_up(Sender *sender) {
    Parcel **parcels = sender->parcels.items;
    size_t at[2] = {0};
    for (;; at[0]++, at[1]++) {
        EACH_END(end, BOTH) {
            while (at[end] < sender->parcels.count &&
                   (parcels[at[end]]->due != 1 << end || parcels[at[end]]->attempts))
                at[end]++;
            if (at[end] >= sender->parcels.count) return;
        }
        int younger = at[1] > at[0];
        Parcel *kept = parcels[at[!younger]], *merged = parcels[at[younger]];
        if (kept->size != merged->size) return;
        for (int i = 0; i < kept->size; i++) kept->block[i] ^= merged->block[i];
        kept->numbers[younger] = merged->numbers[younger];
        kept->lacking = kept->due = BOTH;
        kept->is_sparse |= merged->is_sparse;
        forget(merged, BOTH);
    }
}

typedef struct {
    const Capacity *hop;
    const int64_t *bases;
    int window;
    int leaves_shared; /* Blocks that both ends lack are left to the broadcast. */
} Choice;

static int is_eligible(const Parcel *parcel, const Choice *choice) {
    const Capacity *hop = choice->hop;
    if (!(parcel->due & hop->receivers) || parcel->size != hop->block_bytes) return 0;
    EACH_END(end, parcel->lacking)
        if (parcel->numbers[end] - choice->bases[end] + 1 >= choice->window) return 0;
    return !(choice->leaves_shared && parcel->lacking == BOTH);
}

/* A new sparse block has the bytes of the last few too, so it is worth more than their repairs. */
enum { BULK, SPARSE, FRESH_SPARSE };
static int urgency_of(const Parcel *parcel) {
    return !parcel->is_sparse ? BULK : parcel->attempts ? SPARSE : FRESH_SPARSE;
}

/* Lists what fits: first transmissions, and then repairs. Returns how many. */
static int choose(Sender *sender, const Choice *choice, Parcel **chosen) {
    int parts = choice->hop->places * REPAIRS_A_BLOCK;
    int entries = lesser(choice->hop->entries, CONTROL_MAX_ENTRIES), whole = 0, repairs = 0;
    Parcel *repaired[CONTROL_MAX_ENTRIES];
    for (int urgency = FRESH_SPARSE; urgency >= BULK; urgency--) {
        EACH_PARCEL(parcel, sender) {
            if (urgency_of(parcel) != urgency || whole + repairs == entries) continue;
            if (parts_for(parcel) > parts || !is_eligible(parcel, choice)) continue;
            if (parcel->transmission) repaired[repairs++] = parcel;
            else chosen[whole++] = parcel;
            parts -= parts_for(parcel);
        }
    }
    memcpy(chosen + whole, repaired, repairs * sizeof *chosen);
    /* Room that would stay empty carries parity that may save a block its round trip. */
    int due = whole + repairs, count = due;
    for (int i = 0; i < due && parts && count < entries; i++) {
        Parcel *parcel = chosen[(whole + i) % due];
        if (parcel->transmission + 1 < CONTROL_MAX_TRANSMISSIONS) chosen[count++] = parcel, parts--;
    }
    return count;
}

static void fill_load(Sender *sender, const Choice *choice, int index) {
    Load *load = &sender->shared.loads[index];
    Parcel *chosen[CONTROL_MAX_ENTRIES];
    size_t size = choice->hop->block_bytes;
    load->used = choose(sender, choice, chosen);
    char *blocks = QUEUE_RESERVE(sender->blocks[index], load->used * size);
    load->blocks = blocks, load->header.stream = sender->stream;
    int column = 0;
    EACH_END(end, choice->hop->receivers) {
        int64_t base = load->header.bases[column] = choice->bases[end];
        for (int i = 0; i < load->used; i++)
            load->header.ranks[column][i] =
                chosen[i]->lacking >> end & 1 ? chosen[i]->numbers[end] - base + 1 : 0;
        column++;
    }
    for (int i = 0; i < load->used; i++) {
        Parcel *parcel = chosen[i];
        memcpy(blocks + i * size, parcel->block, size);
        if (!parcel->attempts || parcel->sent_turn != sender->turn)
            parcel->turn_transmission = parcel->transmission;
        load->header.transmissions[i] = parcel->transmission++;
        parcel->attempts++, parcel->turns_due = 0;
        parcel->sent_turn = parcel->waits_since_turn = sender->turn;
        parcel->unheard = 0, parcel->due &= ~choice->hop->receivers;
    }
}

void KERNEL(harq_take)(HarqSender *shared, const Capacity *hops, int count, int window,
                       int64_t slot) {
    Sender *sender = (Sender *)shared;
    count = lesser(count, HARQ_MAX_HOPS);
    if (slot != sender->turn_slots[sender->turn % TURNS_KEPT])
        sender->turn_slots[++sender->turn % TURNS_KEPT] = slot;
    review(sender, hops, count, slot);
    int has_broadcast = 0;
    for (int hop = 0; hop < count; hop++) has_broadcast |= hops[hop].receivers == BOTH;
    if (has_broadcast) pair_up(sender);
    int64_t bases[2] = {base_of(sender, 0), base_of(sender, 1)};
    /* A broadcast can carry any block, so the hops to one end choose first. */
    for (int is_broadcast = 0; is_broadcast < 2; is_broadcast++)
        for (int hop = 0; hop < count; hop++) {
            Choice choice = {&hops[hop], bases, window, has_broadcast && !is_broadcast};
            if ((hops[hop].receivers == BOTH) == is_broadcast) fill_load(sender, &choice, hop);
        }
    EACH_END(end, BOTH) shared->unsent[end] = unsent(sender, 1 << end);
}
