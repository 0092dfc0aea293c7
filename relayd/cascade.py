"""The relay's receiver: it hears a burst, and runs the decoding stages on it in turn.

The built-in stages are in c_kernels/src/slot_stages.h. The engine comes back here only for a
plug-in's turn.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

from msgspec import Struct

from c_kernels.native import Bytes, Samples
from c_kernels.ofdm import Estimate
from c_kernels.slot_relay import OUTCOMES, PLUGIN, RelayEngine, stage_number
from common.catalog import DEFAULT_STAGES, PAPER_STAGES, STAGES, Entry, in_running_order
from common.config.plugin_output import printing_to_stderr
from common.config.plugins import PLUGIN_ERRORS
from common.errors import RunError
from common.mac.blocks import TAG_BYTES, Masks
from common.phy.parts import FORMATS_KEPT
from common.phy.receiver import BurstReceiver, Incoming
from common.phy.waveform import Shape, Signature
from relayd.collided_block import CollidedBlock
from relayd.deadline import Deadline

#: Gets the name of a plug-in that has raised, and the error.
OnFailure = Callable[[str, BaseException], None]


class Decoded(Struct, frozen=True):
    """What the relay got from one burst. `tagged` and `collision` are good until the next."""

    arrivals: list[Estimate | None]
    tagged: Bytes  # A row for each place: its tag, and the most that is known of its block.
    holds: list[int]  # The Ends whose data each used row is the XOR of.
    outcomes: list[str]
    #: With `try_all`, for each block that XOR-CD failed: did RMUD alone get it, and SIC alone?
    trials: list[tuple[bool, bool]]
    #: Each sender's control field, where one was read.
    controls: tuple[bytes | None, ...] = ()
    #: How many of the first blocks every sender used. One sender had the others to itself.
    full_blocks: int = 0
    #: The sender that used the most blocks.
    busier: int = 0
    #: If some blocks collided: it has the last guesses at those that failed.
    collision: RelayEngine | None = None

    @property
    def blocks(self) -> Bytes:
        """Without their tags."""
        return self.tagged[:, TAG_BYTES:]


class _Order(NamedTuple):
    """Stages as they run."""

    names: tuple[str, ...]
    numbers: bytes  # The engine's.
    outcomes: tuple[str, ...]  # By the engine's numbers for those.
    #: Whether any gives way to a deadline.
    is_timed: bool


def _end_the_run(name: str, error: BaseException) -> None:
    """A result that silently lacked a stage would be a wrong one."""
    raise RunError(f"the stage {name!r} raised {error!r}") from error


class Cascade:
    def __init__(
        self, max_rows: int, on_failure: OnFailure = _end_the_run, formats_kept: int = FORMATS_KEPT
    ) -> None:
        self.receiver = BurstReceiver(max_rows, formats_kept)
        self._engine = RelayEngine(max_rows)
        self._on_failure = on_failure
        self._failed: set[str] = set()
        self._order = lru_cache(maxsize=64)(self._put_in_order)

    def running(self, stages: Sequence[str]) -> tuple[str, ...]:
        """In order, less the plug-ins that have raised. If that leaves none, the paper's."""
        return self._order(tuple(stages)).names

    def receive(
        self,
        samples: Samples,
        due: int,
        senders: tuple[Signature, ...],
        shape: Shape,
        masks: Masks,
        *,
        frequency: float = 0.0,
        stages: Sequence[str] = DEFAULT_STAGES,
        try_all: bool = False,
        deadline: Deadline | None = None,
    ) -> Decoded | None:
        """Decode the burst due at samples[due]; None if none of its `senders` is there."""
        #: The last burst's tones and channels.
        self.heard = heard = self.receiver.prepare(senders, shape)
        if not heard.listen(samples, due, frequency, masks):
            return None
        return self.decode(heard, masks, stages, try_all, deadline)

    def decode(
        self,
        heard: Incoming,
        masks: Masks,
        stages: Sequence[str],
        try_all: bool = False,
        deadline: Deadline | None = None,
    ) -> Decoded:
        """A burst that has been heard. A stage gets only the blocks that those before it failed."""
        engine, turn = self._engine, 0
        names, numbers, outcomes, is_timed = self._order(tuple(stages))
        while True:
            seconds_left = deadline.seconds_left() if is_timed and deadline else math.inf
            turn = engine.run(heard, masks, numbers, turn, try_all, seconds_left)
            if turn == len(names):
                break
            self._run_plugin(STAGES[names[turn]], heard, deadline or Deadline())
            turn += 1
        known = engine.struct
        used, collided = known.used, known.collided
        if known.out_of_time and deadline:
            deadline.passed = True
        return Decoded(
            heard.estimator.estimates(),
            engine.tagged,
            list(engine.holds[:used]),
            [outcomes[number] for number in engine.outcomes[:used]],
            engine.trials() if try_all else [],
            tuple(map(heard.control, range(heard.senders))),
            collided if heard.senders > 1 else used,
            known.busier,
            engine if collided else None,
        )

    def _put_in_order(self, stages: tuple[str, ...]) -> _Order:
        working = [name for name in stages if name not in self._failed]
        names = in_running_order(working or PAPER_STAGES)
        numbers = bytes(PLUGIN if STAGES[name].plugin else stage_number(name) for name in names)
        return _Order(names, numbers, (*OUTCOMES, *names), not set(names) <= set(PAPER_STAGES))

    def _run_plugin(self, entry: Entry, heard: Incoming, deadline: Deadline) -> None:
        assert entry.plugin
        deadline.begin_stage()
        try:
            with printing_to_stderr():
                for block in self._engine.unsolved():
                    if deadline.has_time():
                        entry.plugin(CollidedBlock(self._engine, heard, block))
        except PLUGIN_ERRORS as error:
            self._on_failure(entry.name, error)
            self._failed.add(entry.name)
            self._order.cache_clear()
