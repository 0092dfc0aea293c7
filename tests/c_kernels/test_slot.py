"""The slot engine's masks, tags and bursts, against plain Python and the public coders."""

import zlib

import numpy as np
import pytest

from c_kernels.native import ffi
from c_kernels.ofdm import DATA_TONES, from_grid
from c_kernels.slot import TAG_BYTES, Masks, sealed
from common.fec import encode, ldpc, rate_match
from common.fec.codes import CODES
from common.phy import constellation
from common.phy.receiver import BurstReceiver, FieldReader
from common.phy.transmitter import BurstTransmitter, FieldWriter
from common.phy.waveform import BEACON, COLLISION, FROM_UE, Shape

MASKS = Masks(0x1234567C, 0x89ABCDE9, 0x0F1E2D3A, slot=2**32 - 3, first_position=5)
DUE = 200


def plain_mask(key, step, slot, position):
    stirred = slot * (step + 1) % 2**32
    stirred = (stirred ^ stirred >> 16) * (step + 1)
    return (key ^ stirred & ~7 ^ position * step) % 2**32


def with_check(payload, mask):
    return payload + (zlib.crc32(payload, 0xFFFFFFFF) ^ 0xFFFFFFFF ^ mask).to_bytes(4, "little")


def on_air(samples):
    noise = np.random.default_rng(0).normal(0, 1e-3, 2 * (len(samples) + 2 * DUE))
    return np.pad(samples, DUE) + noise.astype(np.float32).view(np.complex64)


@pytest.mark.parametrize("slot", [0, 1, 2**32 - 1])
def test_masks_are_as_the_air_format_says(variant, slot):
    masks = MASKS._replace(slot=slot)
    basestation = plain_mask(masks.basestation_key, 0x9E3779B8, slot, 5 + 7)
    ue = plain_mask(masks.ue_key, 0x85EBCA68, slot, 5 + 7)
    control = plain_mask(masks.control_key, 0x2545F498, slot, 0)
    assert [masks.at(ends, 7) for ends in range(4)] == [control, basestation, ue, basestation ^ ue]


@pytest.mark.parametrize(("end", "shift"), [(1, 20), (2, 0)])
def test_sealing_writes_checks_and_tags(variant, end, shift):
    payloads = [bytes([n]) * 37 for n in range(3)]
    blocks = [with_check(payload, MASKS.at(end, n)) for n, payload in enumerate(payloads)]
    tags = [(((512 + 509) << 10 | 5 + n) << shift).to_bytes(5) for n in range(3)]
    assert ffi.buffer(sealed(payloads, end, MASKS))[:] == b"".join(blocks)
    tagged = ffi.buffer(sealed(payloads, end, MASKS, TAG_BYTES))[:]
    assert tagged == b"".join(map(bytes.__add__, tags, blocks))
    for wrong in ([], [b"ab", b"c"], [b"a"] * 1020):
        with pytest.raises(ValueError, match="one size"):
            sealed(wrong, end, MASKS)


def plain_version(code, block, version, e):
    bits = np.unpackbits(np.frombuffer(block, np.uint8))
    if code == "ldpc":
        return ldpc.encode(bits, e, base_graph=1, rv=(0, 2, 3, 1)[version])
    start = int((0, 1.5, 2.5, 2)[version] * len(bits))
    return rate_match(encode(bits), start + e)[start:]


@pytest.mark.parametrize("code", CODES)
def test_a_bursts_rows_hold_its_field_its_blocks_its_repairs_and_silence(variant, code):
    shape = Shape(2, 5, 61, 8, CODES[code], control_symbols=2, control_bytes=9)
    memory, rng = BurstTransmitter(FROM_UE, shape.rows(2)), np.random.default_rng(1)
    burst, blocks = memory.prepare(COLLISION, shape), [rng.bytes(61) for _ in range(5)]
    burst.send(MASKS, b"stale", b"".join(blocks))
    burst.send(MASKS, b"field", b"".join(blocks), bytes([0, 1, 2, 7, 4]))

    def sent(first_row, rows):
        tones = from_grid(memory.grid[first_row:][:rows], DATA_TONES)
        nearest = abs(tones[..., None] - constellation.points(2)).argmin(axis=-1)
        signs = constellation.in_coded_order(np.float32(1 - 2.0 * constellation.labels(2)[nearest]))
        return signs * FROM_UE.scrambling(shape.numerology, len(signs)) < 0

    field = with_check(b"field", MASKS.at(0, 0))
    assert np.array_equal(sent(2, 2), plain_version("convolutional", field, 0, 192))
    assert np.array_equal(sent(4, 8), plain_version(code, blocks[0], 0, 768))
    repairs = [
        plain_version(code, b, v, 384) for b, v in zip(blocks[1:], (1, 2, 3, 0), strict=True)
    ]
    assert np.array_equal([*sent(12, 8), *sent(20, 8)], np.concatenate(repairs))
    assert not from_grid(memory.grid[[0, 1, *range(28, 44)]], DATA_TONES).any()


def test_both_senders_fields_are_read_but_only_under_their_mask(variant):
    shape = Shape(2, 1, 20, 4, control_symbols=2, control_bytes=9)
    first, second = (
        BurstTransmitter(sender, 8).prepare(COLLISION, shape).send(MASKS, field, b"", power_db=db)
        for sender, field, db in zip(COLLISION, (b"first", b"other"), (0, -10), strict=True)
    )
    heard, samples = BurstReceiver(8).prepare(COLLISION, shape), on_air(first + second)
    assert heard.listen(samples, DUE, 0.0, MASKS)
    assert [heard.control(0), heard.control(1)] == [b"first", b"other"]
    snrs_db = 10 * np.log10(np.frombuffer(heard.snrs, np.float32).reshape(2, 2, -1).mean(axis=2))
    assert snrs_db[:, 0] - snrs_db[:, 1] == pytest.approx([10, 10], abs=0.5)
    assert heard.listen(samples, DUE, 0.0, MASKS._replace(slot=4))
    assert [heard.control(0), heard.control(1)] == [None, None]
    assert not heard.listen(on_air(0 * first), DUE, 0.0, MASKS)


def test_a_field_alone_is_a_burst_of_one_block(variant):
    shape = Shape(1, 1, 12, 6)
    samples = FieldWriter(BEACON, shape).write(b"a beacon", 77)
    plain = BurstTransmitter(BEACON, 6).prepare((BEACON,), shape)
    assert np.array_equal(samples, plain.send(MASKS, b"", with_check(b"a beacon", 77)))
    reader = FieldReader(BEACON, shape)
    assert reader.read(on_air(samples), DUE, 0.0, 77)[1] == b"a beacon"
    assert reader.read(on_air(samples), DUE, 0.0, 78) is None


@pytest.mark.parametrize(
    ("field", "blocks", "transmissions"),
    [(b"x", 0, []), (b"", 0.5, []), (b"", 3, []), (b"", 2, [0]), (b"", 4, [0, 1, 1, 1])],
)
def test_what_does_not_fit_is_refused(field, blocks, transmissions):
    burst = BurstTransmitter(BEACON, 8).prepare((BEACON,), Shape(2, 2, 20, 4))
    with pytest.raises(ValueError, match=r"wrong size|places"):
        burst.send(MASKS, field, bytes(int(20 * blocks)), bytes(transmissions))


@pytest.mark.parametrize("shape", [Shape(2, 3, 20, 4), Shape(2, 2, 49, 4), Shape(3, 2, 20, 4)])
def test_a_format_that_cannot_be_is_refused(shape):
    with pytest.raises(ValueError, match=r"shape|rows|cannot code|no burst"):
        BurstReceiver(8).prepare((BEACON,), shape)
