"""How a UE's air time is split between its two directions.

While both want all that they can get, they get the same. A direction that wants less gets that,
with some to spare, and the other takes the rest.
"""

import math
from typing import NamedTuple

from common.mac.plan import Role

_HEADROOM = 1.25
#: A direction is light below this share of an even split, and heavy above the next.
_LIGHT_SHARE, _HEAVY_SHARE = 0.6, 0.8
#: Enough for acknowledgements. A light direction gets this, or a power of two times as much.
LEAST_BYTES = 128
#: A pause of the heavy direction that lasts this many reviews has ended the transfer.
_PATIENCE_REVIEWS = 10
#: Acknowledgements come in bursts, and a change of block size drops the blocks under repair. So up
#: to this share of an even split is taken back only once it has gone unused for many reviews.
_SMALL_SHARE, _UNUSED_REVIEWS = 0.3, 50


class Split(NamedTuple):
    light: Role | None = None  # The end that sends the light direction; None for an even split.
    light_bytes: int = 0  # What it may send in a slot.


EVEN = Split()


class Splitter:
    def __init__(self) -> None:
        self.split = EVEN
        self._paused_reviews, self._unused_reviews = 1, 0

    def review(self, wanted_bytes: dict[Role, int], even_bytes: float) -> None:
        """Both are for one of this UE's slots, and `even_bytes` for one direction."""
        light, heavy = sorted(wanted_bytes, key=wanted_bytes.__getitem__)
        is_busy = wanted_bytes[heavy] > _HEAVY_SHARE * even_bytes
        # When both directions start at once, the base station knows of its own a review sooner.
        is_still_busy = is_busy and not self._paused_reviews
        self._paused_reviews = 0 if is_busy else self._paused_reviews + 1
        if not is_busy:
            light = self.split.light or light
        needed = _HEADROOM * wanted_bytes[light]
        if needed > _LIGHT_SHARE * even_bytes or self._paused_reviews > _PATIENCE_REVIEWS:
            self.split = EVEN
        elif is_still_busy or self.split.light:
            given = self.split.light_bytes if light is self.split.light else 0
            is_unused = given > max(4 * needed, 2 * LEAST_BYTES)
            self._unused_reviews = self._unused_reviews + 1 if is_unused else 0
            patience = _UNUSED_REVIEWS if given <= _SMALL_SHARE * even_bytes else 0
            if needed > given or not given or self._unused_reviews > patience:
                self.split = Split(light, _rounded_up(needed))


def _rounded_up(size_bytes: float) -> int:
    """Few sizes, so that few plans are needed: they go up by half an octave."""
    octaves = math.log2(max(size_bytes / LEAST_BYTES, 1))
    return round(LEAST_BYTES * 2 ** (math.ceil(2 * octaves) / 2))
