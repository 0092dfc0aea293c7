"""A signal from outside the cell: a carrier or a looped recording, steady or in bursts."""

import math
from pathlib import Path

import numpy as np

from c_kernels.channel import HALF_TAPS, PathGains, SentSamples, Signal, Spans
from c_kernels.native import Samples
from common.config.schema import AirInterferer
from common.errors import UsageError
from common.phy.waveform import BURST_RMS
from pncb.air.files import cached_until_changed
from pncb.air.levels import link_gain
from pncb.air.oscillator import TICKS_PER_SAMPLE, Tuning
from pncb.replay.container import is_sigmf
from pncb.replay.source import SampleFile

#: At either sample rate, which bounds the memory that loading takes.
_MAX_SAMPLES = 1 << 23
#: A steady signal is played as pieces of this length, end to end.
_STEADY_PIECE = 1 << 16
#: Bursts' places in their periods repeat after this many.
_PLACES = 4099
_CYCLE = 1 << 64
_DIRECT = PathGains.of(np.ones((1, 1), np.complex64))


class Interferer:
    """Time is cut into periods of `burst_ms / duty`. Each has one burst, at a random place, so
    that the bursts keep step with no frame. Each burst takes up the loop where the last left it."""

    def __init__(
        self, settings: AirInterferer, sample_rate: float, rng: np.random.Generator
    ) -> None:
        self.inr_db = settings.inr_db
        steady = settings.duty == 1
        self._burst = _STEADY_PIECE if steady else round(settings.burst_ms * 1e-3 * sample_rate)
        self._period = round(self._burst / settings.duty)
        self._places = rng.integers(self._period - self._burst + 1, size=_PLACES)
        if settings.recording is None:
            self._samples = np.full(1 + self._burst, BURST_RMS, np.complex64)
            frequency = settings.offset_hz / sample_rate
        else:
            try:
                self._samples, frequency = _load(
                    settings.recording, settings, sample_rate, self._burst
                )
            except UsageError as error:
                raise UsageError(f"air.interferer: {settings.recording}: {error}") from None
        self._loop_length = len(self._samples) - self._burst
        self._frequency = round(frequency * _CYCLE)

    def signals(
        self, origin_ticks: int, spans: Spans, noise_rms: float, receiver: Tuning
    ) -> list[Signal]:
        """For a window whose origin reached the receiver's antenna at this air time."""
        origin, fraction_ticks = divmod(origin_ticks, TICKS_PER_SAMPLE)
        step, gain = 1 / receiver.rate, link_gain(self.inr_db, noise_rms)
        cycles = self._frequency * origin_ticks // TICKS_PER_SAMPLE % _CYCLE / _CYCLE
        carrier = cycles - receiver.cycles, self._frequency / _CYCLE * step - receiver.frequency
        first = origin + math.floor(spans[0][0] * step) - HALF_TAPS
        last = origin + math.ceil(spans[-1][1] * step) + HALF_TAPS
        signals = []
        for index in range(first // self._period, last // self._period + 1):
            start = index * self._period + int(self._places[index % _PLACES])
            at = index * self._burst % self._loop_length
            source = SentSamples.of(self._samples[at : at + self._burst])
            position = origin - start + fraction_ticks / TICKS_PER_SAMPLE
            signals.append(Signal(source, _DIRECT, 0.0, gain, position, step, *carrier))
        return signals


@cached_until_changed
def _load(
    name: str, settings: AirInterferer, sample_rate: float, overlap: int
) -> tuple[Samples, float]:
    """What a receiver's filter passes of the recording, at BURST_RMS and the cell's sample rate,
    with `overlap` samples of its next round; and the rest of the offset, in cycles a sample.

    A loop is periodic, so its FFT shifts, filters and resamples it without a seam.
    """
    path = Path(name)
    if not settings.raw and path.is_file() and not is_sigmf(path):
        raise UsageError('not SigMF: give its `sample_rate` and its type, as in raw = "ci16_le"')
    file = SampleFile(path, settings.raw)
    recorded_rate = settings.sample_rate or file.about.sample_rate
    if not recorded_rate:
        raise UsageError("it does not state its sample rate: give `sample_rate`")
    length = round(min(file.length * sample_rate / recorded_rate, 2 * _MAX_SAMPLES))
    if not (length >= 1 and max(length, file.length) <= _MAX_SAMPLES):
        raise UsageError(
            f"it has {file.length} samples at {recorded_rate:.10g} a second: it must come to "
            f"between 1 and {_MAX_SAMPLES}, both at that rate and at the cell's"
        )
    recorded = np.fft.fft(file.read(0, file.length).astype(np.complex128))
    if file.damaged:
        raise UsageError(f"it holds NaN or infinity: is its type {file.about.datatype}?")
    shift = round(settings.offset_hz / sample_rate * length)
    bins = np.arange(-(file.length // 2), (file.length + 1) // 2)
    bins = bins[(bins + shift >= -(length // 2)) & (bins + shift < (length + 1) // 2)]
    spectrum = np.zeros(length, np.complex128)
    spectrum[bins + shift] = recorded[bins]
    if np.linalg.norm(spectrum) <= 1e-6 * np.linalg.norm(recorded):
        raise UsageError(
            f"it has no power in the cell's band at an offset of {settings.offset_hz:.10g} Hz"
        )
    loop = np.fft.ifft(spectrum) * (BURST_RMS * length / np.linalg.norm(spectrum))
    samples = np.resize(loop.astype(np.complex64), length + overlap)
    return samples, settings.offset_hz / sample_rate - shift / length
