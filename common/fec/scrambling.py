"""LTE's length-31 Gold sequence (3GPP TS 36.211, 7.2)."""

import numpy as np

from c_kernels.native import Bytes

DEGREE = 31
SKIPPED_BITS = 1600


def gold_sequence(seed: int, length: int) -> Bytes:
    """The first `length` bits of c(n), for c_init = `seed`."""
    if not 0 <= seed < 1 << DEGREE:
        raise ValueError(f"seed must be from 0 to 2**{DEGREE} - 1, not {seed}")
    if length < 0:
        raise ValueError(f"length must not be negative, not {length}")
    x1 = _shift_register(1, (0, 3), SKIPPED_BITS + length)
    x2 = _shift_register(seed, (0, 1, 2, 3), SKIPPED_BITS + length)
    return (x1 ^ x2)[SKIPPED_BITS:]


def _shift_register(seed: int, taps: tuple[int, ...], length: int) -> Bytes:
    """x(n + 31) = the sum of x(n + tap).

    Over GF(2), p(D)^2 = p(D^2). So the recurrence also holds with all its distances doubled, and
    the more bits are known, the more follow from one array operation.
    """
    x = np.zeros(length, np.uint8)
    x[:DEGREE] = [seed >> bit & 1 for bit in range(DEGREE)]
    known = DEGREE
    while known < length:
        spacing = 1 << ((known // DEGREE).bit_length() - 1)
        new = x[known : known + (DEGREE - max(taps)) * spacing]
        for tap in taps:
            start = known - (DEGREE - tap) * spacing
            new ^= x[start : start + new.size]
        known += new.size
    return x
