"""The channel code for all the blocks of a burst at once, on the caller's arrays.

A block is a row of bytes, sent highest bit first. `rows` lists the rows to process (None for all);
the other rows of the outputs stay as they are. Soft values are positive for 0, in any scale from
1e-30 to 1e30. NaN and infinity give meaningless results, but finite ones.
"""

from c_kernels import fec
from c_kernels.crc import CHECK_BYTES, crc_residues, seal_blocks
from c_kernels.fec import Rows
from c_kernels.native import Bytes, Floats

__all__ = [
    "CHECK_BYTES",
    "crc_residues",
    "decode_blocks",
    "encode_blocks",
    "extrinsic_blocks",
    "seal_blocks",
]


def encode_blocks(blocks: Bytes, out: Bytes, rows: Rows = None) -> None:
    """Encode blocks [N, B] and match their rate to `out` [N, E], one bit a byte."""
    fec.encode(blocks, out, rows)


def decode_blocks(soft: Floats, out: Bytes, rows: Rows = None) -> None:
    """Viterbi-decode soft values [N, E] into blocks [N, B]."""
    fec.viterbi(soft, out, 8 * out.shape[-1], rows)


def extrinsic_blocks(soft: Floats, extrinsic: Floats, out: Bytes, rows: Rows = None) -> None:
    """Decode soft values [N, E] into blocks [N, B] by max-log BCJR.

    `extrinsic` [N, E] gets what all the other soft values say of each sent bit: its posterior
    less its own soft value, undamped and in the same scale.
    """
    fec.bcjr(soft, extrinsic, out, rows)
