#pragma once
#include "../kernel.h"

/* 0 where only the portable kernels can run, 1 with AVX2 as well, 2 with AVX-512 too.
 * Call the portable variant: the others may not run here. */
int KERNEL(cpu_level)(void);
