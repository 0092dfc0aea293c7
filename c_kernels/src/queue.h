/* An array that grows at its back and is consumed from its front. Zeros make an empty one. */
#pragma once
#include <stdlib.h>

#include "kernel.h"

#define QUEUE(type)                \
    struct {                       \
        type *items;               \
        size_t count, front, size; \
    }

/* Returns the first of `count` items, which now have room for `more` after them. `front` counts
 * the consumed items before them in their allocation, and `size` all of that. */
static inline void *queue_with_room(void *items, size_t item_bytes, size_t count, size_t more,
                                    size_t *front, size_t *size) {
    if (items && *front + count + more <= *size) return items;
    char *memory = items ? (char *)items - *front * item_bytes : NULL;
    if (count && *front) memmove(memory, items, count * item_bytes);
    *front = 0;
    if (!memory || 2 * (count + more) > *size) {
        *size = 2 * (count + more) + 8;
        if (!(memory = realloc(memory, *size * item_bytes))) abort();
    }
    return memory;
}

#define QUEUE_RESERVE(queue, more)                                                             \
    ((queue).items = queue_with_room((queue).items, sizeof *(queue).items, (queue).count, more, \
                                     &(queue).front, &(queue).size))
#define QUEUE_PUSH(queue, item) (QUEUE_RESERVE(queue, 1), (queue).items[(queue).count++] = (item))
/* At least one item must have been pushed, ever. */
#define QUEUE_CONSUME(queue, n) ((queue).items += (n), (queue).front += (n), (queue).count -= (n))
#define QUEUE_FREE(queue) free((queue).items ? (queue).items - (queue).front : NULL)

INLINE int64_t lesser(int64_t a, int64_t b) { return a < b ? a : b; }
INLINE int64_t greater(int64_t a, int64_t b) { return a > b ? a : b; }

/* The number nearest to `near` that has the same lowest `bits` as `wrapped`. */
INLINE int64_t unwrapped(int64_t wrapped, int bits, int64_t near) {
    int64_t half = (int64_t)1 << (bits - 1);
    return near + ((wrapped - near + half) & (2 * half - 1)) - half;
}
