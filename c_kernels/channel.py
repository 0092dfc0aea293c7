"""The virtual air's kernels: bursts through their links, and a radio's front end."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from c_kernels.native import Floats, Samples, ffi, kernels, lib, pointer
from c_kernels.ofdm import ROW_COLUMNS, USED_TONES

MAX_PATHS: int = lib.CHANNEL_MAX_PATHS
SCATTERERS: int = lib.CHANNEL_SCATTERERS
#: The interpolator spreads a sample this far to either side.
HALF_TAPS: int = lib.CHANNEL_TAPS // 2
#: The share of the sample rate over which the interpolator is accurate: the used tones and DC.
INTERPOLATED_BAND = (USED_TONES + 1) / ROW_COLUMNS
#: Keeps the amplifier's arithmetic within single precision.
_MAX_CUBIC = 1e30
_FLOATS = ffi.typeof("float[]")
_uncleared = ffi.new_allocator(should_clear_after_alloc=False)

Spans = Sequence[tuple[int, int]]


class SentSamples(NamedTuple):
    """A burst, checked once for all the windows that it reaches."""

    address: Any
    length: int

    @classmethod
    def of(cls, samples: Samples) -> "SentSamples":
        return cls(pointer(samples, np.complex64, (len(samples),)), len(samples))

    def part(self, offset: int, count: int) -> "SentSamples":
        """Good for as long as the whole is kept."""
        if not 0 <= offset <= offset + count <= self.length:
            raise ValueError(f"expected a part of {self.length} samples, got {count} at {offset}")
        return SentSamples(self.address + 2 * offset, count)

    def mean_power(self) -> float:
        parts = np.frombuffer(ffi.buffer(self.address, 8 * self.length), np.float32)
        return float(np.einsum("i,i", parts, parts)) / max(self.length, 1)


class PathDelays(NamedTuple):
    """How late each path is, in samples."""

    address: Any
    paths: int
    max_delay: int

    @classmethod
    def of(cls, delays: NDArray[np.floating[Any]]) -> "PathDelays":
        if not (len(delays) and delays.min() >= 0 and delays.max() <= MAX_PATHS - 1):
            raise ValueError(f"expected delays from 0 to {MAX_PATHS - 1} samples, got {delays}")
        rounded = delays.astype(np.float32)
        address = pointer(rounded, np.float32, (len(delays),))
        return cls(address, len(delays), math.ceil(rounded.max()))


class PathGains(NamedTuple):
    """The gains of a link's paths over time."""

    address: Any
    knots: int
    paths: int
    knot_samples: float
    delays: Any
    max_delay: int

    @classmethod
    def of(
        cls, rows: Samples, knot_samples: float = math.inf, delays: PathDelays | None = None
    ) -> "PathGains":
        """`rows[i, k]` is path k's gain at time `i * knot_samples`, with straight lines between.

        Without `delays`, the paths are one sample apart.
        """
        knots, paths = rows.shape
        if not (knots >= 1 and 1 <= paths <= MAX_PATHS):
            raise ValueError(f"expected rows of 1 to {MAX_PATHS} paths, got shape {rows.shape}")
        delays = delays or PathDelays(ffi.NULL, paths, paths - 1)
        address = pointer(rows, np.complex64, (knots, delays.paths))
        return cls(address, knots, paths, knot_samples, delays.address, delays.max_delay)


class Scatterers:
    """Paths that are each a sum of SCATTERERS equal waves, with a row of phases for each path."""

    def __init__(
        self, amplitudes: Floats, cycles: NDArray[np.float64], cycles_per_knot: NDArray[np.float64]
    ) -> None:
        self._paths = len(amplitudes)
        self._arrays = (
            pointer(cycles, np.float64, (self._paths, SCATTERERS)),
            pointer(cycles_per_knot, np.float64, (self._paths, SCATTERERS)),
            pointer(amplitudes, np.float32, (self._paths,)),
        )

    def rows(self, first_knot: int, knots: int) -> Samples:
        rows = np.empty((knots, self._paths), np.complex64)
        address = pointer(rows, np.complex64, rows.shape, out=True)
        kernels.channel_fade(address, knots, self._paths, first_knot, *self._arrays)
        return rows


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
def interpolator() -> Any:
    """Least-squares fractional-delay filters over the band, a row for each fraction."""
    offsets = np.arange(1 - HALF_TAPS, HALF_TAPS + 1)[:, None]
    fractions = np.linspace(0, 1, lib.CHANNEL_PHASES + 1)
    taps = np.linalg.solve(
        np.sinc(INTERPOLATED_BAND * (offsets - offsets.T)),
        np.sinc(INTERPOLATED_BAND * (offsets - fractions)),
    )
    table = np.zeros((lib.CHANNEL_PHASES + 1, 3, lib.CHANNEL_TAPS), np.float32)
    table[:, 1] = taps.T
    return pointer(table, np.float32, table.shape)


def _copied(kernel: Any, samples: Samples | SentSamples, *settings: Any) -> SentSamples:
    address, count = samples if isinstance(samples, SentSamples) else SentSamples.of(samples)
    out = _uncleared(_FLOATS, 2 * count)
    kernel(out, address, count, *settings)
    return SentSamples(out, count)


def clipped(samples: Samples | SentSamples) -> SentSamples:
    """A copy with I and Q held within full scale."""
    return _copied(kernels.channel_clip, samples)


class Mixer(NamedTuple):
    """One side of a radio. Its sample n becomes `(x + image * conj(x)) * factors[offset + n]`,
    where the factors repeat. Its converter rounds I and Q to multiples of `step`, unless 0."""

    factors: Samples
    offset: int = 0
    image: complex = 0
    step: float = 0.0


def _mixer_fields(mixer: Mixer) -> tuple[Any, ...]:
    """The first is the factors' address, which must outlive any struct that is given it."""
    count = len(mixer.factors)
    if not count:
        raise ValueError("expected at least one factor")
    address = pointer(mixer.factors, np.complex64, (count,))
    return address, count, 0, mixer.image.real, mixer.image.imag, mixer.step


class TransmitChain:
    """Clipping at full scale, the mixer, its leakage, and an amplifier that compresses and whose
    gain at a burst's sample n is `1 + residue * exp(-n / settling_samples)`."""

    def __init__(
        self, mixer: Mixer, leakage: complex = 0, residue: complex = 0, settling_samples: float = 1
    ) -> None:
        self._mixer, self._mixer_fields = mixer, _mixer_fields(mixer)
        amplifier = (0.0, residue.real, residue.imag, settling_samples)
        self._state = ffi.new(
            "ChannelTransmitter *", (self._mixer_fields, leakage.real, leakage.imag, *amplifier)
        )

    def send(
        self, samples: Samples | SentSamples, time: int, saturation: float = math.inf
    ) -> SentSamples:
        """A copy of a burst that starts at the mixer's sample `time`, as it leaves the antenna.

        The amplifier's output is `x (1 - 4 |x|^2 / (27 saturation^2))`, whose peak is `saturation`.
        """
        self._state.mixer.at = (self._mixer.offset + time) % len(self._mixer.factors)
        self._state.cubic = min(4 / 27 / saturation**2, _MAX_CUBIC)
        return _copied(kernels.channel_transmit, samples, self._state)


class FrontEnd:
    """A receiver's own stream of white Gaussian noise, its DC offset, full scale and mixer."""

    def __init__(
        self,
        rng: np.random.Generator,
        dc: complex = 0,
        limit: float = math.inf,
        mixer: Mixer | None = None,
    ) -> None:
        noise_state = rng.integers(1, 2**32, (4, lib.CHANNEL_NOISE_STREAMS), np.uint32).tolist()
        self.state = ffi.new("ChannelFrontEnd *", (noise_state, 0.0, dc.real, dc.imag, limit))
        self.mixer = mixer
        if mixer:
            self.state.mixer = self._mixer_fields = _mixer_fields(mixer)

    def render(
        self,
        out: Samples,
        spans: Spans,
        signals: Sequence[Signal],
        noise_rms: float,
        deaf: Spans = (),
        time: int = 0,
    ) -> bool:
        """Fill the spans with the signals, but not where `deaf`, and noise. True if it clipped.

        Index 0 of `out` is the mixer's sample `time`.
        """
        for start, stop in spans:
            if not 0 <= start <= stop <= len(out):
                raise ValueError(f"expected spans within {len(out)} samples, got {spans}")
        self.state.noise_rms = noise_rms
        if self.mixer:
            self.state.mixer.at = (self.mixer.offset + time) % len(self.mixer.factors)
        return bool(
            kernels.channel_render(
                pointer(out, np.complex64, (len(out),), out=True),
                *(spans, len(spans), signals, len(signals), deaf, len(deaf)),
                self.state,
                interpolator(),
            )
        )
