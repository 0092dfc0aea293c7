"""The convolutional code for the cell's blocks, which are whole bytes."""

from c_kernels import fec
from c_kernels.native import Bytes, Floats
from c_kernels.slot import Codeword

STREAMS = 3
#: Where each transmission of a block starts, in streams. A first transmission above rate 2/3 has
#: only odd steps of the second stream, and its even steps, which help the most, start half way.
STARTS = (0, 1.5, 2.5, 2)


def decoder(soft: Floats, blocks: Bytes) -> fec.OnRows:
    return fec.viterbi(soft, blocks, 8 * blocks.shape[1])


def codeword(block_bytes: int) -> Codeword:
    k = 8 * block_bytes
    return Codeword(None, 1, STREAMS * k, tuple(int(start * k) for start in STARTS))
