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


def version_of(code, block, version, e):
    sent = np.full(e, 7, np.uint8)
    code.encode_version(block, version, sent)
    return sent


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
    assert np.array_equal(version_of(code, blocks[0], 0, sent.shape[1]), sent[0])


@settings(max_examples=30)
@given(block_bytes=lengths, version=st.integers(0, 3), share=st.floats(0, 2.5))
def test_each_version_lands_on_its_own_bits_of_the_buffer(code, block_bytes, version, share):
    block, size = random_blocks(1, block_bytes)[0], code.buffer_bits(block_bytes)
    sent, buffer = version_of(code, block, version, 1 + int(share * size)), np.zeros(size, "f4")
    code.combine(buffer, np.float32(1 - 2.0 * sent), block_bytes, version)
    assert buffer @ (1 - 2.0 * version_of(code, block, 0, size)) == len(sent)


@pytest.mark.parametrize("block_bytes", [100, 500, 1500])
def test_short_repairs_rescue_a_block_that_failed(variant, code, block_bytes):
    rng = np.random.default_rng(0)
    block = random_blocks(1, block_bytes)[0]
    buffer, decoded, whole = np.zeros(code.buffer_bits(block_bytes), "f4"), block.copy(), []
    for version, e in enumerate(np.array([10, 5, 6, 7]) * block_bytes):
        llr = rng.normal(5 - 10.0 * version_of(code, block, version, e), 10**0.5)
        code.combine(buffer, np.float32(llr), block_bytes, version)
        code.decode_buffer(buffer, decoded)
        whole.append(np.array_equal(decoded, block))
    assert not whole[0]
    assert whole[2:] == [True, True]


def test_a_wrong_buffer_or_version_is_refused(code):
    block, buffer = np.zeros(50, np.uint8), np.zeros(code.buffer_bits(50), np.float32)
    with pytest.raises(ValueError, match="soft buffer"):
        code.combine(buffer[1:], buffer, 50, 0)
    with pytest.raises(ValueError, match="soft buffer"):
        code.decode_buffer(buffer, block[1:])
    for version in (-1, 4):
        with pytest.raises(ValueError, match="version"):
            version_of(code, block, version, 10)
