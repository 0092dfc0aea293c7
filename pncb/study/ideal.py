"""An ideal relay for BPSK at rate 1/3: both channels known, no OFDM, and the senders' relative
phase uniform from bit to bit. It shares only the channel code with the real receiver.

With y = a hA + b hB + n and a, b = ±1, the distance |y - a hA - b hB|^2 is least where
a Re(y hA*) + b Re(y hB*) - a b Re(hA hB*) is greatest. Every soft value follows from those terms.
"""

import numpy as np

from c_kernels.native import Bytes, Floats
from common.fec.blocks import Coder
from relayd.collision import EXTRINSIC_SCALE, A, B
from relayd.stages.joint import ROUNDS as JOINT_ROUNDS


class IdealCollision:
    """One block from each sender. A guess counts as recovered if it is right, as by a CRC."""

    def __init__(
        self, rng: np.random.Generator, block_bytes: int, ue_db: float, basestation_db: float
    ) -> None:
        self._blocks = rng.integers(0, 256, (2, 1, block_bytes), np.uint8)
        a, b = map(_symbols, self._blocks)
        h_a, h_b = 10 ** (basestation_db / 20), 10 ** (ue_db / 20)
        phase = 2 * np.pi * rng.random(a.shape, np.float32)
        cos, sin = np.cos(phase), np.sin(phase)
        real, imaginary = 0.5**0.5 * rng.standard_normal((2, *a.shape), np.float32)
        real += h_a * a + h_b * b * cos
        imaginary += h_b * b * sin
        self._matched = h_a * real, h_b * (real * cos + imaginary * sin)
        self._overlap = h_a * h_b * cos
        self._order = (A, B) if basestation_db >= ue_db else (B, A)

    def outcome(self) -> str:
        """The first stage of the cascade that recovers the XOR, or "failed"."""
        u, v = self._matched
        soft_xor = np.abs(u + v) - np.abs(u - v) - 2 * self._overlap
        if np.array_equal(self._viterbi(soft_xor), self._blocks[A] ^ self._blocks[B]):
            return "xor_cd"
        guesses = [self._viterbi(self._soft(sender, 0.0)) for sender in (A, B)]
        if np.array_equal(guesses, self._blocks):
            return "rmud"
        for first in self._order:
            if self._is_right(first, guesses[first]) and self.survives_without(first):
                return "sic"
        return "joint" if self._joint() else "failed"

    def survives_without(self, other: int) -> bool:
        """Whether one sender's block comes out once the other's signal is removed exactly."""
        own = 1 - other
        soft = self._matched[own] - _symbols(self._blocks[other]) * self._overlap
        return self._is_right(own, self._viterbi(soft))

    def _joint(self) -> bool:
        prior, guesses = np.zeros_like(self._overlap), np.empty_like(self._blocks)
        for sender in self._order * JOINT_ROUNDS:
            Coder(guesses[sender]).soft_decoder(self._soft(sender, prior), prior)(None)
            if self._is_right(sender, guesses[sender]):
                return self.survives_without(sender)
            prior *= EXTRINSIC_SCALE
        # Errors that the two guesses share cancel in the XOR.
        return np.array_equal(*(guesses ^ self._blocks))

    def _soft(self, sender: int, others_prior: Floats | float) -> Floats:
        other = self._matched[1 - sender] + others_prior / 2
        rival = np.abs(other - self._overlap) - np.abs(other + self._overlap)
        return np.asarray(2 * self._matched[sender] + rival, np.float32)

    def _viterbi(self, soft: Floats) -> Bytes:
        guess: Bytes = np.empty_like(self._blocks[A])
        Coder(guess).decoder(soft)(None)
        return guess

    def _is_right(self, sender: int, guess: Bytes) -> bool:
        return np.array_equal(guess, self._blocks[sender])


def _symbols(block: Bytes) -> Floats:
    bits = np.empty((1, 3 * 8 * block.size), np.uint8)
    Coder(block).encoder(bits)(None)
    return np.asarray(1 - 2 * bits.astype(np.float32), np.float32)
