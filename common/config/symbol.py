"""An OFDM symbol's length, from `cell.fft_size` and `cell.prefix_us`."""

import math

from c_kernels.ofdm import FFT_SIZES

#: Close enough for the prefix to cost little, and far enough for Doppler and phase noise.
_TONE_SPACING_HZ = 19.5e3
#: The automatic prefix holds the echoes of a large city (3GPP's ETU, 5 us) and a little more, and
#: some samples for two senders' rounding and for the filters' ringing.
_ECHO_US, _SPARE_SAMPLES, _LEAST_AUTO_PREFIX = 5.2, 4, 12


def size_and_prefix(
    sample_rate: float, fft_size: int | str = "auto", prefix_us: float | str = "auto"
) -> tuple[int, int]:
    """Both in samples."""
    if isinstance(prefix_us, str):
        prefix = max(_samples(_ECHO_US, sample_rate) + _SPARE_SAMPLES, _LEAST_AUTO_PREFIX)
    else:
        prefix = _samples(prefix_us, sample_rate)
    if isinstance(fft_size, str):
        wanted = max(sample_rate / _TONE_SPACING_HZ, 4 * prefix)
        fft_size = min(FFT_SIZES, key=lambda size: abs(math.log(size / wanted)))
    if isinstance(prefix_us, str):
        prefix = min(prefix, fft_size // 4)
    return fft_size, prefix


def is_possible(fft_size: int, prefix: int) -> bool:
    return fft_size in FFT_SIZES and 0 < prefix <= fft_size // 2


def _samples(microseconds: float, sample_rate: float) -> int:
    return math.ceil(round(microseconds * 1e-6 * sample_rate, 6))
