"""The table of channel codes. Each is linear, so the XOR of two codewords is a codeword.

A code's first three functions bind a kernel to arrays of N blocks: the blocks [N, B] as bytes, and
their E coded bits [N, E], one a byte or as soft values that are positive for 0.
"""

from collections.abc import Callable
from typing import NamedTuple

from c_kernels import fec
from c_kernels.effective_snr import Doubles
from c_kernels.fec import OnRows
from c_kernels.native import Bytes, Floats
from c_kernels.slot import Codeword
from common.fec import convolutional_blocks, ldpc_blocks
from common.fec.effective_snr import by_error_events, by_information


class Code(NamedTuple):
    name: str
    label: str
    #: (blocks, sent): encodes the blocks, and matches their rate.
    encoder: Callable[[Bytes, Bytes], OnRows]
    #: (soft, blocks)
    decoder: Callable[[Floats, Bytes], OnRows]
    #: (soft, extrinsic, blocks): also gives what all the other soft values say of each coded bit.
    soft_decoder: Callable[[Floats, Floats, Bytes], OnRows]
    highest_rate: float
    #: How fast the odds of a block's success rise with the SNR, in nepers a decibel.
    steepness: float
    #: (SNRs of the tones): those of flat channels that are as good. See effective_snr.py.
    effective_snrs_db: Callable[[Floats], Doubles]
    #: (block_bytes): how the slot engine codes such a block, and repairs it.
    codeword: Callable[[int], Codeword]


CONVOLUTIONAL = Code(
    name="convolutional",
    label="LTE convolutional",
    encoder=fec.encoder,
    decoder=convolutional_blocks.decoder,
    soft_decoder=fec.bcjr,
    highest_rate=5 / 6,
    steepness=2.5,
    effective_snrs_db=by_error_events,
    codeword=convolutional_blocks.codeword,
)
LDPC = Code(
    name="ldpc",
    label="NR LDPC",
    encoder=ldpc_blocks.encoder,
    decoder=ldpc_blocks.decoder,
    soft_decoder=ldpc_blocks.soft_decoder,
    highest_rate=0.93,
    steepness=6.0,
    effective_snrs_db=by_information,
    codeword=ldpc_blocks.codeword,
)
CODES = {code.name: code for code in (CONVOLUTIONAL, LDPC)}


def code_named(setting: str) -> Code:
    """The code that `cell.code` stands for, where the rate is fixed."""
    return CONVOLUTIONAL if setting == "auto" else CODES[setting]
