import numpy as np
import pytest

from c_kernels.crc import Checks
from c_kernels.tags import TaggedBlocks

STEPS = (0x9E3779B8, 0x85EBCA68)
FRAME = (512 + 7) << 10


def rows_at(positions):
    """Each has a position for either end, or None, and the mask that goes with those."""
    blocks = np.random.default_rng(0).integers(0, 256, (len(positions), 37), np.uint8)
    tags, masks = [], []
    for pair in positions:
        halves = [0 if position is None else FRAME + position for position in pair]
        tags.append(halves[0] << 20 | halves[1])
        first, second = ((half % 1024) * step for half, step in zip(halves, STEPS, strict=True))
        masks.append((77 ^ first ^ second) % 2**32)
    Checks(blocks).seal(masks)
    return np.hstack([np.uint8([list(tag.to_bytes(5)) for tag in tags]), blocks]), tags, masks


@pytest.mark.parametrize(
    ("positions", "listed", "expected"),
    [
        ([(0, 5), (1, 6), (2, 7)], [0, 1, 2], [(0, 3)]),
        ([(0, 5), (1, 6), (2, 7)], [0, 2], [(0, 1), (2, 1)]),
        ([(0, 5), (1, 7), (2, 8)], [0, 1, 2], [(0, 1), (1, 2)]),
        ([(0, 0), (1, None), (2, None), (None, 3)], [0, 1, 2, 3], [(0, 1), (1, 2), (3, 1)]),
        ([(1023, None), (1024, None)], [0, 1], [(0, 1), (1, 1)]),
        ([(0, 0)], [], []),
    ],
)
def test_a_run_ends_where_rows_or_places_jump(variant, positions, listed, expected):
    rows, tags, masks = rows_at(positions)
    runs = TaggedBlocks(rows).runs(listed, STEPS)
    assert runs == [[row, count, tags[row], masks[row]] for row, count in expected]


def test_a_damaged_block_is_a_run_of_its_own(variant):
    rows, _, _ = rows_at([(n, n) for n in range(5)])
    rows[2, 20] ^= 1
    runs = TaggedBlocks(rows).runs(list(range(5)), STEPS)
    assert [run[:2] for run in runs] == [[0, 2], [2, 1], [3, 2]]


def test_xor_changes_only_the_blocks_of_its_rows(variant):
    rows, _, _ = rows_at([(0, 0)] * 4)
    other, expected = np.random.default_rng(1).integers(0, 256, (2, 37), np.uint8), rows.copy()
    expected[1:3, 5:] ^= other
    blocks = TaggedBlocks(rows)
    blocks.xor(1, other.tobytes())
    assert np.array_equal(rows, expected)
    assert blocks.payloads(1, 2) == [bytes(row[5:-4]) for row in expected[1:3]]


def test_nothing_outside_the_rows_is_touched():
    blocks = TaggedBlocks(np.zeros((2, 15), np.uint8))
    with pytest.raises(ValueError, match="no row 2"):
        blocks.runs([0, 2], STEPS)
    for row, size in [(1, 20), (-1, 10), (0, 11)]:
        with pytest.raises(ValueError, match="not whole blocks that fit"):
            blocks.xor(row, bytes(size))
    with pytest.raises(ValueError, match="no room"):
        TaggedBlocks(np.zeros((2, 8), np.uint8))
