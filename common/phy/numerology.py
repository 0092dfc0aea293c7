"""The numerology: the FFT size, the prefix and the part of the band, and all that follows."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from c_kernels.ofdm import ROW_COLUMNS, USED_TONES
from common.config.schema import DEFAULT_SAMPLE_RATE, Config
from common.config.symbol import size_and_prefix

#: The format that cells send. Recordings and single bursts may also be in an earlier one.
AIR_FORMAT = 3
AIR_FORMATS = (1, 2, 3)
#: A sender's training on the whole band has at least so many rows, to be found at -7 dB.
_TRAINING_ROWS = 4
_LEAST_MARGIN = 32


class Numerology(NamedTuple):
    """All that two nodes must agree on to turn rows into samples and back."""

    fft_size: int
    prefix: int  # In samples.
    air_format: int = AIR_FORMAT
    cell_id: int = 0  # Varies the signatures.
    #: Counting the whole band's tones from the lowest, a burst has every `stride`th from number
    #: `first` on, until it has one in `parts` of them. `part` sets these.
    first: int = 0
    parts: int = 1
    stride: int = 1

    def part(self, index: int, parts: int, spread: bool = False) -> "Numerology":
        """One of so many equal parts of these tones, from the lowest: neighbours, or if `spread`
        every `parts`th."""
        if parts < 1 or self.rows_per_symbol % parts:
            raise ValueError(
                f"a symbol of {self.rows_per_symbol} rows cannot be cut into {parts} equal parts"
            )
        if not 0 <= index < parts:
            raise ValueError(f"there is no part {index} of {parts}")
        skipped = index if spread else index * USED_TONES * self.rows_per_symbol // parts
        return self._replace(
            first=self.first + skipped * self.stride,
            parts=self.parts * parts,
            stride=self.stride * parts if spread else self.stride,
        )

    @property
    def band(self) -> tuple[int, int, int]:
        """Which part this is, as recordings and snapshots say it."""
        return self.first, self.parts, self.stride

    def on_band(self, first: int, parts: int, stride: int) -> "Numerology":
        """The inverse of `band`. ValueError if that is no part."""
        if stride < 1 or parts % stride:
            raise ValueError(f"one part in {parts} cannot have a stride of {stride}")
        runs = parts // stride
        run, offset = divmod(first, len(self.whole.part(0, runs).tones))
        return self.whole.part(run, runs).part(offset, stride, spread=True)

    @property
    def whole(self) -> "Numerology":
        """The band that this is a part of."""
        return self._replace(first=0, parts=1, stride=1)

    @property
    def tones(self) -> NDArray[np.int64]:
        """The subcarrier numbers, ascending. Number 0 is never used."""
        edge = USED_TONES // 2 * self.fft_size // ROW_COLUMNS
        band = np.delete(np.arange(-edge, edge + 1, dtype=np.int64), edge)
        return band[self.first :: self.stride][: USED_TONES * self.rows_per_symbol]

    @property
    def rows_per_symbol(self) -> int:
        return self.fft_size // (ROW_COLUMNS * self.parts)

    @property
    def symbol_samples(self) -> int:
        return self.prefix + self.fft_size

    @property
    def training_symbols(self) -> int:
        """Of one sender. A part of the band needs no more, as it gets all the sender's power."""
        return max(1, _TRAINING_ROWS * ROW_COLUMNS // self.fft_size)

    @property
    def shares_training(self) -> bool:
        """Whether two senders train in one symbol, on alternate tones. That leaves half as many
        delays to tell apart, so the prefix must be short."""
        has_room = 6 * self.prefix * self.stride <= self.fft_size
        return has_room and self.training_symbols == 1 and self.rows_per_symbol > 1

    @property
    def pilots_walk(self) -> bool:
        return self.air_format >= 2

    @property
    def training_samples(self) -> int:
        """Of one sender: the length of a sounding."""
        return self.training_symbols * self.symbol_samples

    @property
    def margin(self) -> int:
        """The receiver reads up to this many samples before and after where a burst is due."""
        return max(_LEAST_MARGIN, 3 * self.prefix // 2)

    def row_start(self, senders: int, row: int) -> int:
        """In a burst, the first sample of the symbol that holds this row."""
        return self.burst_samples(senders, row - row % self.rows_per_symbol)

    def burst_samples(self, senders: int, rows: int) -> int:
        """The training, and then the rows in whole symbols."""
        symbols = -(-rows // self.rows_per_symbol)
        turns = 1 if self.shares_training else senders
        return turns * self.training_samples + symbols * self.symbol_samples

    def rows_within(self, senders: int, samples: int) -> int:
        """The most rows of a burst that is no longer than this."""
        symbols = (samples - self.burst_samples(senders, 0)) // self.symbol_samples
        return max(symbols, 0) * self.rows_per_symbol


FORMAT_1, FORMAT_2 = Numerology(64, 16, 1), Numerology(64, 16, 2)
#: The formats that have one numerology, whatever the settings.
EARLIER_FORMATS = {1: FORMAT_1, 2: FORMAT_2}


#: Of a cell that sets nothing.
DEFAULT_NUMEROLOGY = Numerology(*size_and_prefix(DEFAULT_SAMPLE_RATE))


def numerology_of(config: Config) -> Numerology:
    cell = config.cell
    size, prefix = size_and_prefix(config.sample_rate, cell.fft_size, cell.prefix_us)
    return Numerology(size, prefix, AIR_FORMAT, cell.id).part(cell.reuse[0], cell.reuse[1])
