"""The built-in scheduling policies, a file for each line of common.catalog.SCHEDULERS.

A policy only ranks: it gives each waiting UE a priority on each subband, or -inf for never.
basestation/allocator.py turns those into grants.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from common.catalog import SCHEDULERS
from common.config.plugin_output import printing_to_stderr

#: A row for each UE, with a value for each subband.
Priorities = list[list[float]]


class Contender(NamedTuple):
    """A UE that wants as much of a slot as it can get."""

    name: str
    rates_bps: Sequence[float]  # What each subband is expected to carry for it in this slot.
    mean_bps: float  # What it has been granted lately.
    down_bytes: int  # What waits at the base station,
    up_bytes: int  # and what the UE last asked to send in each grant.
    oldest_ms: float  # How long that has waited for a grant.


def priorities(policy: str, ues: list[Contender]) -> Priorities:
    """By a built-in policy or a plug-in. NaN counts as -inf."""
    if (plugin := SCHEDULERS[policy].plugin) is None:
        return _built_in(policy)(ues)
    with printing_to_stderr():
        # A copy: if the plug-in fails, its replacement must get the list as it was.
        values = np.asarray(plugin(list(ues)), np.float64)
    shape = len(ues), len(ues[0].rates_bps)
    if values.shape not in (shape, shape[:1]):
        raise ValueError(f"the priorities need the shape {shape}, UEs by subbands: {values.shape}")
    if (values == np.inf).any():
        raise ValueError("a priority is +inf: give a finite number, or -inf for never")
    rows: Priorities = np.broadcast_to(
        np.fmax(values, -np.inf).reshape(len(ues), -1), shape
    ).tolist()
    return rows


@cache
def _built_in(policy: str) -> Callable[[list[Contender]], Priorities]:
    function: Callable[[list[Contender]], Priorities] = SCHEDULERS[policy].built_in(__name__)
    return function
