"""Our Viterbi decoder and its peers behind one interface, and the noisy frames that they get."""

import ctypes
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from c_kernels.fec import HIGHEST_LEVEL, TYPICAL_LEVEL, viterbi_from_levels
from c_kernels.native import Bytes, Floats
from common import fec
from common.fec.blocks import Coder
from common.fec.convolutional import MEMORY
from pncb.bench.peers import bind, load_harness
from pncb.bench.section import best_seconds

BLOCK_BITS = 12_000


@dataclass(frozen=True)
class Frame:
    """A block as BPSK through white noise. Decoders of the same frame meet the same noise."""

    bits: Bytes
    noise: Floats  # [3, k + MEMORY], of unit variance

    def received(self, rate: Fraction, ebn0_db: float, *, terminated: bool = False) -> Floats:
        """All three streams, at the noise level of a code that sends them at `rate`."""
        coded = fec.encode(np.pad(self.bits, (0, MEMORY * terminated)))
        deviation = float(2 * rate * 10 ** (ebn0_db / 10)) ** -0.5
        soft = 1 - 2 * coded.astype(np.float32) + deviation * self.noise[:, : coded.shape[1]]
        return np.asarray(soft, np.float32)


def frames(count: int, k: int = BLOCK_BITS) -> Iterator[Frame]:
    rng = np.random.default_rng(0)
    for _ in range(count):
        bits = rng.integers(0, 2, k, np.uint8)
        yield Frame(bits, rng.standard_normal((3, k + MEMORY), np.float32))


class Decoder:
    """`load` puts a frame in the decoder's own input format, so that `run` alone is timed."""

    run: Callable[[], object]
    terminated = False

    def __init__(self, k: int, rate: Fraction) -> None:
        self.rate = rate
        self.output = np.zeros(k, np.uint8)

    def load(self, streams: Floats) -> None:
        raise NotImplementedError

    def bits(self) -> Bytes:
        return self.output

    def fails(self, frame: Frame, ebn0_db: float) -> bool:
        self.load(frame.received(self.rate, ebn0_db, terminated=self.terminated))
        self.run()
        return not np.array_equal(self.bits(), frame.bits)


def sent_positions(k: int, rate: Fraction) -> NDArray[np.intp]:
    """Where each sent bit is in the flattened streams, found by rate-matching their indices."""
    indices = np.arange(3 * k).reshape(3, k)
    positions = np.zeros(round(k / rate), np.intp)
    for bit in range(indices.size.bit_length()):
        positions |= fec.rate_match(indices >> bit & 1, positions.size).astype(np.intp) << bit
    return positions


class Ours(Decoder):
    """The call that the daemons make, from floats to packed bytes."""

    def __init__(self, k: int, rate: Fraction) -> None:
        super().__init__(k, rate)
        self.positions = sent_positions(k, rate)
        self.soft = np.zeros((1, self.positions.size), np.float32)
        self.block = np.zeros((1, k // 8), np.uint8)
        self.run = functools.partial(Coder(self.block).decoder(self.soft), None)

    def load(self, streams: Floats) -> None:
        streams.take(self.positions, out=self.soft[0])

    def bits(self) -> Bytes:
        return np.unpackbits(self.block)


class OursFromBytes(Ours):
    """The same decoder given quantised input, as the peers are."""

    def __init__(self, k: int) -> None:
        super().__init__(k, Fraction(1, 3))
        self.levels = np.zeros(3 * k, np.int8)
        self.run = viterbi_from_levels(self.levels, self.block[0])

    def load(self, streams: Floats) -> None:
        levels = np.rint(TYPICAL_LEVEL * streams.take(self.positions))
        self.levels[:] = np.clip(levels, -HIGHEST_LEVEL, HIGHEST_LEVEL)


class FloatingPoint(Decoder):
    def __init__(self, k: int, rate: Fraction) -> None:
        super().__init__(k, rate)
        harness = load_harness("float_viterbi", "build-essential")
        self.is_sent = np.isin(np.arange(3 * k), sent_positions(k, rate)).reshape(3, k)
        self.soft = np.zeros((3, k), np.float32)
        decisions = np.zeros(harness.decision_bytes(k), np.uint8)
        self.run = bind(harness.decode, self.soft, k, decisions, self.output)

    def load(self, streams: Floats) -> None:
        np.multiply(streams, self.is_sent, out=self.soft)


class Volk(Decoder):
    """Its code is the first two streams of ours. It runs in its fastest implementation."""

    terminated = True
    CLEAN_LEVEL = 40  # Leaves room for the noise within a byte.

    def __init__(self, k: int) -> None:
        super().__init__(k, Fraction(1, 2))
        harness = load_harness("volk", "libvolk2-dev", "volk")
        harness.implementation.restype = ctypes.c_char_p
        self.symbols = np.zeros((k + MEMORY, 2), np.uint8)
        inputs = self.symbols, k, np.zeros(k + MEMORY, np.uint64)
        names = itertools.takewhile(bool, map(harness.implementation, itertools.count()))
        passes = {name: bind(harness.forward, name, *inputs) for name in names}
        seconds = best_seconds(passes, rounds=2)
        fastest = min(seconds, key=seconds.__getitem__)
        self.implementation: str = fastest.decode()
        self.forward = passes[fastest]
        self.run = bind(harness.decode, fastest, *inputs, self.output)

    def load(self, streams: Floats) -> None:
        self.symbols[:] = np.clip(128 - self.CLEAN_LEVEL * streams[:2].T, 0, 255)


class Osmocore(Decoder):
    terminated = True
    CLEAN_LEVEL = 32

    def __init__(self, k: int) -> None:
        super().__init__(k, Fraction(1, 3))
        harness = load_harness("osmocore", "libosmocore-dev", "osmocore")
        self.soft = np.zeros((k + MEMORY, 3), np.int8)
        self.run = bind(harness.decode, self.soft, k, self.output)

    def load(self, streams: Floats) -> None:
        self.soft[:] = np.clip(np.rint(self.CLEAN_LEVEL * streams.T), -127, 127)


def frame_errors(trials: Sequence[tuple[Decoder, float]], count: int) -> list[int]:
    """How many of the same `count` frames each decoder gets wrong at its Eb/N0 in dB."""
    errors = np.zeros(len(trials), int)
    for frame in frames(count, trials[0][0].output.size):
        errors += [decoder.fails(frame, ebn0_db) for decoder, ebn0_db in trials]
    return [int(wrong) for wrong in errors]
