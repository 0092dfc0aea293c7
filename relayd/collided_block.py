"""One block of a collision as NumPy arrays: what a plug-in stage works on."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from c_kernels.native import Floats
from c_kernels.ofdm import DATA_TONES, from_grid
from c_kernels.slot_relay import RelayEngine
from common.mac.blocks import Ends
from common.phy import constellation
from common.phy.receiver import Incoming

Complexes = NDArray[np.complex64]
Sender = Literal["basestation", "ue"]
Whose = Sender | Literal["xor"]

_SENDERS = {"basestation": Ends.BASESTATION, "ue": Ends.UE}
_DECODABLE = _SENDERS | {"xor": Ends.BOTH}


class CollidedBlock:
    """On each data tone of each row, with a and b among `points`:

        tones = basestation_channel * a + ue_channel * b + noise

    All is as the relay estimated it. The arrays are [rows, tones], and the stage's own copies.
    """

    def __init__(self, collision: RelayEngine, heard: Incoming, index: int) -> None:
        self._collision, self._heard, self._index = collision, heard, index
        symbols = heard.shape.block_symbols
        rows = slice(index * symbols, (index + 1) * symbols)
        self.tones: Complexes = from_grid(heard.grid[rows], DATA_TONES)
        self.basestation_channel: Complexes = from_grid(heard.channels(0)[rows], DATA_TONES)
        self.ue_channel: Complexes = from_grid(heard.channels(1)[rows], DATA_TONES)
        #: The variance of the complex noise. The relay has scaled each tone to make it 1.
        self.noise = np.ones(self.tones.shape, np.float32)
        #: Point i of the constellation that both senders use stands for the bits `bits[i]`.
        self.points = constellation.points(heard.shape.bits_per_tone)
        self.bits = constellation.labels(heard.shape.bits_per_tone)

    def decode(self, whose: Whose, llr: ArrayLike) -> bool:
        """Decode one sender's block, or the XOR, and return whether it has passed its CRC.

        `llr` [rows, tones, bits] is ln P(0) / P(1) for each bit of each tone's point. For the
        XOR, that bit is the XOR of the two points' bits.
        """
        soft = self._coded(whose, llr)
        return self._collision.offer(_DECODABLE[whose], self._index, soft)

    def soft_decode(self, whose: Whose, llr: ArrayLike) -> tuple[bool, Floats]:
        """As `decode`, and also returns the decoder's extrinsic values, in the form of `llr`: what
        the code and all the other values say of each bit. Once it has passed, each is ±30."""
        soft = self._coded(whose, llr)
        extrinsic = np.zeros_like(soft)
        has_passed = self._collision.offer(_DECODABLE[whose], self._index, soft, extrinsic)
        extrinsic *= self._scrambling(whose)
        return has_passed, constellation.in_air_order(extrinsic, self.bits.shape[1])

    def sent(self, sender: Sender) -> Complexes | None:
        """The points that a sender sent, if this stage or an earlier one has its block."""
        if sender not in _SENDERS:
            raise ValueError(f"no sender is {sender!r}; choose from {', '.join(_SENDERS)}")
        if not self._collision.has(_SENDERS[sender], self._index):
            return None
        return from_grid(self._collision.remodulate(_SENDERS[sender], self._index), DATA_TONES)

    def _coded(self, whose: Whose, llr: ArrayLike) -> Floats:
        if whose not in _DECODABLE:
            raise ValueError(f"cannot decode {whose!r}; choose from {', '.join(_DECODABLE)}")
        values, expected = np.asarray(llr), (*self.tones.shape, self.bits.shape[1])
        if values.shape != expected or values.dtype.kind not in "iuf":
            raise ValueError(
                f"llr must be real, of shape {expected}, not {values.dtype} {values.shape}"
            )
        if np.isnan(values).any():
            raise ValueError("llr holds NaN")
        soft = constellation.in_coded_order(values.clip(-1e6, 1e6).astype(np.float32))
        return soft * self._scrambling(whose)

    def _scrambling(self, whose: Whose) -> Floats:
        basestation, ue = map(self._heard.scrambling, range(2))
        return {"basestation": basestation, "ue": ue, "xor": basestation * ue}[whose]
