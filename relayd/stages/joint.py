"""Iterative decoding of both senders. It is not the paper's, and runs only while there is time."""

from relayd.collision import A, B, Collision
from relayd.stages.sic import sic

ROUNDS = 4


def joint(collision: Collision, blocks: list[int]) -> None:
    """Let two soft decoders inform each other; then re-estimate the channels and subtract again."""
    stronger, weaker = collision.stronger, collision.weaker
    has_time = collision.deadline.has_time
    if not has_time():
        return
    # SIC can recover the weaker sender from a guess at the stronger that still has a few errors.
    collision.cancel_and_decode(stronger, collision.having(weaker, blocks))
    unknown = collision.lacking(A, collision.lacking(B, blocks))
    collision.forget_priors(unknown)
    for sender, other in ((stronger, weaker), (weaker, stronger)) * ROUNDS:
        if not unknown or not has_time():
            break
        collision.exchange(sender, unknown)
        collision.cancel_and_decode(other, collision.having(sender, unknown))
        unknown = collision.lacking(sender, unknown)
    left = collision.unsolved(blocks)
    if left and has_time():
        collision.reestimate(left)
        sic(collision, left)
