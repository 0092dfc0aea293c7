/* Soft buffers for hybrid ARQ, in which a block's transmissions are summed. */
#pragma once
#include "../kernel.h"

/* The buffer is `segments` circles of `period` values. Each takes an equal share of the e soft
 * values, and adds them from place `start` on. */
void KERNEL(circular_add)(float *buffer, size_t segments, size_t period, size_t start,
                          const float *soft, size_t e);

/* The length of the buffer less the zeros at its end. */
size_t KERNEL(circular_extent)(const float *buffer, size_t length);
