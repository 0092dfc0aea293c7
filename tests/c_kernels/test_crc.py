import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from c_kernels.crc import Checks

WORD = st.integers(0, 2**32 - 1)


def test_residues_match_zlib_at_every_length(variant):
    rng = np.random.default_rng(0)
    for size in [*range(4, 70), 1501, 65_000]:
        blocks = rng.integers(0, 256, (2, size), np.uint8)
        for block, residue in zip(map(bytes, blocks), Checks(blocks).residues(), strict=True):
            linear = zlib.crc32(block[:-4], 0xFFFFFFFF) ^ 0xFFFFFFFF
            assert residue == linear ^ int.from_bytes(block[-4:], "little")


@settings(max_examples=30)
@given(size=st.integers(4, 300), mask_a=WORD, mask_b=WORD)
def test_the_xor_of_sealed_blocks_has_the_xor_of_their_masks(variant, size, mask_a, mask_b):
    blocks = np.random.default_rng(size).integers(0, 256, (2, size), np.uint8)
    payloads = blocks[:, :-4].copy()
    Checks(blocks).seal([mask_a, mask_b])
    assert np.array_equal(blocks[:, :-4], payloads)
    assert Checks(blocks).residues() == [mask_a, mask_b]
    assert Checks(blocks[:1] ^ blocks[1:]).residues() == [mask_a ^ mask_b]


def test_a_block_needs_room_for_its_check():
    with pytest.raises(ValueError, match="no room"):
        Checks(np.zeros((1, 3), np.uint8))
