"""Successive interference cancellation, the paper's third stage."""

from relayd.collision import Collision


def sic(collision: Collision, blocks: list[int]) -> None:
    """Decode the stronger sender, subtract it, and decode the weaker.

    Where an earlier stage recovered only the weaker, that is the one to subtract.
    """
    stronger, weaker = collision.stronger, collision.weaker
    untried = [block for block in blocks if block not in collision.guessed[stronger]]
    collision.decode(stronger, untried)
    collision.cancel_and_decode(stronger, collision.having(weaker, blocks))
    collision.cancel_and_decode(weaker, collision.lacking(weaker, blocks))
