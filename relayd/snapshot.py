"""What the relay heard in a burst, copied out of the receiver's memory for someone to look at."""

from typing import Any, NamedTuple

import numpy as np

from c_kernels.native import Samples
from c_kernels.ofdm import DATA_TONES, from_grid
from common.mac.blocks import Ends
from common.phy.receiver import Incoming
from relayd.cascade import Decoded

#: These bound an answer to 450 kB, and the frame loop's work to a few copies of that size.
_MAX_SYMBOLS, _MAX_SAMPLES = 256, 4096
_NAMES = {Ends.BASESTATION: "basestation", Ends.UE: "ue"}


class Overlap(NamedTuple):
    """The first blocks of a burst that the same senders used: both, if any blocks collided."""

    senders: dict[str, int]  # Each one's index among those that were due.
    blocks: int

    @classmethod
    def of(cls, ends: int, decoded: Decoded) -> "Overlap":
        """`ends` are those that were due to send."""
        due = [name for end, name in _NAMES.items() if ends & end]
        if decoded.collision:
            return cls({name: index for index, name in enumerate(due)}, decoded.full_blocks)
        return cls({due[decoded.busier]: decoded.busier}, len(decoded.outcomes))


def snapshot(heard: Incoming, ends: int, decoded: Decoded, samples: Samples) -> dict[str, Any]:
    """`samples` are the burst's. Arrays are little-endian complex64, which JSON has as base64."""
    senders, blocks = Overlap.of(ends, decoded)
    symbols = min(blocks * heard.shape.block_symbols, _MAX_SYMBOLS)
    span = heard.shape.block_samples(len(heard.signatures), symbols)
    return {
        "bits_per_tone": heard.shape.bits_per_tone,
        "band": heard.shape.numerology.band,
        "tones": _packed(from_grid(heard.grid[:symbols], DATA_TONES)),
        "channels": {
            name: _packed(from_grid(heard.channels(index)[:symbols], DATA_TONES))
            for name, index in senders.items()
        },
        "samples": _packed(samples[span][:_MAX_SAMPLES]),
    }


def _packed(values: Samples) -> bytes:
    return np.asarray(values, "<c8").tobytes()
