"""A recording's bursts as NumPy arrays: the tones, the channels and the soft values."""

import operator
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from c_kernels.native import Bytes, Floats
from c_kernels.ofdm import DATA_TONES, from_grid
from c_kernels.qam import SenderArrays
from common.config.load import load_config
from common.phy import constellation
from common.phy.receiver import Incoming
from pncb.replay.bursts import Found, LoneFormat, chooses_stages, find
from pncb.replay.source import SampleFile
from pncb.scope.views import BurstTones, Complexes, subcarriers_of
from relayd.snapshot import Overlap


@dataclass(frozen=True, eq=False)
class HeardBurst(BurstTones):
    """The blocks of a burst that collided or, if none did, those that one sender had to itself.
    Everything is as the relay's first stage gets it. docs/scope.md lists the fields."""

    sample: int
    points: Complexes
    bits: Bytes
    llr: dict[str, Floats]
    outcomes: list[str]


def read_bursts(
    recording: str | os.PathLike[str],
    config: str | os.PathLike[str] | None = None,
    overrides: Sequence[str] = (),
    *,
    payload_bytes: int | None = None,
    mcs: str | None = None,
    code: str | None = None,
    air_format: int | None = None,
    raw: str | None = None,
) -> Iterator[HeardBurst]:
    """Run the relay's receiver on each burst of a recording. The arguments are `pncb replay`'s.

    For each burst, with a and b among `points`, and arrays of [rows, 48 data tones]:

        tones = channels["basestation"] * a + channels["ue"] * b + noise of variance 1

    `llr` has the soft values of "basestation", "ue" and "xor": [rows, tones, bits], each the
    max-log ln P(0) / P(1) of one of the `bits` of a point. A silent sender has neither.
    """
    source = SampleFile(Path(recording), raw)
    lone = LoneFormat(_integer(payload_bytes), mcs, code, _integer(air_format))
    settings = load_config(config, overrides)
    found = find(source, settings, lone, own_stages=chooses_stages(config, overrides))
    return (arrays_of(burst) for burst in found if burst.decoded.outcomes)


def _integer(value: int | None) -> int | None:
    """Python's own, because NumPy's narrow integers overflow as bytes become bits."""
    return None if value is None else operator.index(value)


def arrays_of(found: Found) -> HeardBurst:
    """Call this before the next burst is found, which takes over the receiver's memory."""
    heard, shape = found.heard, found.heard.shape
    senders, blocks = Overlap.of(found.ends, found.decoded)
    rows = blocks * shape.block_symbols
    # The later stages have overwritten the channels.
    margin = shape.numerology.margin
    heard.hear(found.samples, margin, found.frequency)
    span = shape.block_samples(len(heard.signatures), rows)
    return HeardBurst(
        bits_per_tone=shape.bits_per_tone,
        tones=from_grid(heard.grid[:rows], DATA_TONES),
        channels={
            name: from_grid(heard.channels(index)[:rows], DATA_TONES)
            for name, index in senders.items()
        },
        samples=found.samples[margin:][span],
        sample=found.sample,
        subcarriers=subcarriers_of(shape.numerology),
        points=constellation.points(shape.bits_per_tone),
        bits=constellation.labels(shape.bits_per_tone),
        llr=_soft_values(heard, senders, blocks),
        outcomes=found.decoded.outcomes[:blocks],
    )


def _soft_values(heard: Incoming, senders: dict[str, int], blocks: int) -> dict[str, Floats]:
    """The kernels' own, with the descrambling and the deinterleaving undone."""
    shape, used = heard.shape, list(range(blocks))
    qam, coded = shape.qam(), {}
    arrays = {
        name: SenderArrays(
            heard.channels(index),
            heard.scrambling(index),
            np.zeros((shape.blocks, shape.coded_bits), np.float32),
        )
        for name, index in senders.items()
    }
    if len(arrays) == 2:
        a, b = arrays.values()
        soft_xor = np.zeros_like(a.soft)
        qam.demap_xor(heard.grid, a, b, soft_xor)(used)
        qam.demap_marginal(heard.grid, a, b)(used)
        qam.demap_marginal(heard.grid, b, a)(used)
        coded["xor"] = soft_xor[:blocks] * a.signs * b.signs
    else:
        qam.demap_lone(heard.grid, *arrays.values())(used)
    for name, sender in arrays.items():
        coded[name] = sender.soft[:blocks] * sender.signs
    return {
        name: np.concatenate([constellation.in_air_order(row, shape.bits_per_tone) for row in soft])
        for name, soft in coded.items()
    }
