"""The portable kernels against plain NumPy, and the others against the portable ones."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from c_kernels import fec
from c_kernels.native import kernels
from common.fec import encode, rate_match

# Every window of seven bits, the newest lowest, is a branch from state w >> 1 to state w & 63.
BRANCH = np.arange(128)
BRANCH_BITS = np.array([encode(w >> np.arange(6, -1, -1) & 1)[:, -1] for w in BRANCH])


def positions(k, e):
    indices = np.arange(3 * k).reshape(3, k)
    return sum(rate_match(indices >> bit & 1, e).astype(int) << bit for bit in range(16))


def max_log_map(soft, k, overlap=400):
    """The posterior of each sent bit and of each data bit, in floating point."""
    sent = positions(k, soft.size)
    costs = (BRANCH_BITS @ np.bincount(sent, soft, 3 * k).reshape(3, k)).T
    alphas, betas = np.zeros((k, 64)), np.zeros((k, 64))
    alpha, beta = np.zeros(64), np.zeros(64)
    for t in np.arange(-overlap, k) % k:
        alphas[t], betas[-1 - t] = alpha, beta
        alpha = (alpha[BRANCH >> 1] + costs[t]).reshape(2, 64).min(axis=0)
        beta = (beta[BRANCH & 63] + costs[-1 - t]).reshape(64, 2).min(axis=1)
    paths = alphas[:, BRANCH >> 1] + costs + betas[:, BRANCH & 63]
    *coded, data = (
        paths[:, bit == 1].min(axis=1) - paths[:, bit == 0].min(axis=1)
        for bit in (*BRANCH_BITS.T, BRANCH & 1)
    )
    return np.ravel(coded)[sent], data


def noisy(k, e, deviation, seed=0):
    rng = np.random.default_rng(seed)
    signs = 1 - 2.0 * rate_match(encode(rng.integers(0, 2, k)), e)
    return rng.normal(signs, deviation).astype(np.float32)


def viterbi(soft, k):
    block = np.empty((1, (k + 7) // 8), np.uint8)
    fec.viterbi(soft[None], block, k)(None)
    return np.unpackbits(block, count=k)


def bcjr(soft, k):
    block, extrinsic = np.empty((1, k // 8), np.uint8), np.empty((1, soft.size), np.float32)
    fec.bcjr(soft[None], extrinsic, block)(None)
    return extrinsic[0], np.unpackbits(block)


@settings(max_examples=30)
@given(block_bytes=st.integers(1, 700), expansion=st.floats(0.2, 7), seed=st.integers(0, 99))
def test_encoder_matches_numpy(variant, block_bytes, expansion, seed):
    blocks = np.random.default_rng(seed).integers(0, 256, (2, block_bytes), np.uint8)
    sent = np.empty((2, int(8 * block_bytes * expansion)), np.uint8)
    fec.encoder(blocks, sent)(None)
    for block, bits in zip(blocks, sent, strict=True):
        assert np.array_equal(bits, rate_match(encode(np.unpackbits(block)), bits.size))


@pytest.mark.parametrize(("k", "e", "deviation"), [(1001, 3003, 1.3), (777, 1100, 0.7)])
def test_viterbi_finds_the_best_path_even_when_it_is_wrong(variant, k, e, deviation):
    soft = noisy(k, e, deviation)
    best = max_log_map(soft, k)[1] < 0
    assert not np.array_equal(best, np.random.default_rng(0).integers(0, 2, k))

    def cost(bits):
        return np.abs(soft)[rate_match(encode(bits), e) != (soft < 0)].sum()

    assert cost(viterbi(soft, k)) < 1.01 * cost(best)


@pytest.mark.parametrize(
    ("k", "e", "deviation"),
    [(8, 24, 0.5), (136, 1001, 1.5), (1000, 3000, 0.9), (1048, 1399, 0.5), (4104, 8209, 0.8)],
)
def test_bcjr_matches_numpy(variant, k, e, deviation):
    soft = noisy(k, e, deviation)
    posterior, data = max_log_map(soft, k)
    extrinsic, bits = bcjr(soft, k)
    expected = posterior - soft
    assert np.linalg.norm(extrinsic - expected) < 0.07 * np.linalg.norm(expected)
    is_clear = np.abs(data) > 0.5
    assert np.array_equal(bits[is_clear], data[is_clear] < 0)


@settings(max_examples=25)
@given(
    k=st.one_of(st.integers(1, 600), st.integers(600, 20_000)),
    expansion=st.floats(0.9, 7),
    deviation=st.sampled_from([0.5, 1, 30]),
)
def test_every_variant_gives_the_portable_result_exactly(variant, k, expansion, deviation):
    soft = noisy(k, 1 + int(k * expansion), deviation)
    results = []
    for name in ("portable", variant):
        kernels.select(name)
        results.append([viterbi(soft, k), *bcjr(soft, -(-k // 8) * 8)])
    for expected, found in zip(*results, strict=True):
        assert np.array_equal(found, expected)


def test_viterbi_from_levels(variant):
    bits = np.random.default_rng(0).integers(0, 2, 808)
    levels = np.rint(fec.TYPICAL_LEVEL * noisy(808, 3 * 808, 0.7)).astype(np.int8)
    block = np.zeros(101, np.uint8)
    fec.viterbi_from_levels(levels, block)()
    assert np.array_equal(np.unpackbits(block), bits)


@pytest.mark.parametrize("size", [1, 15, 67, 1000])
def test_peak(variant, size):
    soft = noisy(40, size, 1)
    assert fec.peak(soft) == np.abs(soft).max()
    soft[-1] = -np.nan
    assert np.isnan(fec.peak(soft))


def test_threads_do_not_share_working_memory():
    jobs = [(noisy(k, 2 * k, 1, k), k) for k in range(4000, 4024)]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda job: viterbi(*job), jobs))
    for bits, job in zip(found, jobs, strict=True):
        assert np.array_equal(bits, viterbi(*job))
