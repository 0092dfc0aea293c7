import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from common.fec.scrambling import gold_sequence


@settings(max_examples=20)
@given(seed=st.integers(0, 2**31 - 1), length=st.integers(0, 9000))
def test_it_follows_the_standard_bit_by_bit(seed, length):
    x1, x2 = [1] + [0] * 30, [seed >> bit & 1 for bit in range(31)]
    for n in range(1600 + length):
        x1.append(x1[n + 3] ^ x1[n])
        x2.append(x2[n + 3] ^ x2[n + 2] ^ x2[n + 1] ^ x2[n])
    expected = [x1[n + 1600] ^ x2[n + 1600] for n in range(length)]
    assert gold_sequence(seed, length).tolist() == expected


@pytest.mark.parametrize(("seed", "length"), [(-1, 1), (2**31, 1), (0, -1)])
def test_arguments_out_of_range(seed, length):
    with pytest.raises(ValueError, match="must"):
        gold_sequence(seed, length)
