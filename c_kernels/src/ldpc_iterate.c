/* Layered belief propagation on bytes: a corrected min-sum, with a vector of checks at a time. */
#include "ldpc.h"
#include "ldpc_levels.h"

#define MOST_ITERATIONS 30
#define EACH_EDGE _Pragma("GCC unroll 19") for (int i = 0; i < degree; i++)

/* What an iteration carries from one layer to the next. */
typedef struct {
    int z;
    uint8_t *beliefs, *messages;
    const route *routes;
    const uint8_t *parity; /* The layer's own parity column, or null in the core. */
    uint8_t *parity_out;   /* Null unless it is wanted. */
    vbyte last_places;     /* Those of the last vector that are within the column. */
} pass;

/* Updates one row, and counts in each place the checks that its inputs did not satisfy. */
INLINE vbyte update_layer(const int degree, pass *at) {
    uint8_t *beliefs = at->beliefs, *messages = at->messages;
    const route *routes = at->routes;
    const int z = at->z;
    const vbyte reach = all_bytes(degree > 10 ? 16 : degree > 5 ? 14 : 14);
    const vbyte offset = all_bytes(degree > 10 ? 10 : degree > 5 ? 8 : 6);
    vbyte unsatisfied = {0}, within = at->last_places;
    /* Downwards, so that the repeat of the first vector covers what the last wrote beyond z. */
    for (int place = (z - 1) / VECTOR * VECTOR; place >= 0; place -= VECTOR) {
        vbyte inputs[MOST_DEGREE], sizes[MOST_DEGREE];
        vbyte own = at->parity ? load_bytes(at->parity + place) : all_bytes(CERTAIN);
        vbyte signs = own, lowest = magnitude(own), second = all_bytes(CERTAIN);
        EACH_EDGE {
            inputs[i] = subtract_levels(load_bytes(beliefs + routes[i].from),
                                        load_bytes(messages + i * VECTOR));
            sizes[i] = magnitude(inputs[i]);
            second = least(second, greatest(lowest, sizes[i]));
            lowest = least(lowest, sizes[i]);
            signs ^= inputs[i];
        }
        unsatisfied -= is_negative(signs) & within;
        within = all_bytes(255);

        vbyte loss = least(add_saturated(lowest, lowest), excess(reach, second - lowest));
        vbyte to_others = excess(lowest, quarter(loss + 2));
        vbyte to_weakest = second - quarter(least(second, offset) + 2);
        to_others = with_sign(least(to_others, all_bytes(HIGHEST_MESSAGE)), signs);
        to_weakest = with_sign(least(to_weakest, all_bytes(HIGHEST_MESSAGE)), signs);
        EACH_EDGE {
            vbyte message = with_sign(if_equal(sizes[i], lowest, to_weakest, to_others), inputs[i]);
            vbyte belief = add_levels(inputs[i], message);
            /* Only what a saturated belief really gained may be taken from it next time. */
            store_bytes(messages + i * VECTOR, belief - inputs[i]);
            store_bytes(beliefs + routes[i].to, belief);
            inputs[i] = belief;
        }
        if (!place) EACH_EDGE store_bytes(beliefs + routes[i].to + z, inputs[i]);
        if (at->parity_out) {
            vbyte message = with_sign(if_equal(magnitude(own), lowest, to_weakest, to_others), own);
            uint8_t *to = at->parity_out + place;
            vbyte kept = ~first_places(z - place);
            store_bytes(to, (message & ~kept) | (load_bytes(to) & kept));
        }
        routes += degree;
        messages += degree * VECTOR;
    }
    at->routes = routes;
    at->messages = messages;
    return unsatisfied;
}

/* Returns the number of checks that were not satisfied when their turn came. */
static int iterate_once(const ldpc_graph_t *graph, workspace *work, int soft_output) {
    const schedule *plan = &work->schedule;
    pass at = {graph->z, work->beliefs, work->messages, plan->routes, NULL, NULL,
               first_places((graph->z - 1) % VECTOR + 1)};
    vpair counts = {0};
    for (const layer *next = plan->layers; next < plan->layers + plan->layer_count; next++) {
        size_t parity = parity_start(graph, next->row);
        at.parity = next->row < CORE_ROWS ? NULL : work->word + parity;
        at.parity_out = at.parity && soft_output ? work->decoded + parity : NULL;
        vbyte unsatisfied = {0};
        switch (next->degree) { /* A body for each degree keeps the inputs in registers. */
#define DEGREE(d) case d: unsatisfied = update_layer(d, &at); break;
            DEGREE(1) DEGREE(2) DEGREE(3) DEGREE(4) DEGREE(5) DEGREE(6) DEGREE(7) DEGREE(8)
            DEGREE(9) DEGREE(10) DEGREE(11) DEGREE(12) DEGREE(13) DEGREE(14) DEGREE(15)
            DEGREE(16) DEGREE(17) DEGREE(18) DEGREE(19)
        }
        counts += ((vpair)unsatisfied & 255) + ((vpair)unsatisfied >> 8);
    }
    uint16_t total = 0;
    for (int i = 0; i < VECTOR / 2; i++) total += counts[i];
    return total;
}

static int core_holds(const ldpc_graph_t *graph, const workspace *work) {
    const uint16_t *next = work->schedule.checks;
    for (int row = 0; row < CORE_ROWS; row++) {
        vbyte failed = {0};
        for (int place = 0, degree = degree_of(graph, row); place < graph->z; place += VECTOR) {
            vbyte signs = {0};
            for (int i = 0; i < degree; i++) signs ^= load_bytes(work->beliefs + *next++);
            failed |= signs & first_places(graph->z - place);
        }
        if (any_bit(failed & 128)) return 0;
    }
    return 1;
}

static void load_beliefs(const ldpc_graph_t *graph, workspace *work) {
    int z = graph->z;
    for (int column = 0; column < graph->data_columns + CORE_ROWS; column++) {
        if (holds_only_fillers(graph, column)) continue;
        int rotation = work->schedule.rotation[column];
        uint8_t *to = work->beliefs + column * column_stride(z);
        const uint8_t *from = work->word + column * z;
        copy_vectors(to, from + rotation, z - rotation);
        copy_vectors(to + z - rotation, from, rotation);
        store_bytes(to + z, load_bytes(to));
    }
}

static void store_beliefs(const ldpc_graph_t *graph, workspace *work, int columns) {
    int z = graph->z;
    uint8_t *beyond = work->decoded + columns * z;
    vbyte kept = load_bytes(beyond);
    for (int column = 0; column < columns; column++) {
        if (holds_only_fillers(graph, column)) continue;
        int rotation = work->schedule.rotation[column];
        const uint8_t *from = work->beliefs + column * column_stride(z);
        uint8_t *to = work->decoded + column * z;
        copy_vectors(to, from + z - rotation, rotation);
        copy_vectors(to + rotation, from, z - rotation);
    }
    store_bytes(beyond, kept);
}

int KERNEL(ldpc_iterate)(const ldpc_graph_t *graph, workspace *work, int soft_output) {
    load_beliefs(graph, work);
    memset(work->messages, 0, work->schedule.edge_count * round_up(graph->z, VECTOR));
    int iterations = 0, fewest = INT32_MAX / 256, stalled = 0;
    while (iterations < MOST_ITERATIONS && stalled < 6) {
        int unsatisfied = iterate_once(graph, work, soft_output);
        iterations++;
        if (core_holds(graph, work)) break;
        if (iterations > 1 && 64 * unsatisfied < 63 * fewest) {
            fewest = unsatisfied;
            stalled = 0;
        } else {
            stalled++;
        }
    }
    store_beliefs(graph, work, graph->data_columns + (soft_output ? CORE_ROWS : 0));
    return iterations;
}
