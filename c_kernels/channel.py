"""The virtual air's kernels: a burst through a link, and a radio's front end."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from c_kernels.native import Samples, kernels, lib, pointer

MAX_PATHS: int = lib.CHANNEL_MAX_PATHS
#: The interpolator spreads a sample this far to either side.
REACH_SAMPLES: int = lib.CHANNEL_TAPS // 2
#: The share of the sample rate over which the interpolator is accurate: tones -26 to 26 of 64.
INTERPOLATED_BAND = 53 / 64


class Sweep(NamedTuple):
    """Output n is the source at `position + n * step`, turned by `cycles + n * frequency`."""

    position: float
    step: float = 1.0
    cycles: float = 0.0
    frequency: float = 0.0

    def after(self, count: int) -> "Sweep":
        """The same sweep, for an output that starts `count` samples later."""
        position, step, cycles, frequency = self
        return Sweep(position + count * step, step, cycles + count * frequency, frequency)

    def reach(self, source_count: int, paths: int) -> tuple[int, int]:
        """The (start, stop) of the outputs that a source of this length touches."""
        first, last = -REACH_SAMPLES, source_count + paths + REACH_SAMPLES
        return (
            math.floor((first - self.position) / self.step),
            math.ceil((last - self.position) / self.step),
        )


@functools.cache
def _interpolator() -> Any:
    """Least-squares fractional-delay filters over the band, a row for each fraction."""
    offsets = np.arange(1 - REACH_SAMPLES, REACH_SAMPLES + 1)[:, None]
    fractions = np.linspace(0, 1, lib.CHANNEL_PHASES + 1)
    taps = np.linalg.solve(
        np.sinc(INTERPOLATED_BAND * (offsets - offsets.T)),
        np.sinc(INTERPOLATED_BAND * (offsets - fractions)),
    )
    table = np.ascontiguousarray(taps.T, np.float32)
    return pointer(table, np.float32, (lib.CHANNEL_PHASES + 1, lib.CHANNEL_TAPS))


def add_burst(
    out: Samples, source: Samples, sweep: Sweep, gains: Samples, knot_samples: float = math.inf
) -> None:
    """Add the source to `out`, through paths that are one sample apart.

    `gains[i, k]` is path k's gain at output `i * knot_samples`, with straight lines between rows.
    """
    knots, paths = gains.shape
    if not (knots >= 1 and 1 <= paths <= MAX_PATHS and knot_samples >= 1):
        raise ValueError(f"expected 1 to {MAX_PATHS} paths, at knots a sample or more apart")
    if not (abs(sweep.position) < 2**52 and abs(sweep.step - 1) < 0.01):
        raise ValueError(f"expected a finite position and a step within 1% of 1, got {sweep}")
    kernels.channel_add(
        pointer(out, np.complex64, (len(out),), out=True),
        len(out),
        pointer(source, np.complex64, (len(source),)),
        len(source),
        *sweep,
        pointer(gains, np.complex64, (knots, paths)),
        knots,
        paths,
        knot_samples,
        _interpolator(),
    )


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
        shape = (4, lib.CHANNEL_NOISE_STREAMS)
        self._state = pointer(rng.integers(1, 2**32, shape, np.uint32), np.uint32, shape, out=True)
        self._settings = (dc.real, dc.imag, limit)

    def receive(self, samples: Samples, noise_rms: float) -> bool:
        """Add noise and DC in place, and clip. True if anything was clipped."""
        address = pointer(samples, np.complex64, (len(samples),), out=True)
        return bool(
            kernels.channel_receive(address, len(samples), self._state, noise_rms, *self._settings)
        )
