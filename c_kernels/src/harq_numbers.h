/* How many bits the air spends on blocks' numbers, for a given window. */
#pragma once
#include "bit_fields.h"

INLINE int rank_bits(int window) { return bits_for(window - 1); }

/* A whole number wraps at four windows or more. The link repairs what a longer leap confuses. */
INLINE int number_bits(int window) { return rank_bits(window) + 2; }

/* Feedback covers half a window. What lies beyond is told of once the first gap has closed. */
INLINE int later_bits(int window) { return window / 2; }
