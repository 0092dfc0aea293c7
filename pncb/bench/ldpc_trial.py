"""Noisy LDPC blocks to count errors on and to time, for the benchmark's three LDPC sections."""

import functools
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from common.fec import ldpc_blocks
from pncb.bench.decoders import BLOCK_BITS, Volk, frames
from pncb.bench.peers import MissingPeerError
from pncb.bench.section import best_seconds

BLOCK_BYTES = 500
#: As in a burst. Few enough that a turn is seldom interrupted.
TIMED_BLOCKS = 8
Counts = NDArray[np.int64]


class Job(NamedTuple):
    run: Callable[[], object]
    bits: int


#: By row and column.
Jobs = dict[tuple[str, str], Job]
VOLK = ("VOLK", "mbit_s")


class Trial:
    """Blocks sent as BPSK through white noise, and their true log-likelihood ratios."""

    def __init__(
        self, block_bytes: int, rate: Fraction, ebn0_db: float, count: int, seed: int = 0
    ) -> None:
        rng = np.random.default_rng(seed)
        self.blocks = rng.integers(0, 256, (count, block_bytes), np.uint8)
        sent = np.empty((count, round(8 * block_bytes / rate)), np.uint8)
        ldpc_blocks.encoder(self.blocks, sent)(None)
        mean = 4 * float(rate) * 10 ** (ebn0_db / 10)
        self.llr = rng.standard_normal(sent.shape, np.float32)
        self.llr *= (2 * mean) ** 0.5
        self.llr += mean - np.float32(2 * mean) * sent

    def outcome(self) -> tuple[int, Counts]:
        """How many blocks come out wrong, and the iterations that each takes."""
        decoded = np.empty_like(self.blocks)
        decode = ldpc_blocks.decoder(self.llr, decoded)
        iterations = np.array([decode([row]) for row in range(len(decoded))])
        return int((decoded != self.blocks).any(axis=1).sum()), iterations

    def jobs(self, iterations: Counts) -> dict[str, Job]:
        """The calls to time, on the run of blocks whose mean iterations are nearest to all's."""
        count = min(TIMED_BLOCKS, len(iterations))
        means = np.convolve(iterations, np.ones(count) / count, "valid")
        first = int(np.argmin(abs(means - iterations.mean())))
        timed = slice(first, first + count)
        blocks, llr = self.blocks[timed].copy(), self.llr[timed].copy()
        decoded = np.empty_like(blocks)
        coders = {
            "mbit_s": ldpc_blocks.decoder(llr, decoded),
            "soft_mbit_s": ldpc_blocks.soft_decoder(llr, np.empty_like(llr), decoded),
            "encode_mbit_s": ldpc_blocks.encoder(blocks, np.empty(llr.shape, np.uint8)),
        }
        return {key: Job(functools.partial(f, None), 8 * blocks.size) for key, f in coders.items()}


def volk_yardstick() -> tuple[Jobs, list[str]]:
    """VOLK's Viterbi with a traceback as the `viterbi` section times it, or why it is missing."""
    try:
        volk = Volk(BLOCK_BITS)
    except MissingPeerError as error:
        return {}, [str(error)]
    volk.load(next(frames(1)).received(volk.rate, 3, terminated=True))
    return {VOLK: Job(volk.run, BLOCK_BITS)}, []


def speeds_mbit_s(jobs: Jobs, rounds: int) -> dict[tuple[str, str], float]:
    seconds = best_seconds({key: job.run for key, job in jobs.items()}, rounds)
    return {key: job.bits / 1e6 / seconds[key] for key, job in jobs.items()}
