"""Lays records out over the blocks of one burst."""

from common.link import wire

_BLOCKS_PER_ACK = 8


class Packer:
    def __init__(self, count: int, size: int, burst: int, acks: bytes) -> None:
        """`count` bodies of `size` bytes. An acknowledgement must survive the loss of a block."""
        number = wire.BURST.pack(burst % wire.BURST_MODULUS)
        self.burst = burst
        self._acks = acks
        self._size = size
        self._bodies = [number] * count
        self._bodies[::_BLOCKS_PER_ACK] = [number + acks] * len(self._bodies[::_BLOCKS_PER_ACK])
        self._index, self._begun = 0, -1
        #: Where each run of bytes has gone: block, stream, start and end.
        self.contents: list[tuple[int, int, int, int]] = []
        self._full = size - wire.DATA_HEADER_BYTES
        #: The longest run of one stream's bytes that still fits.
        self.room = count * self._full - sum(map(len, self._bodies))

    @property
    def block_room(self) -> int:
        """The same, within the current block."""
        return self._full - len(self._bodies[self._index]) if self.room else 0

    def put(self, stream: int, offset: int, data: bytes | bytearray) -> None:
        """Add at most `room` bytes, which is not 0. No bytes make an empty record."""
        bodies, index, full, tag = self._bodies, self._index, self._full, wire.data_tag(stream)
        start, end = offset, offset + len(data)
        while True:
            room = full - len(bodies[index])
            stop = start + room if start + room < end else end
            header = wire.DATA_HEADER.pack(tag + stop - start, start % wire.OFFSET_MODULUS)
            bodies[index] += header + data[start - offset : stop - offset]
            self.contents.append((index, stream, start, stop))
            if stop == end:
                break
            start, index = stop, index + 1
        self.room -= start - offset
        if len(bodies[index]) >= full:
            self._index = index + 1
            self.room -= room
        else:
            self._index = self._begun = index
            self.room -= stop - start + wire.DATA_HEADER_BYTES

    @property
    def begun_blocks(self) -> int:
        return max(1, self._index, self._begun + 1)

    @property
    def written_bytes(self) -> int:
        return sum(map(len, self._bodies[: self.begun_blocks]))

    def keep_one_spare(self) -> None:
        """Give up all but one of the unused blocks, and put the acknowledgements in that too."""
        del self._bodies[self.begun_blocks + 1 :]
        if len(self._bodies[-1]) == wire.BURST.size:
            self._bodies[-1] += self._acks
        self.room = sum([self._full - len(body) for body in self._bodies[self._index :]])

    def end_block(self) -> None:
        """Leave the rest of the current block as padding."""
        if self.room:
            self.room -= self.block_room
            self._index += 1

    def padded_bodies(self) -> list[bytes]:
        return [body.ljust(self._size, b"\0") for body in self._bodies]
