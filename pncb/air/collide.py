"""Bursts that collide at one receiver, for studies and tests: no nodes and no clocks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from c_kernels.channel import FrontEnd, PathGains, SentSamples, Signal
from c_kernels.native import Samples
from pncb.air.levels import link_gain, tuned_noise_rms
from pncb.air.multipath import draw_taps

__all__ = ["Arrival", "collide", "draw_taps"]


@dataclass(frozen=True)
class Arrival:
    samples: Samples
    #: Es/N0 on a data tone, for samples at BURST_RMS and taps of unit gain.
    snr_db: float
    #: Where the first sample lands.
    delay_samples: float = 0.0
    #: The carrier's offset in cycles a sample. Its phase is zero at output 0.
    frequency: float = 0.0
    #: How fast the sender's sample clock runs.
    clock_ppm: float = 0.0
    #: Paths one sample apart, as from `draw_taps`.
    taps: Samples | Sequence[complex] = (1,)


def collide(arrivals: Sequence[Arrival], length: int, rng: np.random.Generator) -> Samples:
    """The sum of the arrivals in thermal noise, at the level that the virtual air would choose.

    There is no DC offset and no clipping.
    """
    strongest_db = max((float(arrival.snr_db) for arrival in arrivals), default=-np.inf)
    noise_rms = tuned_noise_rms(strongest_db)
    out = np.empty(length, np.complex64)
    signals = [_signal(arrival, noise_rms) for arrival in arrivals]
    FrontEnd(rng).render(out, [(0, len(out))], signals, noise_rms)
    return out


def _signal(arrival: Arrival, noise_rms: float) -> Signal:
    step = 1 + float(arrival.clock_ppm) * 1e-6
    return Signal(
        SentSamples.of(np.ascontiguousarray(arrival.samples, np.complex64)),
        PathGains.of(np.array([arrival.taps], np.complex64)),
        amplitude=link_gain(float(arrival.snr_db), noise_rms),
        position=-float(arrival.delay_samples) * step,
        step=step,
        frequency=float(arrival.frequency),
    )
