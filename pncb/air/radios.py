"""What imperfect radios do to the samples that they send and receive.

A sender's samples meet clipping, the converter, the image, phase noise and distortion, leakage, the
amplifier and the turn-on transient, in that order. The amplifier gives x (1 - 4|x|^2 / 27A^2) up to
its peak A. A receiver's meet the image, phase noise, thermal noise and DC, clipping and the
converter. Each end has phase noise of its own, so a link has sqrt(2) times as much.
"""

import cmath
import functools
import math
from typing import NamedTuple

import numpy as np

from c_kernels.channel import Mixer, SentSamples, TransmitChain, clipped
from c_kernels.native import Samples
from common.config.schema import AirSettings
from common.phy.waveform import BURST_RMS
from common.radio.interface import OCCUPIED_BAND
from pncb.air.levels import amplitude


class Flaws(NamedTuple):
    """The [air] settings of the same names. The defaults are an ideal radio's."""

    phase_noise_deg: float = 0.0
    evm_db: float = -math.inf
    backoff_db: float = math.inf
    image_dbc: float = -math.inf
    lo_leakage_dbc: float = -math.inf
    converter_bits: int | None = None
    turn_on_db: float = 0.0
    turn_on_deg: float = 0.0


#: docs/air.md says where each figure comes from, and which are assumed.
MODELS = {
    "ideal": Flaws(),
    "b210": Flaws(
        phase_noise_deg=1.0,
        evm_db=-40.0,
        backoff_db=13.0,
        image_dbc=-35.0,
        lo_leakage_dbc=-50.0,
        converter_bits=12,
        turn_on_db=-1.0,
        turn_on_deg=10.0,
    ),
}
#: Drawing noise costs more than reading it, so radios read one long loop, each at its own place.
_MIN_LOOP, _MAX_LOOP = 1 << 17, 1 << 21
_TIME_CONSTANTS_PER_LOOP = 1000


def flaws_of(air: AirSettings) -> Flaws:
    """Those of `air.radios`, but for the ones that are set."""
    given = {name: getattr(air, name) for name in Flaws._fields}
    return MODELS[air.radios]._replace(**{k: v for k, v in given.items() if v is not None})


@functools.lru_cache(maxsize=4)
def _noise_loop(phase_rms: float, bandwidth_per_sample: float, distortion_rms: float) -> Samples:
    """Factors exp(j phase) (1 + distortion), with white Gaussian distortion.

    The phase is white Gaussian noise through a one-pole low-pass filter, as behind a phase-locked
    loop: phase[n] = pole phase[n - 1] + noise[n].
    """
    time_constant = 1 / (2 * math.pi * bandwidth_per_sample)
    wanted = 2 ** math.ceil(math.log2(_TIME_CONSTANTS_PER_LOOP * time_constant))
    length = min(max(wanted, _MIN_LOOP), _MAX_LOOP)
    rng = np.random.default_rng(0)
    delay = np.exp(-2j * np.pi * np.fft.rfftfreq(length))
    spectrum = np.fft.rfft(rng.normal(size=length)) / (1 - math.exp(-1 / time_constant) * delay)
    phase = np.fft.irfft(spectrum)
    factors = np.exp(1j * phase_rms * (phase - phase.mean()) / phase.std())
    if distortion_rms:
        factors *= 1 + rng.normal(0, distortion_rms / math.sqrt(2), 2 * length).view(np.complex128)
    return np.asarray(factors, np.complex64)


class AirTransmitter:
    """One radio's transmit side. Without a chain it only clips."""

    def __init__(self, chain: TransmitChain | None = None, backoff_db: float = math.inf) -> None:
        self._chain, self._backoff_db = chain, backoff_db

    def send(
        self, samples: Samples | SentSamples, time: int, tx_gain_db: float = 0.0
    ) -> SentSamples:
        """A copy, as it leaves the antenna. The link applies the gain, which here only brings the
        amplifier's saturation closer."""
        if self._chain is None:
            return clipped(samples)
        return self._chain.send(samples, time, BURST_RMS * amplitude(self._backoff_db - tx_gain_db))


class Radios:
    """Makes radios with the flaws that [air] sets. Each draws its own phases."""

    def __init__(self, air: AirSettings, sample_rate: float) -> None:
        self._flaws = flaws_of(air)
        self.ideal = self._flaws == Flaws()
        self._bandwidth_per_sample = air.phase_noise_bandwidth_hz / sample_rate
        self._settling_samples = air.turn_on_us * 1e-6 * sample_rate

    def transmitter(self, rng: np.random.Generator) -> AirTransmitter:
        flaws = self._flaws
        if self.ideal:
            return AirTransmitter()
        # White distortion puts only the occupied band's share of its power on the tones.
        mixer = self._mixer(rng, amplitude(flaws.evm_db) / math.sqrt(OCCUPIED_BAND))
        leakage = BURST_RMS * _at_any_phase(flaws.lo_leakage_dbc, rng)
        residue = cmath.rect(amplitude(flaws.turn_on_db), math.radians(flaws.turn_on_deg)) - 1
        chain = TransmitChain(mixer, leakage, residue, self._settling_samples)
        return AirTransmitter(chain, flaws.backoff_db)

    def receive_mixer(self, rng: np.random.Generator) -> Mixer | None:
        return None if self.ideal else self._mixer(rng, 0.0)

    def _mixer(self, rng: np.random.Generator, distortion_rms: float) -> Mixer:
        flaws = self._flaws
        phase_rms = math.radians(flaws.phase_noise_deg)
        factors = _noise_loop(phase_rms, self._bandwidth_per_sample, distortion_rms)
        step = 2.0 ** (1 - flaws.converter_bits) if flaws.converter_bits else 0.0
        offset = int(rng.integers(len(factors)))
        return Mixer(factors, offset, _at_any_phase(flaws.image_dbc, rng), step)


def _at_any_phase(level_db: float, rng: np.random.Generator) -> complex:
    return cmath.rect(amplitude(level_db), rng.uniform(0, 2 * math.pi))
