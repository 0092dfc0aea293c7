"""The relay's receiver: it hears a burst, and runs the decoding stages on it in turn."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from c_kernels.native import Bytes, Samples
from c_kernels.ofdm import Estimate
from common.catalog import DEFAULT_STAGES, PAPER_STAGES, STAGES, Entry, in_running_order
from common.config.plugin_output import printing_to_stderr
from common.config.plugins import PLUGIN_ERRORS
from common.errors import RunError
from common.mac.blocks import Ends, Masks
from common.mac.control import used_blocks
from common.phy.buffers import FORMATS_KEPT
from common.phy.receiver import BurstReceiver
from common.phy.waveform import FROM_BASESTATION, Shape, Signature
from relayd import stages as built_in_stages
from relayd.collided_block import CollidedBlock
from relayd.collision import XOR, A, B, Collision, Workspace
from relayd.deadline import Deadline
from relayd.stages.rmud import rmud
from relayd.stages.sic import sic
from relayd.stages.xor_cd import xor_cd

Stage = Callable[[Collision, list[int]], None]
#: Gets the name of a plug-in that has raised, and the error.
OnFailure = Callable[[str, BaseException], None]


class Decoded(NamedTuple):
    """What the relay got from one burst. `blocks` is good until the next."""

    arrivals: list[Estimate | None]
    blocks: Bytes
    holds: list[int]  # The Ends whose data each used row of `blocks` is the XOR of.
    outcomes: list[str]
    #: With `try_all`, for each block that XOR-CD failed: did RMUD alone get it, and SIC alone?
    trials: list[tuple[bool, bool]]
    #: Each sender's control field, where one was read.
    controls: tuple[bytes | None, ...] = ()
    #: How many of the first blocks every sender used. One sender had the others to itself.
    full_blocks: int = 0
    #: The sender that used the most blocks.
    busier: int = 0
    #: If two senders were heard: it holds the last guesses at the blocks that failed.
    collision: Collision | None = None


def _end_the_run(name: str, error: BaseException) -> None:
    """A result that silently lacked a stage would be a wrong one."""
    raise RunError(f"the stage {name!r} raised {error!r}") from error


class Cascade:
    def __init__(
        self,
        max_data_symbols: int,
        on_failure: OnFailure = _end_the_run,
        formats_kept: int = FORMATS_KEPT,
    ) -> None:
        self._receiver = BurstReceiver(max_data_symbols, formats_kept)
        self._collisions = lru_cache(formats_kept)(partial(Collision, Workspace(max_data_symbols)))
        self._on_failure = on_failure
        self._failed: set[str] = set()

    def running(self, stages: Sequence[str]) -> tuple[str, ...]:
        """In order, less the plug-ins that have raised. If that leaves none, the paper's."""
        working = tuple([name for name in stages if name not in self._failed])
        return in_running_order(working or PAPER_STAGES)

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
        self.heard = heard = self._receiver.prepare(senders, shape)
        arrivals = heard.hear(samples, due, frequency)
        if not any(arrivals):
            return None
        controls = tuple(
            [heard.control(n, masks.control) if a else None for n, a in enumerate(arrivals)]
        )
        # A sender whose control field was lost may have used every block.
        used = [
            0 if not arrival else used_blocks(field, shape.blocks) if field else shape.blocks
            for arrival, field in zip(arrivals, controls, strict=True)
        ]
        busier, full = used.index(max(used)), min(used)
        decoded = Decoded(arrivals, heard.coders[busier].blocks, [], [], [], controls, full, busier)
        first, last = arrivals[0], arrivals[-1]
        if first and last and len(senders) == 2 and full:
            collision = self._collisions(heard)
            collision.begin((first, last), full, masks, deadline or Deadline())
            decoded.trials.extend(_try_each(collision) if try_all else [])
            decoded.outcomes.extend(self._run_stages(collision, stages))
            decoded.holds.extend(_combine(collision, decoded.outcomes))
            decoded = decoded._replace(blocks=collision.coders[XOR].blocks, collision=collision)
        if alone := list(range(len(decoded.holds), used[busier])):
            end = Ends.BASESTATION if senders[busier] is FROM_BASESTATION else Ends.UE
            coder = heard.decode(busier, alone)
            decoded.blocks[alone] = coder.blocks[alone]
            residues = coder.residues()
            for block in alone:
                is_whole = residues[block] == masks.at(end, block)
                decoded.holds.append(end if is_whole else Ends.NEITHER)
                decoded.outcomes.append("single" if is_whole else "failed")
        return decoded

    def _run_stages(self, collision: Collision, stages: Sequence[str]) -> list[str]:
        """A stage gets only the blocks that those before it failed."""
        left = collision.every
        outcomes = ["failed"] * len(left)
        for name in self.running(stages):
            collision.deadline.begin_stage()
            if STAGES[name].plugin:
                self._run_plugin(STAGES[name], collision, left)
            else:
                _built_in(name)(collision, left)
            tried, left = left, collision.unsolved(left)
            for block in set(tried).difference(left):
                outcomes[block] = name
            if not left:
                break
        return outcomes

    def _run_plugin(self, entry: Entry, collision: Collision, blocks: list[int]) -> None:
        assert entry.plugin
        try:
            with printing_to_stderr():
                for block in blocks:
                    if collision.deadline.has_time():
                        entry.plugin(CollidedBlock(collision, block))
        except PLUGIN_ERRORS as error:
            self._on_failure(entry.name, error)
            self._failed.add(entry.name)


@lru_cache
def _built_in(name: str) -> Stage:
    stage: Stage = STAGES[name].built_in(built_in_stages.__name__)
    return stage


def _try_each(collision: Collision) -> list[tuple[bool, bool]]:
    """The paper's Table III: RMUD and SIC after XOR-CD, each without the other. No trace stays."""
    xor_cd(collision, collision.every)
    blocks, rescued = collision.unsolved(collision.every), []
    for stage in (rmud, sic):
        collision.forget_guesses()
        stage(collision, blocks)
        failed = collision.unsolved(blocks)
        rescued.append([block not in failed for block in blocks])
    collision.forget_guesses()
    return list(zip(*rescued, strict=True))


def _combine(collision: Collision, outcomes: list[str]) -> list[int]:
    """Leave the most that is known of each block in its XOR row, and say whose data that is."""
    a, b, xor = (coder.blocks for coder in collision.coders)
    holds: list[int] = [Ends.BOTH] * len(outcomes)
    for block in collision.lacking(XOR, collision.every):
        has_a, has_b = block in collision.checked[A], block in collision.checked[B]
        if has_a and has_b:
            np.bitwise_xor(a[block], b[block], out=xor[block])
        elif has_a:
            xor[block], holds[block], outcomes[block] = a[block], Ends.BASESTATION, "partial"
        elif has_b:
            xor[block], holds[block], outcomes[block] = b[block], Ends.UE, "partial"
        else:
            holds[block] = Ends.NEITHER
    return holds
