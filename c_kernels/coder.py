"""The channel code and the CRC, bound to one array of blocks."""

import numpy as np

from c_kernels import crc, fec
from c_kernels.native import Bytes, Floats, OnBlocks, ffi, kernels, pointer


class Coder:
    """For the thread that made it."""

    def __init__(self, blocks: Bytes, coded_bits: int) -> None:
        count, block_bytes = crc._checked_shape(blocks)
        if coded_bits < 1:
            raise ValueError(f"cannot code blocks as {coded_bits} bits")
        self.blocks = blocks
        self.every = list(range(count))
        self._blocks = pointer(blocks, np.uint8, (count, block_bytes), out=True)
        self._coded = count, coded_bits
        self._crc = self._blocks, count, block_bytes, crc._TABLES
        self._residues = ffi.new("uint32_t[]", count)

    def residues(self) -> list[int]:
        kernels.crc_residues(*self._crc, self._residues)
        return list(self._residues)

    def seal(self, masks: list[int]) -> None:
        if len(masks) != len(self.every):
            raise ValueError(f"{len(self.every)} blocks need as many masks, not {len(masks)}")
        kernels.crc_seal(*self._crc, masks)

    def encoder(self, sent: Bytes) -> OnBlocks:
        return self._bind(
            "fec_encode", self._blocks, pointer(sent, np.uint8, self._coded, out=True)
        )

    def viterbi(self, soft: Floats) -> OnBlocks:
        return self._bind("fec_viterbi", pointer(soft, np.float32, self._coded), self._blocks)

    def bcjr(self, soft: Floats, extrinsic: Floats) -> OnBlocks:
        if np.may_share_memory(soft, extrinsic):
            raise ValueError("the extrinsic values need an array of their own")
        out = pointer(extrinsic, np.float32, self._coded, out=True)
        return self._bind("fec_bcjr", pointer(soft, np.float32, self._coded), out, self._blocks)

    def _bind(self, name: str, *arrays: object) -> OnBlocks:
        (count, e), k = self._coded, 8 * self.blocks.shape[1]
        kernel, work = getattr(kernels, name), fec._workspace.fit(k, e)

        def run(blocks: list[int]) -> None:
            if blocks and kernel(*arrays, k, e, count, blocks, len(blocks), work):
                raise IndexError(f"blocks {blocks} are not all among the {count}")

        return run
