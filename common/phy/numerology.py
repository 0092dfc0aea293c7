"""The numerology: the FFT size and the prefix, and all that follows from them."""

import math
from typing import NamedTuple

from c_kernels.ofdm import FFT_SIZES, ROW_COLUMNS
from common.config.schema import Config

#: The format that cells send. Recordings and single bursts may also be in an earlier one.
AIR_FORMAT = 3
AIR_FORMATS = (1, 2, 3)
#: Close enough for a short prefix to cost little, and far enough for Doppler and phase noise.
_TONE_SPACING_HZ = 19.5e3
#: The automatic prefix holds the echoes of a large city (3GPP's ETU, 5 us) and a little more, and
#: some samples for two senders' rounding and for the filters' ringing.
_ECHO_US, _SPARE_SAMPLES, _LEAST_AUTO_PREFIX = 5.2, 4, 12
#: A sender's training has at least so many rows, to be found at -7 dB.
_TRAINING_ROWS = 4
_LEAST_MARGIN = 32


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
        return max(1, _TRAINING_ROWS // self.rows_per_symbol)

    @property
    def shares_training(self) -> bool:
        """Whether two senders train in one symbol, on alternate tones. That leaves half as many
        delays to tell apart, so the prefix must be short."""
        return self.training_symbols == 1 and 6 * self.prefix <= self.fft_size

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


def numerology_for(
    sample_rate: float,
    fft_size: int | str = "auto",
    prefix_us: float | str = "auto",
    cell_id: int = 0,
) -> Numerology:
    """Air format 3's, from the settings of the same names."""
    if isinstance(prefix_us, str):
        prefix = max(_samples(_ECHO_US, sample_rate) + _SPARE_SAMPLES, _LEAST_AUTO_PREFIX)
    else:
        prefix = _samples(prefix_us, sample_rate)
    if isinstance(fft_size, str):
        wanted = max(sample_rate / _TONE_SPACING_HZ, 4 * prefix)
        fft_size = min(FFT_SIZES, key=lambda size: abs(math.log(size / wanted)))
    if isinstance(prefix_us, str):
        prefix = min(prefix, fft_size // 4)
    return Numerology(fft_size, prefix, AIR_FORMAT, cell_id)


def _samples(microseconds: float, sample_rate: float) -> int:
    return math.ceil(round(microseconds * 1e-6 * sample_rate, 6))


def numerology_of(config: Config) -> Numerology:
    cell = config.cell
    return numerology_for(config.sample_rate, cell.fft_size, cell.prefix_us, cell.id)
