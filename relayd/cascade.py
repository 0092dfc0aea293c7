"""The relay's decoders: the paper's XOR-CD, RMUD and SIC, then our joint decoder.

A stage runs only on the blocks that those before it failed, and reuses what they recovered.
"""

from collections.abc import Callable, Collection
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from c_kernels.native import Bytes, Samples
from c_kernels.ofdm import Estimate
from common.config.schema import Stage
from common.link.blocks import Ends, Masks
from common.phy.buffers import FORMATS_KEPT
from common.phy.receiver import BurstReceiver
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
    collision.forget_priors(unknown)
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


_PAPER_DECODERS = {"xor_cd": xor_cd, "rmud": rmud, "sic": sic}


def _unsolved(collision: Collision, blocks: list[int]) -> list[int]:
    a, b, xor = collision.checked
    return [block for block in blocks if block not in xor and not (block in a and block in b)]


class Decoded(NamedTuple):
    """What the relay got from one burst. `blocks` is good until the next."""

    arrivals: list[Estimate | None]
    blocks: Bytes
    holds: list[int]  # The Ends whose data each row of `blocks` is the XOR of.
    outcomes: list[str]
    #: With `try_all`, for each block that XOR-CD failed: did RMUD alone get it, and SIC alone?
    trials: list[tuple[bool, bool]]


class Cascade:
    def __init__(self, max_data_symbols: int) -> None:
        self._receiver = BurstReceiver(max_data_symbols)
        self._collisions = lru_cache(FORMATS_KEPT)(partial(Collision, Workspace(max_data_symbols)))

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
        heard = self._receiver.prepare(senders, shape)
        arrivals = heard.hear(samples, due, frequency)
        first, last = arrivals[0], arrivals[-1]
        if first and last and len(senders) == 2:
            collision = self._collisions(heard)
            collision.begin((first, last), masks)
            outcomes, trials = _run_stages(collision, stages, try_all, has_time)
            holds = _combine(collision, outcomes)
            return Decoded(arrivals, collision.coders[XOR].blocks, holds, outcomes, trials)
        if not (first or last):
            return None
        sender = 0 if first else 1
        end = Ends.BASESTATION if senders[sender] is COLLISION[A] else Ends.UE
        coder = heard.decode(sender)
        checks = zip(coder.residues(), masks.of(end, shape.blocks), strict=True)
        holds = [end * (residue == mask) for residue, mask in checks]
        outcomes = ["single" if ends else "failed" for ends in holds]
        return Decoded(arrivals, coder.blocks, holds, outcomes, [])


def _run_stages(
    collision: Collision, stages: Collection[Stage], try_all: bool, has_time: HasTime
) -> tuple[list[str], list[tuple[bool, bool]]]:
    left = collision.coders[XOR].every
    outcomes, trials = ["failed"] * len(left), []
    collision.demap(left)
    for stage in ALL_STAGES:
        if stage == "rmud" and try_all:
            trials = _try_each(collision, left)
        if stage in stages:
            if stage == "joint":
                joint(collision, left, has_time)
            else:
                _PAPER_DECODERS[stage](collision, left)
            tried, left = left, _unsolved(collision, left)
            for block in set(tried).difference(left):
                outcomes[block] = stage
            if not left:
                break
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


def _combine(collision: Collision, outcomes: list[str]) -> list[int]:
    """Leave the most that is known of each block in its XOR row, and say whose data that is."""
    a, b, xor = (coder.blocks for coder in collision.coders)
    holds: list[int] = [Ends.BOTH] * len(outcomes)
    for block in collision.lacking(XOR, collision.coders[XOR].every):
        has_a, has_b = block in collision.checked[A], block in collision.checked[B]
        holds[block] = has_a * Ends.BASESTATION + has_b * Ends.UE
        if has_a and has_b:
            np.bitwise_xor(a[block], b[block], out=xor[block])
        elif has_a or has_b:
            xor[block], outcomes[block] = (a if has_a else b)[block], "partial"
    return holds
