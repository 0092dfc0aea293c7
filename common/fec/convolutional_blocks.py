"""The convolutional code for the cell's blocks, which are whole bytes."""

import numpy as np

from c_kernels import fec
from c_kernels.native import Bytes, Floats
from common.fec import circular

STREAMS = 3
#: Where each transmission of a block starts, in streams. The first reaches into the second stream,
#: so the next sends the third, and the others fill in what short transmissions have left out.
STARTS = (0, 2, 1.5, 2.5)


def decoder(soft: Floats, blocks: Bytes) -> fec.OnRows:
    return fec.viterbi(soft, blocks, 8 * blocks.shape[1])


def buffer_bits(block_bytes: int) -> int:
    return STREAMS * 8 * block_bytes


def encode_version(block: Bytes, version: int, sent: Bytes) -> None:
    coded = np.empty(buffer_bits(len(block)), np.uint8)
    fec.encoder(block[None], coded[None])(None)
    circular.read(coded, _start(len(block), version), sent)


def combine(buffer: Floats, soft: Floats, block_bytes: int, version: int) -> None:
    circular.check_buffer(buffer, buffer_bits(block_bytes))
    circular.add(buffer, _start(block_bytes, version), soft)


def decode_buffer(buffer: Floats, block: Bytes) -> None:
    circular.check_buffer(buffer, buffer_bits(len(block)))
    # The decoder's windows overlap further at higher rates, which it tells from the length.
    received = len(buffer) - int(np.argmax((buffer != 0)[::-1]))
    decoder(buffer[None, :received], block[None])(None)


def _start(block_bytes: int, version: int) -> int:
    return int(STARTS[circular.checked_version(version)] * 8 * block_bytes)
