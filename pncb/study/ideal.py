"""An ideal relay for BPSK at rate 1/3: both channels known, no OFDM, and the senders' relative
phase uniform from bit to bit. It shares the channel code and the stages with the real receiver,
so it makes every pass that the real one makes.

With y = a hA + b hB + n and a, b = ±1, the distance |y - a hA - b hB|^2 is least where
a Re(y hA*) + b Re(y hB*) - a b Re(hA hB*) is greatest. Twice that sum is the log-likelihood of
(a, b) in unit noise, and every soft value follows from its terms.
"""

import numpy as np

from c_kernels.native import Bytes, Floats
from common.catalog import DEFAULT_STAGES, STAGES
from common.fec.blocks import Coder
from common.fec.codes import CONVOLUTIONAL, Code
from relayd import stages
from relayd.collision import EXTRINSIC_SCALE, XOR, A, B, Collision
from relayd.deadline import Deadline

_THE_BLOCK = 0


class IdealCollision(Collision):
    """One block from each sender. A guess counts as recovered if it is right, as by a CRC."""

    def __init__(
        self,
        rng: np.random.Generator,
        block_bytes: int,
        ue_db: float,
        basestation_db: float,
        code: Code = CONVOLUTIONAL,
    ) -> None:
        sent = rng.integers(0, 256, (2, 1, block_bytes), np.uint8)
        self._code, self._sent = code, [*sent, sent[A] ^ sent[B]]
        self._guesses = np.zeros((3, 1, block_bytes), np.uint8)
        a, b = map(self._symbols, sent)
        h_a, h_b = 10 ** (basestation_db / 20), 10 ** (ue_db / 20)
        phase = 2 * np.pi * rng.random(a.shape, np.float32)
        cos, sin = np.cos(phase), np.sin(phase)
        real, imaginary = 0.5**0.5 * rng.standard_normal((2, *a.shape), np.float32)
        real += h_a * a + h_b * b * cos
        imaginary += h_b * b * sin
        self._matched = 2 * h_a * real, 2 * h_b * (real * cos + imaginary * sin)
        self._overlap = 2 * h_a * h_b * cos
        self._extrinsic = np.zeros((2, *a.shape), np.float32)
        self.deadline = Deadline()
        self.stronger, self.weaker = (A, B) if basestation_db >= ue_db else (B, A)
        self.forget_guesses()

    def outcome(self) -> str:
        """The first stage of the cascade that recovers the XOR, or "failed"."""
        for name in DEFAULT_STAGES:
            STAGES[name].built_in(stages.__name__)(self, [_THE_BLOCK])
            if not self.unsolved([_THE_BLOCK]):
                return name
        return "failed"

    def ue_survives_alone(self) -> bool:
        """Whether the UE's block comes out once the base station's signal is removed exactly."""
        self._guesses[A] = self._sent[A]
        self.cancel_and_decode(B, [_THE_BLOCK])
        return bool(self.checked[B])

    def decode(self, what: int, blocks: list[int]) -> None:
        if blocks:
            self._decode(what, self._soft_xor() if what == XOR else self._soft(what, 0.0))

    def cancel_and_decode(self, sender: int, blocks: list[int]) -> None:
        if self.lacking(sender, blocks):
            other = self._symbols(self._guesses[1 - sender])
            self._decode(sender, 2 * (self._matched[sender] - other * self._overlap))

    def forget_priors(self, blocks: list[int]) -> None:
        self._extrinsic[:] = 0

    def exchange(self, sender: int, blocks: list[int]) -> None:
        soft, extrinsic = self._soft(sender, self._extrinsic[1 - sender]), self._extrinsic[sender]
        Coder(self._guesses[sender], self._code).soft_decoder(soft, extrinsic)(None)
        extrinsic *= EXTRINSIC_SCALE
        self._score(sender)

    def reestimate(self, blocks: list[int]) -> None:
        """The channels are exact already."""

    def _soft_xor(self) -> Floats:
        u, v = self._matched
        return np.asarray(np.abs(u + v) - np.abs(u - v) - 2 * self._overlap)

    def _soft(self, sender: int, others_prior: Floats | float) -> Floats:
        other = self._matched[1 - sender] + others_prior / 2
        rival = np.abs(other - self._overlap) - np.abs(other + self._overlap)
        return np.asarray(2 * self._matched[sender] + rival, np.float32)

    def _decode(self, what: int, soft: Floats) -> None:
        Coder(self._guesses[what], self._code).decoder(np.asarray(soft, np.float32))(None)
        self._score(what)

    def _score(self, what: int) -> None:
        self.guessed[what].add(_THE_BLOCK)
        if np.array_equal(self._guesses[what], self._sent[what]):
            self.checked[what].add(_THE_BLOCK)

    def _symbols(self, block: Bytes) -> Floats:
        bits = np.empty((1, 3 * 8 * block.size), np.uint8)
        Coder(block, self._code).encoder(bits)(None)
        return np.asarray(1 - 2 * bits.astype(np.float32), np.float32)
