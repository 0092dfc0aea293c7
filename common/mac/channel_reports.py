"""A channel report: what a relay expects of a UE's two links, in each subband.

Each value is an *offset*: how far the link's power will be from its long-term mean, when the grant
that rests on the report is used. It goes to the base station in the relay's control field.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from c_kernels.native import Floats

#: Offsets are counted in steps of this size, here and wherever rates are chosen by them.
STEP_DB = 1.5
LOWEST_OFFSET = -8
_BITS = 4
_MASK = (1 << _BITS) - 1


def report_bits(subbands: int) -> int:
    return 2 * subbands * _BITS


def in_steps(offsets_db: Floats) -> NDArray[np.int64]:
    steps = np.rint(np.nan_to_num(offsets_db) / STEP_DB).astype(np.int64)
    return np.minimum(np.maximum(steps, LOWEST_OFFSET), LOWEST_OFFSET + _MASK)


def pack_report(backhaul: Sequence[int], access: Sequence[int]) -> int:
    """The *backhaul* joins the relay to the base station, and the *access* link to the UE."""
    offsets = enumerate([*backhaul, *access])
    return sum([offset - LOWEST_OFFSET << _BITS * place for place, offset in offsets])


def unpack_report(report: int, subbands: int) -> tuple[list[int], list[int]]:
    offsets = [(report >> _BITS * place & _MASK) + LOWEST_OFFSET for place in range(2 * subbands)]
    return offsets[:subbands], offsets[subbands:]
