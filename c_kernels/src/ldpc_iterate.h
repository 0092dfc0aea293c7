/* Layered belief propagation on bytes: a corrected min-sum, with a vector of checks at a time. */
#pragma once

#include "ldpc.h"
#include "ldpc_levels.h"

enum { MOST_ITERATIONS = 30 };

#define EACH_VECTOR UNROLLED for (int v = 0; v < width; v++)

ALIGNED static const uint8_t NOTHING_TOLD[WIDEST_STRIP * VECTOR];

/* What an iteration carries from one strip of checks to the next. */
typedef struct {
    int z, degree, is_first;
    uint8_t *beliefs, *messages;
    const uint16_t *routes;
    const uint8_t *parity; /* The row's own parity column. */
    uint8_t *parity_out;   /* Null unless it is wanted. */
    vbyte reach, weakest_reach; /* See `judge`. */
    vbyte unsatisfied; /* In each place, how many checks were not satisfied by their inputs. */
} pass;

/* A vector of checks: the three least magnitudes among each one's inputs, and their signs' sum. */
typedef struct {
    vbyte lowest, second, third, signs;
} summary;

/* What a check tells its weakest input and all the others, if that input is positive. */
typedef struct {
    vbyte lowest, to_weakest, to_others;
} verdict;

/* For magnitudes a <= b, sum-product gives a - f(b - a) + f(b + a), where f(x) = ln(1 + exp(-x)).
 * Here f falls in a line, by a quarter, and ends near `reach`. */
INLINE vbyte box_plus(vbyte a, vbyte b, vbyte reach) {
    return a - least(quarter(excess(reach, excess(b, a))), half(a));
}

/* The weakest input is told of the next two. All the others are told of all three. */
INLINE verdict judge(summary inputs, const pass *at) {
    vbyte to_weakest = box_plus(inputs.second, inputs.third, at->weakest_reach);
    vbyte to_others = box_plus(inputs.lowest, to_weakest, at->reach);
    return (verdict){inputs.lowest, with_sign(to_weakest, inputs.signs),
                     with_sign(to_others, inputs.signs)};
}

INLINE vbyte message_for(vbyte input, verdict said) {
    return with_sign(if_equal(magnitude(input), said.lowest, said.to_weakest, said.to_others),
                     input);
}

/* Updates `width` vectors of a row's checks from `place` on, abreast to hide their latency. */
INLINE void update_strip(const int width, int place, pass *at) {
    const int z = at->z, degree = at->degree;
    const vbyte limit = all_bytes(HIGHEST_MESSAGE);
    uint8_t *beliefs = at->beliefs, *messages = at->messages;
    const uint16_t *routes = at->routes;
    summary inputs[WIDEST_STRIP];
    EACH_VECTOR {
        vbyte own = load_bytes(at->parity + place + v * VECTOR);
        inputs[v] = (summary){least(magnitude(own), limit), limit, all_bytes(CERTAIN), own};
    }
    const uint8_t *told = at->is_first ? NOTHING_TOLD : messages;
    const size_t step = at->is_first ? 0 : width * VECTOR;
    for (int edge = 0; edge < degree; edge++) {
        EACH_VECTOR {
            vbyte input = subtract_levels(load_bytes(beliefs + routes[v]),
                                          load_bytes(told + v * VECTOR));
            store_bytes(messages + v * VECTOR, input);
            vbyte size = magnitude(input);
            inputs[v].third = next_least(inputs[v].second, inputs[v].third, size);
            inputs[v].second = next_least(inputs[v].lowest, inputs[v].second, size);
            inputs[v].lowest = first_least(inputs[v].lowest, size);
            inputs[v].signs ^= input;
        }
        routes += width, messages += width * VECTOR, told += step;
    }
    verdict said[WIDEST_STRIP];
    EACH_VECTOR {
        said[v] = judge(inputs[v], at);
        vbyte within = v < width - 1 ? all_bytes(255) : first_places(z - place - v * VECTOR);
        at->unsatisfied = count_negative(at->unsatisfied, inputs[v].signs & within);
    }
    messages = at->messages;
    for (int edge = 0; edge < degree; edge++, messages += width * VECTOR) {
        uint8_t *to = beliefs + *routes++;
        vbyte updated[WIDEST_STRIP];
        EACH_VECTOR {
            vbyte input = load_bytes(messages + v * VECTOR);
            updated[v] = add_levels(input, message_for(input, said[v]));
            /* Only what a saturated belief really gained may be taken from it next time. */
            store_bytes(messages + v * VECTOR, updated[v] - input);
            store_bytes(to + v * VECTOR, updated[v]);
        }
        if (!place) store_bytes(to + z, updated[0]);
    }
    if (at->parity_out) EACH_VECTOR {
        int from = place + v * VECTOR;
        vbyte message = message_for(load_bytes(at->parity + from), said[v]);
        vbyte within = first_places(z - from), beyond = load_bytes(at->parity_out + from);
        store_bytes(at->parity_out + from, (message & within) | (beyond & ~within));
    }
    at->routes = routes;
    at->messages = messages;
}

/* Returns the number of checks that were not satisfied when their turn came. */
static int iterate_once(const ldpc_graph_t *graph, workspace *work, int is_first, int soft_output) {
    ALIGNED static const uint8_t NO_PARITY[LDPC_MOST_LIFTING] = {[0 ... LDPC_MOST_LIFTING - 1] = CERTAIN};
    const schedule *plan = &work->schedule;
    pass at = {.z = graph->z, .beliefs = work->beliefs, .messages = work->messages,
               .routes = plan->routes, .is_first = is_first};
    vpair counts = {0};
    for (const layer *next = plan->layers; next < plan->layers + plan->layer_count; next++) {
        size_t parity = parity_start(graph, next->row);
        int is_core = next->row < CORE_ROWS, degree = at.degree = next->degree;
        at.parity = is_core ? NO_PARITY : work->word + parity;
        at.parity_out = soft_output && !is_core ? work->decoded + parity : NULL;
        /* By trial. A long row reaches further, to stand for the inputs that `judge` ignores. */
        at.reach = all_bytes(degree > 10 ? 20 : degree > 5 ? 16 : 12);
        at.weakest_reach = all_bytes(degree > 5 ? 18 : 16);
        at.unsatisfied = (vbyte){0};
        /* Downwards, so that the repeat of the first vector covers what the last wrote beyond z. */
        for (int left = vectors_in(at.z), width; left; left -= width) {
            width = strip_width(left);
            int place = (left - width) * VECTOR;
            if (width == 1) update_strip(1, place, &at);
            else if (width == 2) update_strip(2, place, &at);
            else if (width == 3) update_strip(3, place, &at);
            else update_strip(WIDEST_STRIP, place, &at);
        }
        counts += ((vpair)at.unsatisfied & 255) + ((vpair)at.unsatisfied >> 8);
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

/* How many iterations may pass with no new low in the unsatisfied checks. Noise leaves half of them
 * unsatisfied. The further a block has come from there, the likelier it is to get past a stall. */
INLINE int patience(int fewest_unsatisfied, int checks) {
    int progress = checks - 2 * fewest_unsatisfied;
    return 2 + (progress > 0 ? 32 * progress / checks : 0);
}

/* From `word` to the core columns of `decoded`. With `soft_output`, the later parity columns there
 * get what their checks say of them. Returns the number of iterations. */
static int iterate(const ldpc_graph_t *graph, workspace *work, int soft_output) {
    load_beliefs(graph, work);
    int checks = work->schedule.layer_count * graph->z;
    int iterations = 0, fewest = checks, last = MOST_ITERATIONS;
    while (iterations < last) {
        int unsatisfied = iterate_once(graph, work, !iterations, soft_output);
        iterations++;
        if (core_holds(graph, work)) break;
        if (unsatisfied < fewest) {
            fewest = unsatisfied;
            last = smaller(iterations + patience(fewest, checks), MOST_ITERATIONS);
        }
    }
    store_beliefs(graph, work, graph->data_columns + (soft_output ? CORE_ROWS : 0));
    return iterations;
}
