import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from common.fec import decode, encode, rate_match
from common.fec.blocks import Coder

DATA = Path(__file__).parents[4] / "shared" / "data"


def outside_data(name):
    if not (DATA / name).exists():
        pytest.skip(f"{DATA / name} is absent")
    return json.loads((DATA / name).read_text())


def bits_of(text):
    return np.array(list(text), np.uint8)


def transmission(k, e, seed=0):
    rng = np.random.default_rng(seed)
    bits = rng.integers(0, 2, k, np.uint8)
    return bits, 1 - 2.0 * rate_match(encode(bits), e), rng


def test_vectors_from_other_implementations(variant):
    for vector in outside_data("lte_conv_vectors.json")["vectors"]:
        bits = bits_of(vector["info"])
        coded = encode(bits)
        assert np.array_equal(coded, [bits_of(vector[stream]) for stream in ("d0", "d1", "d2")])
        for case in vector["rate_matched"]:
            sent, from_kernel = bits_of(case["e"]), np.empty((1, case["E"]), np.uint8)
            Coder(np.packbits(bits)[None]).encoder(from_kernel)(None)
            assert np.array_equal(from_kernel[0], sent)
            assert np.array_equal(rate_match(coded, case["E"]), sent)
            assert np.array_equal(decode(1 - 2.0 * sent, vector["K"]), bits)


def test_recorded_broadcast_channel(variant):
    for case in outside_data("lte_pbch_real.json")["cases"]:
        for e in (120, 480):
            assert np.array_equal(decode(case["llr_e480"][:e], 40), bits_of(case["bits"]))


def test_a_lone_one_draws_the_generators_round_the_end():
    coded = np.roll(encode([0] * 8 + [1, 0]), 2, axis=1)[:, :7]
    assert [int("".join(map(str, stream)), 2) for stream in coded] == [0o133, 0o171, 0o165]


@settings(max_examples=40)
@given(k=st.integers(1, 400), e=st.integers(1, 2000), seed=st.integers(0, 99))
def test_coding_commutes_with_xor(k, e, seed):
    a, b = np.random.default_rng(seed).integers(0, 2, (2, k))
    sent_a, sent_b, sent_xor = (rate_match(encode(bits), e) for bits in (a, b, a ^ b))
    assert np.array_equal(sent_a ^ sent_b, sent_xor)


def test_every_short_length_comes_back(variant):
    for k in range(1, 70):
        for e in (2 * k, 3 * k, 7 * k + 1):
            bits, soft, _ = transmission(k, e, seed=k)
            assert np.array_equal(decode(soft, k), bits)


@settings(max_examples=40)
@given(k=st.integers(70, 5000), expansion=st.floats(1.2, 8), exponent=st.integers(-37, 37))
def test_any_length_rate_and_scale_comes_back(k, expansion, exponent):
    bits, soft, rng = transmission(k, int(k * expansion))
    soft = rng.normal(soft, 0.2) * 10.0**exponent
    assert np.array_equal(decode(soft.astype(np.float32), k), bits)


def hard_decisions(soft, rng):
    return np.where(rng.random(soft.size) < 0.04, -soft, soft)


def rayleigh_fading(soft, rng):
    gain = rng.rayleigh(0.5**0.5, soft.size)
    return gain * rng.normal(gain * soft, 0.55)


def weighted(share, weight):
    def channel(soft, rng):
        gain = np.where(rng.random(soft.size) < share, weight, 1) ** 0.5
        return gain * rng.normal(gain * soft, 0.35)

    return channel


@pytest.mark.parametrize(
    ("e", "channel"),
    [
        (6000, hard_decisions),
        (6000, rayleigh_fading),
        (6000, weighted(0.3, 0)),
        (6000, weighted(0.3, 1e-12)),
        (6000, weighted(0.01, 1e30)),
        (6000, weighted(0.2, 1e6)),
        (2667, weighted(0.5, 1e3)),
    ],
)
def test_uneven_soft_values(variant, e, channel):
    for seed in range(3):
        bits, soft, rng = transmission(2000, e, seed)
        assert np.array_equal(decode(channel(soft, rng).astype(np.float32), 2000), bits)


@pytest.mark.parametrize(
    "convert",
    [
        list,
        lambda soft: (soft * 127.5 - 0.5).astype(np.int8),
        lambda soft: soft.astype(np.float16),
        lambda soft: soft.astype(">f4"),
        lambda soft: soft * 1e300,
        lambda soft: (soft * 1e-44).astype(np.float32),
        lambda soft: soft.astype(np.float32).repeat(2)[::2],
    ],
)
def test_soft_values_of_any_real_type(convert):
    bits, soft, _ = transmission(50, 150)
    assert np.array_equal(decode(convert(soft), np.int64(50)), bits)


def test_knowing_nothing_still_gives_bits():
    assert decode(np.zeros(30, np.float32), 10).shape == (10,)


@pytest.mark.parametrize(
    ("function", "arguments", "error", "cause"),
    [
        (encode, ([],), ValueError, "shape"),
        (encode, ([[0, 1]],), ValueError, "shape"),
        (encode, ([0, 256],), ValueError, "only 0 and 1"),
        (encode, ("01",), ValueError, "only 0 and 1"),
        (rate_match, ([[0, 1]] * 2, 4), ValueError, "shape"),
        (rate_match, ([[0, 1]] * 3, 0), ValueError, "e must be at least 1"),
        (decode, ([1.0], 2.5), TypeError, "k must be an integer"),
        (decode, ([1.0], -1), ValueError, "k must be at least 1"),
        (decode, ([], 8), ValueError, "shape"),
        (decode, (np.ones((3, 8)), 8), ValueError, "shape"),
        (decode, ([1j], 8), TypeError, "real"),
        (decode, (np.float32([1, np.nan]), 8), ValueError, r"soft\[1\] is NaN"),
        (decode, ([-np.inf, 1], 8), ValueError, r"soft\[0\] is NaN or infinite"),
    ],
)
def test_bad_input_is_named(function, arguments, error, cause):
    with pytest.raises(error, match=cause):
        function(*arguments)
