"""The slot engine at a relay. src/api/slot_relay.h describes each kernel."""

import numpy as np

from c_kernels.native import Bytes, Floats, ffi, kernels, lib, pointer
from c_kernels.ofdm import Grid, new_grid, rows_at
from c_kernels.slot import MAX_BLOCKS, TAG_BYTES, BurstBuffer, Hearing, Masks

#: The outcomes in the order of their numbers. Those of the stages that were given follow.
OUTCOMES = ("failed", "partial", "single")
MAX_STAGES = 256 - len(OUTCOMES)
PLUGIN: int = lib.STAGE_PLUGIN

_BASESTATION, _UE, _BOTH = lib.BASESTATION, lib.UE, lib.BOTH
_MAX_COLLIDING_BITS = 4


def stage_number(name: str) -> int:
    """Of a built-in stage, which src/slot_stages.h has under that name."""
    number: int = getattr(lib, f"STAGE_{name.upper()}")
    return number


class RelayEngine:
    """What is known of the last burst. `ends` are those whose data a block is the XOR of."""

    _heard: Hearing
    #: A row for each place: a tag, and a block. Only those that were used are written.
    tagged: Bytes

    def __init__(self, max_rows: int) -> None:
        self._max_rows = max_rows
        self._guesses = [BurstBuffer(np.uint8, max_rows, per_bit=1 / 8) for _ in range(3)]
        self._tagged = BurstBuffer(np.uint8, max_rows, per_bit=1 / 4)
        self._points = [new_grid(max_rows) for _ in range(2)]
        # Kept, because the C structure does not keep alive what it points to.
        self._fields = {
            "guesses": [room.holding(0) for room in self._guesses],
            "priors": [BurstBuffer(np.float32, max_rows).holding(0) for _ in range(2)],
            "tagged": self._tagged.holding(0),
            "bits": BurstBuffer(np.uint8, max_rows).holding(0),
            "points": [rows_at(points, max_rows, out=True) for points in self._points],
            "residual": rows_at(new_grid(max_rows), max_rows, out=True),
        }
        #: It has the last burst's `collided`, `used`, `busier` and `out_of_time`.
        self.struct = known = ffi.new("collision_t *", self._fields)
        #: A byte for each block.
        self.holds, self.outcomes = ffi.buffer(known.holds), ffi.buffer(known.outcomes)

    def run(
        self,
        heard: Hearing,
        masks: Masks,
        stages: bytes,
        first: int,
        try_all: bool,
        seconds_left: float,
    ) -> int:
        """Returns the index of a plug-in whose turn it is, or at the end the number of stages."""
        if heard is not getattr(self, "_heard", None):
            self._bind(heard, first)
        blocks, _, _, bits_per_tone, _ = heard.data
        if masks.first_position + blocks > MAX_BLOCKS or len(stages) > MAX_STAGES:
            raise ValueError(f"a burst has at most {MAX_BLOCKS} positions and {MAX_STAGES} stages")
        if bits_per_tone > _MAX_COLLIDING_BITS and sum(map(bool, heard.estimator.estimates())) > 1:
            raise ValueError("two senders can use 16-QAM at most")
        index: int = kernels.relay_slot(
            heard.struct, self.struct, (masks,), stages, first, len(stages), try_all, seconds_left
        )
        return index

    def trials(self) -> list[tuple[bool, bool]]:
        """For each block that XOR-CD failed: did RMUD alone get it, and SIC alone?"""
        trials = ffi.unpack(self.struct.trials, self.struct.collided)
        return [(bool(t & lib.RMUD_ALONE), bool(t & lib.SIC_ALONE)) for t in trials if t]

    def has(self, ends: int, block: int) -> bool:
        """Whether that has passed its check."""
        self._check(ends, block, _BOTH)
        return bool(self.struct.checked[block] >> ends & 1)

    def unsolved(self) -> list[int]:
        """The blocks whose XOR is known neither directly nor from both ends' blocks."""
        return [
            block
            for block in range(self.struct.collided)
            if not (
                self.has(_BOTH, block) or (self.has(_BASESTATION, block) and self.has(_UE, block))
            )
        ]

    def guess(self, ends: int, block: int) -> Bytes | None:
        """The latest, if there is one."""
        self._check(ends, block, _BOTH)
        if not self.struct.guessed[block] >> ends & 1:
            return None
        size = self._heard.data.block_bytes
        return np.asarray(self._guesses[ends - _BASESTATION].array[block * size :][:size], np.uint8)

    def offer(self, ends: int, block: int, soft: Floats, extrinsic: Floats | None = None) -> bool:
        """Decode from the caller's soft values. Unless the check passes, nothing changes.
        `extrinsic`, an array of its own, gets what the other values say of each."""
        self._check(ends, block, _BOTH)
        shape = (self._heard.data.coded_bits,)
        values = pointer(soft, np.float32, shape)
        out = ffi.NULL if extrinsic is None else pointer(extrinsic, np.float32, shape, out=True)
        kernels.offer_soft_values(self._heard.struct, self.struct, ends, block, values, out)
        return self.has(ends, block)

    def remodulate(self, end: int, block: int) -> Grid:
        """The points that the guess at this end's block would have been sent as."""
        self._check(end, block, _UE)
        kernels.remodulate(self._heard.struct, self.struct, end, block)
        points: Grid = self._points[end - _BASESTATION]
        return points[: self._heard.data.rows]

    def _bind(self, heard: Hearing, first: int) -> None:
        blocks, block_bytes, rows, _, _ = heard.data
        if first:
            raise ValueError("a burst of another format must start at its first stage")
        if blocks * rows > self._max_rows:
            raise ValueError(f"there is no room for {blocks} blocks of {rows} rows")
        self._heard = heard
        self.tagged = np.ndarray((blocks, TAG_BYTES + block_bytes), np.uint8, self._tagged.array)

    def _check(self, ends: int, block: int, most_ends: int) -> None:
        if not (_BASESTATION <= ends <= most_ends and 0 <= block < self.struct.collided):
            raise IndexError(f"the collision has no block {block} of the ends {ends}")
