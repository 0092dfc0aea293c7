"""An ideal relay for BPSK at rate 1/3: both channels known, no OFDM, and the senders' relative
phase uniform from bit to bit. It shares all that follows the estimates with the real receiver, so
it makes every pass that the real one makes."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from c_kernels.ofdm import DATA_TONES, from_grid, to_grid
from common.catalog import DEFAULT_STAGES
from common.fec.codes import CONVOLUTIONAL, Code
from common.fec.mcs import parse_mcs
from common.mac.blocks import Ends, masks_of
from common.phy.transmitter import BurstTransmitter
from common.phy.waveform import COLLISION, Shape
from relayd.cascade import Cascade

_MASKS = masks_of(0, 0)


@lru_cache(maxsize=4)
def _radios(shape: Shape) -> tuple[list[BurstTransmitter], Cascade]:
    rows = shape.data_symbols
    return [BurstTransmitter(signature, rows) for signature in COLLISION], Cascade(rows)


def ideal_outcome(
    rng: np.random.Generator,
    block_bytes: int,
    ue_db: float,
    basestation_db: float | None,
    code: Code = CONVOLUTIONAL,
    stages: Sequence[str] = DEFAULT_STAGES,
) -> str:
    """Of one block from each end. With None, the base station is silent."""
    shape = Shape.of(parse_mcs("bpsk-1/3"), 1, block_bytes, code)
    transmitters, cascade = _radios(shape)
    heard, size = cascade.receiver.prepare(COLLISION, shape), (shape.data_symbols, DATA_TONES)
    real, imaginary = 0.5**0.5 * rng.standard_normal((2, *size), np.float32)
    tones = real + 1j * imaginary
    for sender, (end, snr_db) in enumerate([(Ends.BASESTATION, basestation_db), (Ends.UE, ue_db)]):
        arrival = heard.estimator.burst.arrivals[sender]
        arrival.present = snr_db is not None
        if snr_db is None:
            continue
        burst = transmitters[sender].prepare(COLLISION, shape)
        burst.blocks[:] = rng.integers(0, 256, burst.blocks.shape, np.uint8)
        burst.seal(_MASKS.of(end, 1))
        burst.modulate()
        channel = 10 ** (snr_db / 20) * np.exp(2j * np.pi * rng.random(size, np.float32))
        tones += channel * from_grid(transmitters[sender].grid, DATA_TONES)
        heard.channels(sender)[:] = to_grid(channel)
        arrival.snr_db, arrival.error = snr_db, 0.0
    heard.grid[:] = to_grid(tones)
    return cascade.decode(heard, _MASKS, stages).outcomes[0]
