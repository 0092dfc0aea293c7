"""A burst's shape as the slot engine takes it: a part for its control fields, and one for its
blocks."""

from c_kernels.native import Floats
from c_kernels.slot import NO_PART, Part
from common.phy.numerology import Numerology
from common.phy.waveform import Shape, Signature

#: How many formats of burst stay bound to a node's memory: those among which a link's plans move.
FORMATS_KEPT = 32


def parts_of(shape: Shape) -> tuple[Part, Part]:
    control = _blocks_of(shape.control_shape()) if shape.control_symbols else NO_PART
    return control, _blocks_of(shape) if shape.blocks else NO_PART


def scrambling_for(
    signature: Signature, numerology: Numerology, parts: tuple[Part, Part]
) -> Floats:
    """Each block takes it from its start."""
    return signature.scrambling(numerology, max(part.coded_bits for part in parts))


def _blocks_of(shape: Shape) -> Part:
    codeword = shape.code.codeword(shape.block_bytes)
    return Part(shape.blocks, shape.block_bytes, shape.block_symbols, shape.bits_per_tone, codeword)
