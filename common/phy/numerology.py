"""The numerology: the FFT size and the prefix, and all that follows from them."""

from typing import NamedTuple

from c_kernels.ofdm import ROW_COLUMNS
from common.config.schema import Config

#: The format that cells send. Recordings and single bursts may also be in an earlier one.
AIR_FORMAT = 2
AIR_FORMATS = (1, 2)


class Numerology(NamedTuple):
    """All that two nodes must agree on to turn rows into samples and back."""

    fft_size: int
    prefix: int  # In samples.
    air_format: int = AIR_FORMAT
    cell_id: int = 0  # Varies the signatures.

    @property
    def rows_per_symbol(self) -> int:
        return self.fft_size // ROW_COLUMNS

    @property
    def symbol_samples(self) -> int:
        return self.prefix + self.fft_size

    @property
    def training_symbols(self) -> int:
        """Of one sender."""
        return 4

    @property
    def training_samples(self) -> int:
        """Of one sender: the length of a sounding."""
        return self.training_symbols * self.symbol_samples

    @property
    def margin(self) -> int:
        """The receiver reads up to this many samples before and after where a burst is due."""
        return 2 * self.prefix

    def burst_samples(self, senders: int, rows: int) -> int:
        """The training, and then the rows in whole symbols."""
        symbols = -(-rows // self.rows_per_symbol)
        return senders * self.training_samples + symbols * self.symbol_samples

    def rows_within(self, senders: int, samples: int) -> int:
        """The most rows of a burst that is no longer than this."""
        symbols = (samples - self.burst_samples(senders, 0)) // self.symbol_samples
        return max(symbols, 0) * self.rows_per_symbol


FORMAT_1, FORMAT_2 = Numerology(64, 16, 1), Numerology(64, 16, 2)


def numerology_of(config: Config) -> Numerology:
    return FORMAT_2
