#include "api/circular.h"

void KERNEL(circular_add)(float *buffer, size_t segments, size_t period, size_t start,
                          const float *soft, size_t e) {
    for (size_t segment = 0; segment < segments; segment++, buffer += period) {
        size_t left = (segment + 1) * e / segments - segment * e / segments;
        for (size_t place = start, count; left; left -= count, soft += count, place = 0) {
            count = left < period - place ? left : period - place;
            for (size_t i = 0; i < count; i++) buffer[place + i] += soft[i];
        }
    }
}

size_t KERNEL(circular_extent)(const float *buffer, size_t length) {
    enum { RUN = 128 };
    for (; length >= RUN; length -= RUN) {
        const float *run = buffer + length - RUN;
        int found = 0;
        for (int i = 0; i < RUN; i++) found |= run[i] != 0;
        if (found) break;
    }
    while (length && buffer[length - 1] == 0) length--;
    return length;
}
