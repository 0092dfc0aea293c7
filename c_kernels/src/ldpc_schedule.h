/* Works out every address that an iteration uses.
 *
 * A row leaves each of its columns in the rotation in which it needed it, followed by the first
 * vector once more. The next row then gets any vector of any rotation with one unaligned load. A
 * row cannot write over what it is still reading, so a column moves between two copies, and once
 * to a third if it has an odd number of edges. Between iterations it is in the first. */
#pragma once

#include "ldpc.h"

INLINE int copy_after(int visits, int degree) {
    if (visits == degree) return 0;
    return degree % 2 && visits == degree - 1 ? 2 : visits % 2;
}

INLINE int wrapped(int place, int z) { return place < 0 ? place + z : place - (place >= z) * z; }

static void choose_layers(const ldpc_graph_t *graph, schedule *plan, int degrees[]) {
    plan->layer_count = 0;
    for (int i = 0; i < graph->rows; i++) {
        int row = graph->order[i], degree = degree_of(graph, row);
        if (!(plan->received >> row & 1) || !degree) continue;
        plan->layers[plan->layer_count++] = (layer){row, degree};
        for (int edge = graph->first_edge[row]; edge < graph->first_edge[row + 1]; edge++) {
            degrees[graph->column[edge]]++;
            plan->rotation[graph->column[edge]] = graph->shift[edge];
        }
    }
}

static void route_layers(const ldpc_graph_t *graph, schedule *plan, const int degrees[]) {
    int z = graph->z, stride = column_stride(z), visits[MOST_CORE_COLUMNS] = {0};
    uint16_t *next = plan->routes;
    for (const layer *at = plan->layers; at < plan->layers + plan->layer_count; at++) {
        int from[MOST_DEGREE], to[MOST_DEGREE], turn[MOST_DEGREE];
        for (int i = 0; i < at->degree; i++) {
            int edge = graph->first_edge[at->row] + i, column = graph->column[edge];
            int before = copy_after(visits[column]++, degrees[column]);
            int after = copy_after(visits[column], degrees[column]);
            from[i] = (before * MOST_CORE_COLUMNS + column) * stride;
            to[i] = (after * MOST_CORE_COLUMNS + column) * stride;
            turn[i] = wrapped(graph->shift[edge] - plan->rotation[column], z);
            plan->rotation[column] = graph->shift[edge];
        }
        for (int left = vectors_in(z), width; left; left -= width) {
            width = strip_width(left);
            int place = (left - width) * VECTOR;
            for (int i = 0; i < at->degree; i++)
                for (int v = 0; v < width; v++)
                    *next++ = from[i] + wrapped(turn[i] + place + v * VECTOR, z);
            for (int i = 0; i < at->degree; i++) *next++ = to[i] + place;
        }
    }
}

static void route_checks(const ldpc_graph_t *graph, schedule *plan) {
    int z = graph->z, stride = column_stride(z);
    uint16_t *next = plan->checks;
    for (int row = 0; row < CORE_ROWS; row++)
        for (int place = 0; place < z; place += VECTOR)
            for (int edge = graph->first_edge[row]; edge < graph->first_edge[row + 1]; edge++) {
                int column = graph->column[edge];
                int turn = wrapped(graph->shift[edge] - plan->rotation[column], z);
                *next++ = column * stride + wrapped(turn + place, z);
            }
}

/* `received` has a bit for each row to use. */
static void make_schedule(const ldpc_graph_t *graph, uint64_t received, schedule *plan) {
    if (plan->z == graph->z && plan->k == graph->k && plan->data_columns == graph->data_columns &&
        plan->received == received)
        return;
    plan->z = graph->z;
    plan->k = graph->k;
    plan->data_columns = graph->data_columns;
    plan->received = received;
    int degrees[MOST_CORE_COLUMNS] = {0};
    choose_layers(graph, plan, degrees);
    route_layers(graph, plan, degrees);
    route_checks(graph, plan);
}
