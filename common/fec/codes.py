"""The table of channel codes. Each is linear, so the XOR of two codewords is a codeword.

A code's first three functions bind a kernel to arrays of N blocks: the blocks [N, B] as bytes, and
their E coded bits [N, E], one a byte or as soft values that are positive for 0. The other four
serve hybrid ARQ, and work on one block [B] and one transmission [E] of any length.
"""

from collections.abc import Callable
from typing import NamedTuple

from c_kernels import fec
from c_kernels.fec import OnRows
from c_kernels.native import Bytes, Floats
from common.fec import convolutional_blocks, ldpc_blocks
from common.fec.effective_snr import Snrs, by_error_events, by_information

#: A codeword can be sent from this many starting points.
VERSIONS = 4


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
    #: (SNRs of the tones, bits a tone): the SNR of a flat channel that is as good.
    effective_snr: Callable[[Snrs, int], Snrs]
    #: (block_bytes): the length of a soft buffer, which is float32 and starts as zeros.
    buffer_bits: Callable[[int], int]
    #: (block, version, sent): version 0 is what `encoder` gives, and 1 to 3 best follow in order.
    encode_version: Callable[[Bytes, int, Bytes], None]
    #: (buffer, soft, block_bytes, version): adds a transmission's soft values to the buffer.
    combine: Callable[[Floats, Floats, int, int], None]
    #: (buffer, block)
    decode_buffer: Callable[[Floats, Bytes], None]


CONVOLUTIONAL = Code(
    name="convolutional",
    label="LTE convolutional",
    encoder=fec.encoder,
    decoder=convolutional_blocks.decoder,
    soft_decoder=fec.bcjr,
    highest_rate=5 / 6,
    steepness=2.5,
    effective_snr=by_error_events,
    buffer_bits=convolutional_blocks.buffer_bits,
    encode_version=convolutional_blocks.encode_version,
    combine=convolutional_blocks.combine,
    decode_buffer=convolutional_blocks.decode_buffer,
)
LDPC = Code(
    name="ldpc",
    label="NR LDPC",
    encoder=ldpc_blocks.encoder,
    decoder=ldpc_blocks.decoder,
    soft_decoder=ldpc_blocks.soft_decoder,
    highest_rate=0.93,
    steepness=6.0,
    effective_snr=by_information,
    buffer_bits=ldpc_blocks.buffer_bits,
    encode_version=ldpc_blocks.encode_version,
    combine=ldpc_blocks.combine,
    decode_buffer=ldpc_blocks.decode_buffer,
)
CODES = {code.name: code for code in (CONVOLUTIONAL, LDPC)}


def code_named(setting: str) -> Code:
    """The code that `cell.code` stands for, where the rate is fixed."""
    return CONVOLUTIONAL if setting == "auto" else CODES[setting]
