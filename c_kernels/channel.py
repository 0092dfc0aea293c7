"""The virtual air's kernels: bursts through their links, and a radio's front end."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from c_kernels.native import Samples, ffi, kernels, lib, pointer
from c_kernels.ofdm import FFT_SIZE, USED_TONES

MAX_PATHS: int = lib.CHANNEL_MAX_PATHS
#: The interpolator spreads a sample this far to either side.
HALF_TAPS: int = lib.CHANNEL_TAPS // 2
#: The share of the sample rate over which the interpolator is accurate: the used tones and DC.
INTERPOLATED_BAND = (USED_TONES + 1) / FFT_SIZE


Spans = Sequence[tuple[int, int]]


class SentSamples(NamedTuple):
    """A burst, checked once for all the windows that it reaches."""

    address: Any
    length: int

    @classmethod
    def of(cls, samples: Samples) -> "SentSamples":
        return cls(pointer(samples, np.complex64, (len(samples),)), len(samples))


class PathGains(NamedTuple):
    """The gains of paths that are one sample apart."""

    address: Any
    knots: int
    paths: int
    knot_samples: float

    @classmethod
    def of(cls, rows: Samples, knot_samples: float = math.inf) -> "PathGains":
        """`rows[i, k]` is path k's gain at time `i * knot_samples`, with straight lines between."""
        knots, paths = rows.shape
        if not (knots >= 1 and 1 <= paths <= MAX_PATHS):
            raise ValueError(f"expected rows of 1 to {MAX_PATHS} paths, got shape {rows.shape}")
        return cls(pointer(rows, np.complex64, (knots, paths)), knots, paths, knot_samples)


class Signal(NamedTuple):
    """Output n is the source at `position + n * step`, through the gains at time `gains_at + n`,
    scaled by `amplitude` and turned by `cycles + n * frequency`."""

    source: SentSamples
    gains: PathGains
    gains_at: float = 0.0
    amplitude: float = 1.0
    position: float = 0.0
    step: float = 1.0
    cycles: float = 0.0
    frequency: float = 0.0


@functools.cache
def _interpolator() -> Any:
    """Least-squares fractional-delay filters over the band, a row for each fraction."""
    offsets = np.arange(1 - HALF_TAPS, HALF_TAPS + 1)[:, None]
    fractions = np.linspace(0, 1, lib.CHANNEL_PHASES + 1)
    taps = np.linalg.solve(
        np.sinc(INTERPOLATED_BAND * (offsets - offsets.T)),
        np.sinc(INTERPOLATED_BAND * (offsets - fractions)),
    )
    table = np.ascontiguousarray(taps.T, np.float32)
    return pointer(table, np.float32, (lib.CHANNEL_PHASES + 1, lib.CHANNEL_TAPS))


def clipped(samples: Samples) -> Samples:
    """A copy with I and Q held within full scale."""
    out = np.empty(len(samples), np.complex64)
    kernels.channel_clip(
        pointer(out, np.complex64, out.shape, out=True),
        pointer(samples, np.complex64, out.shape),
        len(out),
    )
    return out


class FrontEnd:
    """A receiver's own stream of white Gaussian noise, its DC offset and its full scale."""

    def __init__(self, rng: np.random.Generator, dc: complex = 0, limit: float = math.inf) -> None:
        noise_state = rng.integers(1, 2**32, (4, lib.CHANNEL_NOISE_STREAMS), np.uint32).tolist()
        self._state = ffi.new("ChannelFrontEnd *", (noise_state, 0.0, dc.real, dc.imag, limit))

    def render(
        self,
        out: Samples,
        spans: Spans,
        signals: Sequence[Signal],
        noise_rms: float,
        deaf: Spans = (),
    ) -> bool:
        """Fill the spans with the signals, but not where `deaf`, and noise. True if it clipped."""
        for start, stop in spans:
            if not 0 <= start <= stop <= len(out):
                raise ValueError(f"expected spans within {len(out)} samples, got {spans}")
        self._state.noise_rms = noise_rms
        return bool(
            kernels.channel_render(
                pointer(out, np.complex64, (len(out),), out=True),
                *(spans, len(spans), signals, len(signals), deaf, len(deaf)),
                self._state,
                _interpolator(),
            )
        )
