/* Every C file is compiled once for each instruction set (see setup.py). KERNEL(name) gives an
 * exported function that variant's suffix, and c_kernels/native.py picks one at run time. */
#pragma once

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define JOIN_(name, variant) name##_##variant
#define JOIN(name, variant) JOIN_(name, variant)
#define KERNEL(name) JOIN(name, VARIANT)

#define INLINE static inline __attribute__((always_inline))
