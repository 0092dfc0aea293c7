"""What a burst looks like: each kind of sender's signature, and the shape of its data."""

from functools import cache
from typing import NamedTuple

import numpy as np

from c_kernels.native import Floats
from c_kernels.ofdm import DATA_TONES, TONES, TRAINING_SYMBOLS, USED_TONES, from_grid, to_grid
from c_kernels.qam import Qam
from common.fec.codes import CONVOLUTIONAL, Code
from common.fec.mcs import Mcs
from common.fec.scrambling import gold_sequence

#: The format that cells send. Recordings and single bursts may also be in an earlier one.
AIR_FORMAT = 2
AIR_FORMATS = (1, 2)
#: The RMS amplitude of a burst, where full scale is 1 on I and on Q. A node's power is its output
#: at this amplitude.
BURST_RMS = 0.25
#: A block's first transmission takes a whole block's room, and each repair this part of it.
REPAIRS_A_BLOCK = 2
#: A sender is silent on two of the four pilots, and puts that power into the other two.
PILOT_AMPLITUDE = 2**0.5


def _signs(seed: int, count: int) -> Floats:
    return _sign_table(seed, 1 << count.bit_length())[:count]


@cache
def _sign_table(seed: int, count: int) -> Floats:
    return np.asarray(1 - 2 * gold_sequence(seed, count).astype(np.float32), np.float32)


class Signature:
    """The training, pilots and scrambling by which a receiver tells one sender from another."""

    def __init__(self, number: int, *, second: bool = False) -> None:
        self._seed = number * 0x01234567
        parts = _signs(self._seed + 1, TRAINING_SYMBOLS * USED_TONES * 2)
        parts = parts.reshape(TRAINING_SYMBOLS, USED_TONES, 2) / 2**0.5
        self.training = to_grid(parts[..., 0] + 1j * parts[..., 1])
        self.pilot_slot = DATA_TONES + 2 * second
        # A chirp across the second sender's data tones makes the senders' relative phase take
        # every value within a symbol, so that no burst is unlucky as a whole.
        rotation = np.exp(1j * np.pi * second * TONES**2 * 0.0618)
        rotation[DATA_TONES:] = 1
        self.rotation = to_grid(rotation)
        self.reference = to_grid(from_grid(self.training) * rotation)

    def scrambling(self, bits: int) -> Floats:
        return _signs(self._seed + 2, bits)

    def pilots(self, symbols: int) -> Floats:
        return PILOT_AMPLITUDE * _signs(self._seed + 3, symbols)


FROM_BASESTATION = Signature(1)
FROM_UE = Signature(2, second=True)
FROM_RELAY = Signature(3)
BEACON = Signature(4)
SOUNDING = Signature(5)
REPEATED_BEACON = Signature(6)
#: The paper's nodes A and B, in the order in which they train.
COLLISION = (FROM_BASESTATION, FROM_UE)


class Shape(NamedTuple):
    """The data of a burst: `blocks` blocks, each of `block_symbols` whole symbols."""

    bits_per_tone: int
    blocks: int
    block_bytes: int
    block_symbols: int
    code: Code = CONVOLUTIONAL
    air_format: int = AIR_FORMAT
    #: Before the blocks, each sender in turn has so many symbols for a control field.
    control_symbols: int = 0
    control_bytes: int = 0

    @classmethod
    def of(cls, mcs: Mcs, blocks: int, block_bytes: int, code: Code = CONVOLUTIONAL) -> "Shape":
        return cls(mcs.bits_per_tone, blocks, block_bytes, mcs.symbols_for(block_bytes), code)

    @property
    def pilots_walk(self) -> bool:
        return self.air_format >= 2

    @property
    def data_symbols(self) -> int:
        return self.blocks * self.block_symbols

    @property
    def coded_bits(self) -> int:
        """Of one block."""
        return self.block_symbols * DATA_TONES * self.bits_per_tone

    def burst_symbols(self, senders: int) -> int:
        return senders * (TRAINING_SYMBOLS + self.control_symbols) + self.data_symbols

    def control_shape(self) -> "Shape":
        """It is always QPSK with the convolutional code, which suits short blocks."""
        return Shape(2, 1, self.control_bytes, self.control_symbols)

    def qam(self) -> Qam:
        return Qam(self.bits_per_tone, self.blocks, self.block_symbols)
