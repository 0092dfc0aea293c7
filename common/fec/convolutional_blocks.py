"""The convolutional code for the cell's blocks, which are whole bytes."""

import numpy as np

from c_kernels import circular, fec
from c_kernels.native import Bytes, Floats

STREAMS = 3
#: Where each transmission of a block starts, in streams. A first transmission above rate 2/3 has
#: only odd steps of the second stream, and its even steps, which help the most, start half way.
STARTS = (0, 1.5, 2.5, 2)


def decoder(soft: Floats, blocks: Bytes) -> fec.OnRows:
    return fec.viterbi(soft, blocks, 8 * blocks.shape[1])


def buffer_bits(block_bytes: int) -> int:
    return STREAMS * 8 * block_bytes


def encode_version(block: Bytes, version: int, sent: Bytes) -> None:
    start = _start(len(block), version)
    from_zero = np.empty((1, start + len(sent)), np.uint8)
    fec.encoder(block[None], from_zero)(None)
    sent[:] = from_zero[0, start:]


def combine(buffer: Floats, soft: Floats, block_bytes: int, version: int) -> None:
    circular.add(buffer, 1, buffer_bits(block_bytes), _start(block_bytes, version), soft)


def decode_buffer(buffer: Floats, block: Bytes) -> None:
    circular.check_buffer(buffer, buffer_bits(len(block)))
    # The decoder's windows overlap further at higher rates, which it tells from the length.
    received = max(1, circular.extent(buffer))
    decoder(buffer[None, :received], block[None])(None)


def _start(block_bytes: int, version: int) -> int:
    return int(circular.for_version(STARTS, version) * 8 * block_bytes)
