/* Sets of byte offsets, kept as sorted half-open ranges. */
#pragma once
#include "queue.h"

/* start, end, start, end...: strictly rising, so an odd index lies inside a range. */
typedef QUEUE(int64_t) Ranges;
typedef struct {
    int64_t start, end;
} Span;

static size_t edges_upto(const Ranges *ranges, int64_t offset) {
    size_t low = 0, high = ranges->count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (ranges->items[middle] <= offset) low = middle + 1;
        else high = middle;
    }
    return low;
}

/* A boundary needs an edge only where what lies beyond it differs. */
static void ranges_set(Ranges *ranges, int64_t start, int64_t end, size_t inside) {
    if (start >= end) return;
    size_t low = edges_upto(ranges, start - 1), high = edges_upto(ranges, end);
    size_t opens = low % 2 != inside, closes = high % 2 != inside, after = ranges->count - high;
    int64_t *edges = QUEUE_RESERVE(*ranges, 2);
    memmove(edges + low + opens + closes, edges + high, after * sizeof *edges);
    if (opens) edges[low] = start;
    if (closes) edges[low + opens] = end;
    ranges->count = low + opens + closes + after;
}

static void ranges_add(Ranges *ranges, int64_t start, int64_t end) {
    ranges_set(ranges, start, end, 1);
}

static void ranges_remove(Ranges *ranges, int64_t start, int64_t end) {
    ranges_set(ranges, start, end, 0);
}

/* The first part of the set in [start, end). It is empty if there is none. */
static Span ranges_first(const Ranges *ranges, int64_t start, int64_t end) {
    size_t index = edges_upto(ranges, start);
    if (index == ranges->count) return (Span){end, end};
    if (index % 2 == 0) start = ranges->items[index++];
    return (Span){lesser(start, end), lesser(ranges->items[index], end)};
}

static int64_t ranges_size(const Ranges *ranges) {
    int64_t size = 0;
    for (size_t i = 0; i < ranges->count; i += 2) size += ranges->items[i + 1] - ranges->items[i];
    return size;
}
