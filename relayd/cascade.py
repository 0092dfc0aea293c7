"""The relay's decoders: the paper's XOR-CD, RMUD and SIC, then our joint decoder.

A stage runs only on the blocks that those before it failed, and reuses what they recovered.
"""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from c_kernels.native import Bytes, Samples
from common.config.schema import Stage
from common.fec.blocks import crc_residues
from common.link.blocks import Ends, Masks
from common.phy.receiver import Arrival, Receiver
from common.phy.waveform import COLLISION, Shape, Signature
from relayd.collision import XOR, A, B, Collision, Workspace

PAPER_STAGES: tuple[Stage, ...] = ("xor_cd", "rmud", "sic")
ALL_STAGES: tuple[Stage, ...] = (*PAPER_STAGES, "joint")
#: What became of a block: a stage gave the XOR; or one sender was alone (single); or two sent and
#: only one's block came out (partial); or nothing did.
OUTCOMES = (*ALL_STAGES, "single", "partial", "failed")
JOINT_ROUNDS = 4

#: Asked before each step of the joint stage.
HasTime = Callable[[], bool]


def xor_cd(collision: Collision, blocks: list[int]) -> None:
    """Decode the XOR itself, which is a codeword because the code is linear."""
    collision.decode(XOR, blocks)


def rmud(collision: Collision, blocks: list[int]) -> None:
    """Decode each sender, from the nearest pair of points with each value of its bit."""
    collision.decode(A, blocks)
    collision.decode(B, blocks)


def sic(collision: Collision, blocks: list[int]) -> None:
    """Decode the stronger sender, subtract it, and decode the weaker.

    Where RMUD recovered only the weaker, that is the one to subtract.
    """
    stronger, weaker = collision.stronger, collision.weaker
    collision.decode(stronger, [b for b in blocks if b not in collision.guessed[stronger]])
    collision.decode_without(weaker, collision.having(weaker, blocks))
    collision.decode_without(stronger, collision.lacking(weaker, blocks))


def joint(collision: Collision, blocks: list[int], has_time: HasTime) -> None:
    """Let two soft decoders inform each other; then re-estimate the channels and subtract again."""
    stronger, weaker = collision.stronger, collision.weaker
    if not has_time():
        return
    # SIC can recover the weaker sender from a guess at the stronger that still has a few errors.
    collision.decode_without(weaker, collision.having(weaker, blocks))
    unknown = collision.lacking(A, collision.lacking(B, blocks))
    if unknown:
        collision.forget_priors()
    for sender in (stronger, weaker) * JOINT_ROUNDS:
        if not unknown or not has_time():
            break
        collision.exchange(sender, unknown)
        collision.decode_without(sender, collision.having(sender, unknown))
        unknown = collision.lacking(sender, unknown)
    left = _unsolved(collision, blocks)
    if left and has_time():
        collision.reestimate(left)
        sic(collision, left)


def _unsolved(collision: Collision, blocks: list[int]) -> list[int]:
    a, b, xor = collision.checked
    return [block for block in blocks if block not in xor and not (block in a and block in b)]


class Decoded(NamedTuple):
    """What the relay got from one burst. `blocks` is good until the next."""

    arrivals: list[Arrival | None]
    blocks: Bytes
    holds: list[Ends]  # Whose data each row of `blocks` is the XOR of.
    outcomes: list[str]
    #: With `try_all`, for each block that XOR-CD failed: did RMUD alone get it, and SIC alone?
    trials: list[tuple[bool, bool]]


class Cascade:
    def __init__(self, max_data_symbols: int) -> None:
        self._receiver = Receiver(max_data_symbols)
        self._room = Workspace(max_data_symbols)

    def receive(
        self,
        samples: Samples,
        due: int,
        senders: tuple[Signature, ...],
        shape: Shape,
        masks: Masks,
        *,
        frequency: float = 0.0,
        stages: Collection[Stage] = ALL_STAGES,
        try_all: bool = False,
        has_time: HasTime = lambda: True,
    ) -> Decoded | None:
        """Decode the burst due at samples[due]; None if none of its `senders` is there."""
        heard = self._receiver.hear(samples, due, senders, shape.data_symbols, frequency)
        if heard is None:
            return None
        present = [(s, found) for s, found in zip(senders, heard.arrivals, strict=True) if found]
        if len(present) == 1:
            ((signature, arrival),) = present
            end = Ends.BASESTATION if signature is COLLISION[A] else Ends.UE
            blocks = self._receiver.decode(heard.grid, arrival, signature, shape)
            good = (crc_residues(blocks) == masks[end]).tolist()
            holds = [end if passed else Ends.NEITHER for passed in good]
            outcomes = ["single" if passed else "failed" for passed in good]
            return Decoded(heard.arrivals, blocks, holds, outcomes, [])
        collision = Collision(self._room, heard.grid, (present[A][1], present[B][1]), shape, masks)
        outcomes, trials = _run_stages(collision, shape.blocks, stages, try_all, has_time)
        holds = [_combine(collision, block) for block in range(shape.blocks)]
        for block, ends in enumerate(holds):
            if ends in (Ends.BASESTATION, Ends.UE):
                outcomes[block] = "partial"
        return Decoded(heard.arrivals, collision.blocks[XOR], holds, outcomes, trials)


def _run_stages(
    collision: Collision, count: int, stages: Collection[Stage], try_all: bool, has_time: HasTime
) -> tuple[list[str], list[tuple[bool, bool]]]:
    decoders: dict[Stage, Callable[[Collision, list[int]], None]] = {
        "xor_cd": xor_cd,
        "rmud": rmud,
        "sic": sic,
        "joint": lambda collision, blocks: joint(collision, blocks, has_time),
    }
    outcomes, trials, left = ["failed"] * count, [], list(range(count))
    collision.demap(left)
    for stage, decoder in decoders.items():
        if stage == "rmud" and try_all and left:
            trials = _try_each(collision, left)
        if stage in stages and left:
            decoder(collision, left)
            still = _unsolved(collision, left)
            for block in set(left).difference(still):
                outcomes[block] = stage
            left = still
    return outcomes, trials


def _try_each(collision: Collision, blocks: list[int]) -> list[tuple[bool, bool]]:
    """The paper's Table III: RMUD and SIC, each without the other. It leaves no trace."""
    rescued = []
    for decoder in (rmud, sic):
        decoder(collision, blocks)
        failed = _unsolved(collision, blocks)
        rescued.append([block not in failed for block in blocks])
        for sender in (A, B):
            collision.checked[sender].clear()
            collision.guessed[sender].clear()
    collision.demap(blocks)
    return list(zip(*rescued, strict=True))


def _combine(collision: Collision, block: int) -> Ends:
    """Leave the most that is known of a block in its XOR row, and say whose data that is."""
    if block in collision.checked[XOR]:
        return Ends.BOTH
    row, holds = collision.blocks[XOR][block], Ends.NEITHER
    row.fill(0)
    for sender, end in ((A, Ends.BASESTATION), (B, Ends.UE)):
        if block in collision.checked[sender]:
            np.bitwise_xor(row, collision.blocks[sender][block], out=row)
            holds |= end
    return holds
