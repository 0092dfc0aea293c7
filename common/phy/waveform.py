"""What a burst looks like: each kind of sender's signature, and the shape of its data."""

from functools import cache
from typing import NamedTuple

import numpy as np

from c_kernels.native import Floats
from c_kernels.ofdm import DATA_TONES, TONES, USED_TONES, Grid, Known, to_grid
from c_kernels.qam import Qam
from c_kernels.slot import REPAIRS_A_BLOCK as REPAIRS_A_BLOCK
from common.fec.codes import CONVOLUTIONAL, Code
from common.fec.mcs import Mcs
from common.fec.scrambling import gold_sequence
from common.phy.numerology import DEFAULT_NUMEROLOGY, Numerology

#: The RMS amplitude of a burst, where full scale is 1 on I and on Q. A node's power is its output
#: at this amplitude.
BURST_RMS = 0.25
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
        self._number, self._second = number, second
        self._grids: dict[Numerology, tuple[Grid, Grid]] = {}

    def scrambling(self, numerology: Numerology, bits: int) -> Floats:
        return _signs(self._seed(numerology) + 2, bits)

    def known(self, numerology: Numerology, rows: int) -> Known:
        """For a burst of so many rows."""
        pilots = PILOT_AMPLITUDE * _signs(self._seed_of_part(numerology) + 3, rows)
        if numerology not in self._grids:
            self._grids[numerology] = self._training_and_rotation(numerology)
        return Known(*self._grids[numerology], pilots, DATA_TONES + 2 * self._second)

    def _training_and_rotation(self, numerology: Numerology) -> tuple[Grid, Grid]:
        seed = self._seed_of_part(numerology)
        training_rows = numerology.training_symbols * numerology.rows_per_symbol
        parts = _signs(seed + 1, training_rows * USED_TONES * 2)
        parts = parts.reshape(training_rows, USED_TONES, 2) / 2**0.5
        # A chirp across the second sender's data tones makes the senders' relative phase take
        # every value within a symbol, so that no burst is unlucky as a whole.
        rotation = np.exp(1j * np.pi * self._second * TONES**2 * 0.0618)
        rotation[DATA_TONES:] = 1
        training = to_grid((parts[..., 0] + 1j * parts[..., 1]) * rotation)
        return training, to_grid(rotation)

    def _seed(self, numerology: Numerology) -> int:
        return self._number * 0x01234567 + 4 * numerology.cell_id

    def _seed_of_part(self, numerology: Numerology) -> int:
        """With the same training, what leaks from a loud neighbour would pass for a sender."""
        return self._seed(numerology) + 0x40000 * numerology.first


FROM_BASESTATION = Signature(1)
FROM_UE = Signature(2, second=True)
FROM_RELAY = Signature(3)
BEACON = Signature(4)
SOUNDING = Signature(5)
REPEATED_BEACON = Signature(6)
#: The paper's nodes A and B, in the order in which they train.
COLLISION = (FROM_BASESTATION, FROM_UE)


class Shape(NamedTuple):
    """The data of a burst: `blocks` blocks, each of `block_symbols` rows."""

    bits_per_tone: int
    blocks: int
    block_bytes: int
    block_symbols: int
    code: Code = CONVOLUTIONAL
    numerology: Numerology = DEFAULT_NUMEROLOGY
    #: Before the blocks, each sender in turn has so many rows for a control field.
    control_symbols: int = 0
    control_bytes: int = 0

    @classmethod
    def of(
        cls,
        mcs: Mcs,
        blocks: int,
        block_bytes: int,
        code: Code = CONVOLUTIONAL,
        numerology: Numerology = DEFAULT_NUMEROLOGY,
    ) -> "Shape":
        rows = mcs.symbols_for(block_bytes)
        return cls(mcs.bits_per_tone, blocks, block_bytes, rows, code, numerology)

    @property
    def data_symbols(self) -> int:
        return self.blocks * self.block_symbols

    @property
    def coded_bits(self) -> int:
        """Of one block."""
        return self.block_symbols * DATA_TONES * self.bits_per_tone

    def rows(self, senders: int) -> int:
        """The control fields' and the blocks'."""
        return senders * self.control_symbols + self.data_symbols

    def burst_samples(self, senders: int) -> int:
        return self.numerology.burst_samples(senders, self.rows(senders))

    def block_samples(self, senders: int, rows: int) -> slice:
        """In a burst, the symbols that hold so many of the blocks' first rows."""
        first = senders * self.control_symbols
        stop = self.numerology.burst_samples(senders, first + rows)
        return slice(self.numerology.row_start(senders, first), stop)

    def control_shape(self) -> "Shape":
        """It is always QPSK with the convolutional code, which suits short blocks."""
        return Shape(2, 1, self.control_bytes, self.control_symbols, numerology=self.numerology)

    def qam(self) -> Qam:
        return Qam(self.bits_per_tone, self.blocks, self.block_symbols)
