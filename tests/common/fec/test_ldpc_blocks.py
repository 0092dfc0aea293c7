from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from c_kernels.native import AVAILABLE, kernels
from common.fec import ldpc, ldpc_blocks


def burst(count, block_bytes, rate, ebn0_db):
    rng = np.random.default_rng(0)
    blocks = rng.integers(0, 256, (count, block_bytes), np.uint8)
    sent = np.empty((count, round(8 * block_bytes / rate)), np.uint8)
    ldpc_blocks.encoder(blocks, sent)(None)
    mean = 4 * rate * 10 ** (ebn0_db / 10)
    return blocks, sent, np.float32(rng.normal(mean - 2 * mean * sent, (2 * mean) ** 0.5))


def decode(llr, blocks):
    """Wrong blocks, and iterations a block."""
    decoded = np.empty_like(blocks)
    iterations = ldpc_blocks.decoder(llr, decoded)(None)
    return (decoded != blocks).any(axis=1).sum(), iterations / len(blocks)


def soft_decode(llr, blocks, rows=None):
    decoded, extrinsic = np.full_like(blocks, 7), np.full_like(llr, 7)
    ldpc_blocks.soft_decoder(llr, extrinsic, decoded)(rows)
    return decoded, extrinsic


def test_a_long_block_is_equal_code_blocks_of_the_standard(variant):
    (block,), (sent,), _ = burst(1, 1057, 1 / 2, 0)
    halves = np.unpackbits(np.pad(block, (0, 1))).reshape(2, -1)
    assert np.array_equal(sent, np.ravel([ldpc.encode(h, len(sent) // 2, 1) for h in halves]))


@pytest.mark.parametrize(("rate", "ebn0_db"), [(1 / 3, 0.64), (1 / 2, 1.07), (5 / 6, 2.97)])
def test_where_srsran_loses_a_tenth_of_its_blocks_we_lose_no_more(rate, ebn0_db):
    blocks, _, llr = burst(100, 500, rate, ebn0_db)
    assert decode(llr, blocks)[0] <= 10


@settings(max_examples=25)
@given(st.integers(4, 1200), st.floats(1 / 8, 0.93), st.floats(-1, 5), st.integers(-4, 4))
def test_all_variants_agree_exactly(block_bytes, rate, ebn0_db, decades):
    blocks, _, llr = burst(2, block_bytes, rate, ebn0_db)
    llr *= 10.0**decades
    before, results = kernels.variant, []
    for name in AVAILABLE:
        kernels.select(name)
        results.append((*soft_decode(llr, blocks), decode(llr, blocks)))
    kernels.select(before)
    for result in results[1:]:
        assert all(map(np.array_equal, result, results[0]))


@pytest.mark.parametrize(("rate", "ebn0_db"), [(1 / 3, 1.1), (0.93, 5.2)])
@pytest.mark.parametrize("scale", [1e-20, 0.01, 0.5, 2, 1e4, 1e20])
def test_a_wrong_scale_costs_little(rate, ebn0_db, scale):
    blocks, _, llr = burst(20, 500, rate, ebn0_db)
    assert decode(llr * np.float32(scale), blocks)[0] == 0


@pytest.mark.parametrize(
    ("rate", "faded", "wrong"), [(0.5, 0.38, 0), (0.9, 0.04, 0), (0.9, 0, 3e-3)]
)
def test_deep_fades_and_confident_errors_are_overcome(variant, rate, faded, wrong):
    blocks, sent, _ = burst(20, 500, rate, 0)
    draw = np.random.default_rng(1).random(sent.shape)
    strength = np.select([draw < faded, draw < wrong], [-0.01, -1e4], 1e4)
    assert decode(np.float32(strength * (1 - 2.0 * sent)), blocks)[0] == 0


def test_it_stops_early_on_clean_and_on_hopeless_blocks():
    for ebn0_db, wrong, most_iterations in ((8, 0, 1), (-3, 20, 7)):
        blocks, _, llr = burst(20, 500, 1 / 2, ebn0_db)
        errors, iterations = decode(llr, blocks)
        assert errors == wrong
        assert iterations <= most_iterations


@pytest.mark.parametrize(("block_bytes", "rate"), [(500, 1 / 2), (101, 1 / 3), (1500, 1 / 8)])
def test_extrinsic_values_of_a_failed_block_are_in_natural_units(variant, block_bytes, rate):
    blocks, sent, llr = burst(6, block_bytes, rate, -0.1)
    _, extrinsic = soft_decode(llr, blocks)
    for_truth = extrinsic * (1 - 2.0 * sent)
    near_one = for_truth[abs(abs(for_truth) - 1) < 0.3]
    # A check heeds only its three weakest inputs, which makes it up to twice too confident.
    assert 0.45 < np.log(np.mean(near_one > 0) / np.mean(near_one < 0)) < 1.2
    assert abs(np.corrcoef(for_truth.ravel(), (llr * (1 - 2.0 * sent)).ravel())[0, 1]) < 0.1


def test_extrinsic_values_fill_in_erased_bits(variant):
    blocks, sent, llr = burst(2, 333, 0.4, 4)
    llr[:, ::7] = llr[:, -300:] = 0
    _, extrinsic = soft_decode(llr, blocks)
    assert np.mean(((extrinsic < 0) == sent)[llr == 0]) > 0.9


@pytest.mark.parametrize("rate", [0.8, 1 / 8])
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 3e38, 1e-45, 0])
@pytest.mark.parametrize("every", [1, 7])
def test_wild_values_give_finite_results_and_spare_other_rows(variant, rate, value, every):
    blocks, _, llr = burst(2, 33, rate, 9)
    llr[0, ::every] = value
    decoded, extrinsic = soft_decode(llr, blocks)
    assert np.isfinite(extrinsic).all()
    assert np.array_equal(decoded[1], blocks[1])


def test_only_listed_rows_are_touched_and_earlier_calls_leave_no_trace(variant):
    blocks, _, llr = burst(3, 1056, 1 / 4, 0)
    with ThreadPoolExecutor(1) as thread:  # It has working memory of its own.
        fresh = thread.submit(soft_decode, llr, blocks).result()
    other, _, other_llr = burst(1, 77, 0.9, 3)
    decode(other_llr, other)
    for found, whole in zip(soft_decode(llr, blocks, [2, 0]), fresh, strict=True):
        assert np.array_equal(found, np.where([[True], [False], [True]], whole, 7))
    with pytest.raises(IndexError, match="rows"):
        soft_decode(llr, blocks, [3])
    with pytest.raises(ValueError, match="of their own"):
        ldpc_blocks.soft_decoder(llr, llr, blocks)


def test_fewer_bits_than_segments_are_only_a_failure(variant):
    blocks, _, llr = burst(1, 4000, 16_000, 0)
    assert llr.shape == (1, 2)
    assert decode(llr, blocks)[0] == 1
