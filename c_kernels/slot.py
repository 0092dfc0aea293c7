"""The slot engine's part that all nodes share. src/api/slot.h describes each kernel.

A format of burst is bound once, as one small C structure that points into its node's memory. Every
size is checked then, or before the call that it matters to.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from c_kernels import fec, ldpc
from c_kernels.crc import CHECK_BYTES, TABLES
from c_kernels.native import Floats, Samples, ffi, kernels, lib, pointer
from c_kernels.ofdm import DATA_TONES, Estimator, Modulator
from c_kernels.qam import ORDERS

TAG_BYTES: int = lib.TAG_BYTES
TAG_SLOTS: int = lib.TAG_SLOTS
MAX_BLOCKS: int = lib.MAX_BLOCKS
VERSIONS: int = lib.VERSIONS
REPAIRS_A_BLOCK: int = lib.REPAIRS_A_BLOCK
MOMENTS: int = lib.MOMENTS

_BYTES = ffi.typeof("uint8_t[]")


class Masks(NamedTuple):
    """All that the masks of a burst's checks follow from. common/mac/blocks.py has the keys."""

    control_key: int
    basestation_key: int = 0
    ue_key: int = 0
    slot: int = 0  # Modulo 2**32.
    first_position: int = 0

    def at(self, ends: int, index: int) -> int:
        """For a block that is the XOR of these ends' data. With neither, for a control field."""
        mask: int = kernels.block_mask((self,), ends, index)
        return mask

    def of(self, ends: int, blocks: int) -> list[int]:
        return [self.at(ends, index) for index in range(blocks)]


def sealed(payloads: list[bytes], end: int, masks: Masks, tag_bytes: int = 0) -> Any:
    """A C array of an end's blocks, each with its check, and with TAG_BYTES after its tag."""
    if len(set(map(len, payloads))) != 1 or masks.first_position + len(payloads) > MAX_BLOCKS:
        raise ValueError(f"expected payloads of one size, at positions under {MAX_BLOCKS}")
    if tag_bytes not in (0, TAG_BYTES):
        raise ValueError(f"a tag cannot have {tag_bytes} bytes")
    gap, count = bytes(CHECK_BYTES + tag_bytes), len(payloads)
    size = len(payloads[0]) + len(gap)
    blocks = ffi.new(_BYTES, count * size)
    ffi.memmove(blocks + tag_bytes, gap.join(payloads), count * size - len(gap))
    kernels.seal_blocks(blocks, count, size, tag_bytes, end, (masks,), TABLES)
    return blocks


class Codeword(NamedTuple):
    """Of a block of some size: `segments` circular buffers, and where each version starts."""

    graph: ldpc.Graph | None  # None for the convolutional code.
    segments: int
    circular_bits: int
    starts: tuple[int, ...]

    @property
    def bits(self) -> int:
        return self.segments * self.circular_bits


class Part(NamedTuple):
    """A burst's blocks, or one sender's control field."""

    blocks: int
    block_bytes: int
    rows: int  # Of each block.
    bits_per_tone: int
    codeword: Codeword

    @property
    def coded_bits(self) -> int:
        return self.rows * DATA_TONES * self.bits_per_tone


#: A part that a burst lacks.
NO_PART = Part(0, 0, 0, 0, Codeword(None, 0, 0, ()))


def _part_fields(part: Part) -> tuple[Any, ...]:
    if not part.blocks:
        return ()
    blocks, block_bytes, rows, bits_per_tone, (graph, segments, circular_bits, starts) = part
    if not (0 < blocks <= MAX_BLOCKS and bits_per_tone in ORDERS):
        raise ValueError(f"no burst has {blocks} blocks at {bits_per_tone} bits a tone")
    if not 8 * CHECK_BYTES <= 8 * block_bytes <= part.coded_bits:
        raise ValueError(f"cannot code blocks of {block_bytes} bytes as {part.coded_bits} bits")
    if graph:
        code = graph.struct, segments, circular_bits, starts, ldpc.workspace()
    else:
        code = ffi.NULL, segments, circular_bits, starts, fec.workspace(8 * block_bytes)
    return blocks, block_bytes, rows, bits_per_tone, *code, TABLES


def _check_rows(control: Part, data: Part, burst: Any) -> None:
    if (rows := burst.senders * control.rows + data.blocks * data.rows) != burst.rows:
        raise ValueError(f"these parts take {rows} rows, not {burst.rows}")


def _signs(signs: Floats, control: Part, data: Part) -> Any:
    return pointer(signs, np.float32, (max(control.coded_bits, data.coded_bits),))


class BurstBuffer:
    """Memory that is made once, for any burst of up to so many rows. Pages that are never written
    cost nothing, and most such arrays only ever hold one block."""

    def __init__(self, scalar: type[np.generic], rows: int, per_bit: float = 1) -> None:
        """It has `per_bit` values for each coded bit of those rows."""
        self.array = np.empty(int(rows * DATA_TONES * max(ORDERS) * per_bit), scalar)
        self._pointer = pointer(self.array, scalar, self.array.shape, out=True)

    def holding(self, values: int) -> Any:
        if values > len(self.array):
            raise ValueError(f"there is room for {len(self.array)} values, not {values}")
        return self._pointer


class Sending:
    """One sender's part of the bursts of one format. `bits` needs 4 values a coded bit."""

    def __init__(
        self, modulator: Modulator, control: Part, data: Part, signs: Floats, bits: BurstBuffer
    ) -> None:
        _check_rows(control, data, modulator.sending)
        most_bits = max(part.coded_bits + 3 * 8 * part.block_bytes for part in (control, data))
        self._field_bytes = max(control.block_bytes - CHECK_BYTES, 0)
        self._places, self._block_bytes = data.blocks, data.block_bytes
        # Kept, because the C structure does not keep alive what it points to.
        self._modulator = modulator
        self._fields = (
            _part_fields(control),
            _part_fields(data),
            modulator.sending,
            modulator.sending.grid,
            _signs(signs, control, data),
            ffi.new(_BYTES, control.block_bytes),
            bits.holding(most_bits),
        )
        self._struct = ffi.new("outgoing_t *", self._fields)

    def send(
        self,
        masks: Masks,
        field: bytes,
        blocks: bytes,
        transmissions: bytes,
        frequency: float,
        rms: float,
    ) -> None:
        """`transmissions` is empty if all are first ones. Otherwise it has a byte for each block,
        which is 0 for those that come first and take a whole place."""
        count, rest = divmod(len(blocks), self._block_bytes or 1)
        repairs = len(transmissions.lstrip(b"\0"))
        whole = count - repairs
        if rest or len(field) != self._field_bytes or len(transmissions) not in (0, count):
            raise ValueError("the field, the blocks or their transmissions have the wrong size")
        if repairs > (self._places - whole) * REPAIRS_A_BLOCK:
            raise ValueError(
                f"{whole} blocks and {repairs} repairs need over {self._places} places"
            )
        kernels.send_slot(
            self._struct, (masks,), field, blocks, whole, repairs, transmissions, frequency, rms
        )


class Hearing:
    """The bursts of one format. `struct` is for the kernels of an end or a relay."""

    def __init__(
        self,
        estimator: Estimator,
        control: Part,
        data: Part,
        ends: Sequence[int],
        signs: Sequence[Floats],
        soft: BurstBuffer,
    ) -> None:
        senders = estimator.burst.senders
        _check_rows(control, data, estimator.burst)
        if not (estimator.burst.rows and len(ends) == len(signs) == senders):
            raise ValueError(f"a burst needs rows, and each of its {senders} senders a scrambling")
        self.estimator, self.data, self.senders = estimator, data, senders
        fields = ffi.new(_BYTES, senders * control.block_bytes)
        snrs = ffi.new("float[]", MOMENTS * senders * DATA_TONES)
        size = control.block_bytes
        self._control_fields = [
            ffi.buffer(fields + sender * size, max(size - CHECK_BYTES, 0))
            for sender in range(senders)
        ]
        #: Of the last burst, as float32 [MOMENTS, senders, DATA_TONES]: each tone's linear SNR.
        self.snrs = ffi.buffer(snrs)
        # Kept, because the C structure does not keep alive what it points to.
        self._fields = (
            _part_fields(control),
            _part_fields(data),
            estimator.burst,
            ends,
            [_signs(own, control, data) for own in signs],
            soft.holding(max(control.coded_bits, data.coded_bits)),
            fields,
            (0, 0),
            snrs,
        )
        self.struct = ffi.new("incoming_t *", self._fields)
        self._has_field = self.struct.has_field

    def listen(self, samples: Samples, due: int, frequency: float, masks: Masks) -> bool:
        """Hear the burst that starts about at samples[due]. False if no sender is there."""
        stretch = self.estimator.stretch(samples, due)
        return bool(kernels.hear_slot(self.struct, (masks,), stretch, frequency))

    def control(self, sender: int) -> bytes | None:
        """Its control field in the last burst, if that passed its check."""
        return self._control_fields[sender][:] if self._has_field[sender] else None
