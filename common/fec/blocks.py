"""The channel code for all the blocks of a burst at once, on the caller's arrays.

A block is a row of bytes, sent highest bit first. A coder takes a list of the rows to process (None
for all); the other rows of the outputs stay as they are. Soft values are positive for 0, in any
scale from 1e-30 to 1e30, though LDPC does best on true log-likelihood ratios. NaN and infinity give
meaningless results, but finite ones.
"""

from c_kernels.crc import CHECK_BYTES as CHECK_BYTES
from c_kernels.crc import Checks
from c_kernels.fec import OnRows
from c_kernels.native import Bytes, Floats
from common.fec.codes import CONVOLUTIONAL, Code


class Coder(Checks):
    """Makes coders that are bound to one array of blocks [N, B], and checked only once."""

    def __init__(self, blocks: Bytes, code: Code = CONVOLUTIONAL) -> None:
        super().__init__(blocks)
        self._code = code

    def encoder(self, sent: Bytes) -> OnRows:
        """Encodes the blocks and matches their rate to `sent` [N, E], one bit a byte."""
        return self._code.encoder(self.blocks, sent)

    def decoder(self, soft: Floats) -> OnRows:
        """Decodes soft values [N, E] into the blocks."""
        return self._code.decoder(soft, self.blocks)

    def soft_decoder(self, soft: Floats, extrinsic: Floats) -> OnRows:
        """Decodes soft values [N, E] into the blocks.

        `extrinsic` [N, E] gets what all the other soft values say of each sent bit: its posterior
        less its own soft value, undamped and in the same scale.
        """
        return self._code.soft_decoder(soft, extrinsic, self.blocks)
