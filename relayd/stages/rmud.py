"""Reduced-constellation multi-user decoding, the paper's second stage."""

from relayd.collision import A, B, Collision


def rmud(collision: Collision, blocks: list[int]) -> None:
    """Decode each sender, from the nearest pair of points with each value of its bit."""
    collision.decode(A, collision.lacking(A, blocks))
    collision.decode(B, collision.lacking(B, blocks))
