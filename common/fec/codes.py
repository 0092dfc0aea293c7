"""The table of channel codes. Each is linear, so the XOR of two codewords is a codeword.

A code's three functions bind a kernel to arrays of N blocks: the blocks [N, B] as bytes, and their
E coded bits [N, E], one a byte or as soft values that are positive for 0.
"""

from collections.abc import Callable
from typing import NamedTuple

from c_kernels import fec
from c_kernels.fec import OnRows
from c_kernels.native import Bytes, Floats


class Code(NamedTuple):
    name: str
    label: str
    #: (blocks, sent): encodes the blocks, and matches their rate.
    encoder: Callable[[Bytes, Bytes], OnRows]
    #: (soft, blocks)
    decoder: Callable[[Floats, Bytes], OnRows]
    #: (soft, extrinsic, blocks): also gives what all the other soft values say of each coded bit.
    soft_decoder: Callable[[Floats, Floats, Bytes], OnRows]


def _viterbi(soft: Floats, blocks: Bytes) -> OnRows:
    return fec.viterbi(soft, blocks, 8 * blocks.shape[1])


CONVOLUTIONAL = Code("convolutional", "LTE convolutional", fec.encoder, _viterbi, fec.bcjr)
CODES = {code.name: code for code in (CONVOLUTIONAL,)}


def code_named(setting: str) -> Code:
    """The code that `cell.code` stands for."""
    return CONVOLUTIONAL if setting == "auto" else CODES[setting]
