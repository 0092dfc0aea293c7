"""XOR channel decoding, the paper's first stage."""

from relayd.collision import XOR, Collision


def xor_cd(collision: Collision, blocks: list[int]) -> None:
    """Decode the XOR itself, which is a codeword because the code is linear."""
    collision.decode(XOR, blocks)
