import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from common.fec.blocks import Coder


def burst(count, block_bytes, e, deviation=0.3):
    rng = np.random.default_rng(0)
    blocks = rng.integers(0, 256, (count, block_bytes), np.uint8)
    sent = np.empty((count, e), np.uint8)
    Coder(blocks).encoder(sent)(None)
    return blocks, sent, rng.normal(1 - 2.0 * sent, deviation).astype(np.float32)


def decode_both_ways(soft, block_bytes, rows=None):
    by_viterbi, by_bcjr = np.full((2, len(soft), block_bytes), 7, np.uint8)
    extrinsic = np.full_like(soft, 7)
    Coder(by_viterbi).decoder(soft)(rows)
    Coder(by_bcjr).soft_decoder(soft, extrinsic)(rows)
    return by_viterbi, by_bcjr, extrinsic


@pytest.mark.parametrize(
    ("count", "block_bytes", "e"),
    [(1, 16, 384), (5, 101, 1077), (2, 8, 1000), (1, 65_000, 780_000)],
)
def test_blocks_come_back(variant, count, block_bytes, e):
    blocks, sent, soft = burst(count, block_bytes, e)
    # A new thread's working memory is no larger than it must be, so a sanitiser sees overruns.
    with ThreadPoolExecutor(1) as thread:
        by_viterbi, by_bcjr, extrinsic = thread.submit(decode_both_ways, soft, block_bytes).result()
    assert np.array_equal(by_viterbi, blocks)
    assert np.array_equal(by_bcjr, blocks)
    assert np.mean((extrinsic < 0) == sent) > 0.999


def test_each_row_has_its_own_scale(variant):
    blocks, _, soft = burst(3, 100, 1600)
    scales = np.float32([[2.0**-100], [1], [2.0**100]])
    by_viterbi, _, extrinsic = decode_both_ways(soft * scales, 100)
    assert np.array_equal(by_viterbi, blocks)
    assert np.array_equal(extrinsic / scales, decode_both_ways(soft, 100)[2])


@pytest.mark.parametrize("rows", [[], [2], [3, 0]])
def test_only_the_listed_rows_are_touched(variant, rows):
    blocks, sent, soft = burst(4, 33, 500)
    is_listed = np.isin(np.arange(4), rows)[:, None]
    some_sent = np.full_like(sent, 7)
    Coder(blocks).encoder(some_sent)(rows)
    some, every = (
        (some_sent, *decode_both_ways(soft, 33, rows)),
        (sent, *decode_both_ways(soft, 33)),
    )
    for found, whole in zip(some, every, strict=True):
        assert np.array_equal(found, np.where(is_listed, whole, 7))


@pytest.mark.parametrize("e", [500, 2000])
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 3e38, 1e-45, 0])
@pytest.mark.parametrize("every", [1, 7])
def test_wild_values_give_finite_results_and_spare_other_rows(variant, e, value, every):
    blocks, _, soft = burst(2, 33, e)
    soft[0, ::every] = value
    by_viterbi, by_bcjr, extrinsic = decode_both_ways(soft, 33)
    assert np.isfinite(extrinsic).all()
    assert np.array_equal([by_viterbi[1], by_bcjr[1]], [blocks[1]] * 2)


@pytest.mark.parametrize("variant", ["portable"], indirect=True)
def test_repeated_calls_allocate_no_buffers(variant):
    blocks, sent, soft = burst(2, 1500, 24_000)
    extrinsic = np.empty_like(soft)
    tracemalloc.start()
    Coder(blocks).encoder(sent)(None)
    Coder(blocks).decoder(soft)(None)
    Coder(blocks).soft_decoder(soft, extrinsic)(None)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak_bytes < soft[0].nbytes / 4


def test_mismatched_arguments_are_refused():
    blocks, _, soft = burst(2, 8, 192)
    for row in (-1, 2):
        with pytest.raises(IndexError, match="rows"):
            Coder(blocks).decoder(soft)([0, row])
    with pytest.raises(ValueError, match="shape"):
        Coder(blocks[:1]).decoder(soft)(None)
    with pytest.raises(ValueError, match="as 0 bits"):
        Coder(blocks).encoder(np.empty((2, 0), np.uint8))(None)
    with pytest.raises(ValueError, match="of their own"):
        Coder(blocks).soft_decoder(soft, soft)(None)
