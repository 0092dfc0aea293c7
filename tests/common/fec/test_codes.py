import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from common.fec.codes import CODES

pytestmark = pytest.mark.parametrize("code", CODES.values(), ids=CODES)
lengths = st.one_of(st.integers(4, 40), st.integers(4, 1100), st.integers(4, 16_400))


def random_blocks(count, block_bytes):
    return np.random.default_rng(block_bytes).integers(0, 256, (count, block_bytes), np.uint8)


@settings(max_examples=30)
@given(block_bytes=lengths, rate=st.floats(1 / 8, 1))
@example(block_bytes=4, rate=1)
@example(block_bytes=1057, rate=1)
@example(block_bytes=16_400, rate=1 / 8)
def test_the_xor_of_two_codewords_decodes_to_the_xor(variant, code, block_bytes, rate):
    blocks = random_blocks(2, block_bytes)
    sent = np.empty((2, math.ceil(8 * block_bytes / min(rate, code.highest_rate))), np.uint8)
    code.encoder(blocks, sent)(None)
    decoded = np.empty_like(blocks[:1])
    code.decoder(np.float32(9 - 18.0 * (sent[:1] ^ sent[1:])), decoded)(None)
    assert np.array_equal(decoded[0], blocks[0] ^ blocks[1])
