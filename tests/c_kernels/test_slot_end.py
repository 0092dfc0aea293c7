"""An end takes from a broadcast only what the far end really sent, and repairs what failed."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from c_kernels.slot_end import SoftBuffers
from common.fec.codes import CODES, CONVOLUTIONAL
from common.fec.mcs import parse_mcs
from common.mac.blocks import MAX_AGE_SLOTS, MAX_BLOCKS, Ends, link_masks, tagged_blocks
from common.node.hop_reader import HopReader
from common.phy.receiver import BurstReceiver
from common.phy.transmitter import BurstTransmitter
from common.phy.waveform import BURST_RMS, FROM_RELAY, Shape

CELL, UE, EPOCH, SLOT, DUE = 3, "u1", 9, 2**32 - 1, 200


def masks_at(slot, position=0):
    return link_masks(CELL, UE, EPOCH, slot, position)


def tagged(payload, end, slot=SLOT, position=0):
    return np.frombuffer(tagged_blocks([payload], end, masks_at(slot, position)), np.uint8)


class Broadcast:
    """To the base station, which has sent its own payloads in SLOT."""

    def __init__(self, own, places=1, code=CONVOLUTIONAL, soft_bytes=1 << 19):
        shape = Shape.of(parse_mcs("qpsk-3/4"), places, len(own[0]) + 9, code)
        rows, self.rng = shape.data_symbols, np.random.default_rng(0)
        self.burst = BurstTransmitter(FROM_RELAY, rows).prepare((FROM_RELAY,), shape)
        self.heard = BurstReceiver(rows).prepare((FROM_RELAY,), shape)
        self.reader, self.soft = HopReader(Ends.BASESTATION, rows), SoftBuffers(soft_bytes)
        self.reader.seal(own, masks_at(SLOT))

    def carry(self, blocks, numbers=(0,), transmissions=None, snr_db=40, masks=None):
        masks, transmissions = masks or masks_at(SLOT + 1), bytes(transmissions or len(blocks))
        samples = np.pad(self.burst.send(masks, b"", b"".join(blocks), transmissions), DUE)
        noise = self.rng.normal(0, BURST_RMS * 10 ** (-snr_db / 20) / 2**0.5, 2 * len(samples))
        assert self.heard.listen(samples + np.float32(noise).view(np.complex64), DUE, 0.0, masks)
        self.counts, payloads = self.reader.read(
            self.heard, masks, transmissions, list(numbers), self.soft
        )
        return payloads


MINE, YOURS = b"the base station's data", b"the data of the user :)"
OWN, THEIRS = tagged(MINE, Ends.BASESTATION), tagged(YOURS, Ends.UE)


def test_an_xor_and_a_lone_block_both_give_the_far_ends_data(variant):
    earlier = tagged(YOURS, Ends.UE, SLOT - 3, MAX_BLOCKS - 1)
    for block in (OWN ^ THEIRS, THEIRS, OWN ^ earlier):
        assert Broadcast([MINE]).carry([block]) == {0: YOURS}


def test_ones_own_block_is_taken_but_gives_nothing(variant):
    assert Broadcast([MINE]).carry([OWN]) == {0: None}


def test_no_block_passes_under_anothers_tag_nor_silence_under_any(variant):
    x, kinds = Broadcast([MINE]), [0 * OWN, OWN, THEIRS, OWN ^ THEIRS]
    for claimed, tag in enumerate(kinds):
        for held, block in enumerate(kinds):
            passes = bool(x.carry([np.concatenate([tag[:5], block[5:]])]))
            assert passes == (claimed == held != Ends.NEITHER)


def test_a_block_of_another_time_cell_or_ue_gives_nothing(variant):
    x = Broadcast([MINE])
    for masks in (
        link_masks(CELL + 1, UE, EPOCH, SLOT + 1),
        link_masks(CELL, "u2", EPOCH, SLOT + 1),
        link_masks(CELL, UE, EPOCH + 1, SLOT + 1),
        masks_at(SLOT + 600),
    ):
        assert x.carry([OWN ^ THEIRS], masks=masks) == x.carry([THEIRS], masks=masks) == {}
    assert x.carry([OWN ^ THEIRS], masks=masks_at(SLOT + MAX_AGE_SLOTS)) == {0: YOURS}


@pytest.mark.parametrize("loss", ["forgotten", "overwritten", "never sent"])
def test_an_xor_is_dropped_if_ones_own_block_is_not_there(variant, loss):
    x = Broadcast([MINE])
    if loss == "forgotten":
        x.reader.forget()
    elif loss == "overwritten":
        x.reader.seal([YOURS], masks_at(SLOT + 512))
    own = tagged(MINE, Ends.BASESTATION, position=loss == "never sent")
    assert x.carry([own ^ THEIRS]) == {0: None}
    assert x.reader.counts["orphaned"] == 1


@given(st.integers(0, 65535), st.integers(0, 2**40), st.integers(0, MAX_BLOCKS - 1))
def test_no_two_kinds_of_block_share_a_mask(epoch, slot, position):
    masks = link_masks(CELL, UE, epoch, slot)
    assert len({0, *(masks.at(ends, position) for ends in Ends)}) == 5


@settings(max_examples=20)
@given(st.lists(st.tuples(st.integers(1, 3), st.integers(0, 1), st.integers(0, 3)), min_size=1))
def test_each_block_of_a_mixed_burst_meets_its_own_fate(variant, entries):
    rng, blocks, numbers, expected = np.random.default_rng(0), [], [], {}
    own = [rng.bytes(20) for _ in entries]
    for position, (ends, age, luck) in enumerate(entries):
        theirs, block = rng.bytes(20), np.zeros(29, np.uint8)
        if ends & Ends.BASESTATION:
            block ^= tagged(own[position], Ends.BASESTATION, SLOT, position)
        if ends & Ends.UE:
            block ^= tagged(theirs, Ends.UE, SLOT - age, position)
        if luck == 0:
            block[rng.integers(5, 29)] ^= 1
        elif luck > 1:
            expected[100 + position] = theirs if ends & Ends.UE else None
        blocks.append(block)
        numbers.append(-1 if luck == 1 else 100 + position)
    x, damaged = Broadcast(own, len(entries)), [luck for *_, luck in entries].count(0)
    assert x.carry(blocks, numbers) == expected
    assert x.counts[:2] == (len(expected) + damaged, damaged)


@pytest.mark.parametrize("code", CODES.values(), ids=CODES)
@pytest.mark.parametrize("size", [100, 1500])
def test_repairs_rescue_a_block_only_together_with_what_came_before(variant, code, size):
    payload = np.random.default_rng(1).bytes(size)
    block, x = tagged(payload, Ends.UE), Broadcast([payload], 2, code)
    assert x.carry([block], [7], snr_db=2) == {}
    assert x.soft.bytes == 4 * code.codeword(size + 9).bits
    assert x.carry([block] * 3, [8, 7, 7], [1, 1, 2], snr_db=4) == {7: payload}
    assert x.counts[2:] == (3, 1)
    x.soft.drop_before(9)
    assert x.soft.bytes == 0


def test_a_repair_beside_its_block_is_used_only_if_that_fails(variant):
    payload = bytes(range(200))
    block, x = tagged(payload, Ends.UE), Broadcast([payload], 2)
    for snr_db, failed in ((20, 0), (2, 1)):
        assert x.carry([block] * 3, [5, 5, 5], [0, 1, 2], snr_db) == {5: payload}
        assert (*x.counts[1:3], x.soft.bytes) == (failed, 2 * failed, 0)


@pytest.mark.parametrize("buffers", [0, 3])
def test_soft_buffers_have_a_bound_and_the_oldest_stay(variant, buffers):
    payload = bytes(range(200))
    one = 4 * CONVOLUTIONAL.codeword(209).bits
    block, x = tagged(payload, Ends.UE), Broadcast([payload], 6, soft_bytes=buffers * one)
    assert x.carry([block] * 6, range(6), snr_db=1) == {}
    assert x.soft.bytes == max(buffers, 1) * one
    kept = [0, 1, 5] if buffers else [5]
    rescued = x.carry([block] * (len(kept) + 1), [*kept, 3], [1] * (len(kept) + 1), snr_db=20)
    assert list(rescued) == kept


@settings(max_examples=30)
@given(st.lists(st.tuples(st.integers(0, 255), st.integers(-1, 3)), max_size=9))
def test_a_header_that_misdescribes_its_burst_gives_no_wrong_block(variant, entries):
    x = Broadcast([MINE], 3, soft_bytes=1 << 13)
    x.carry([THEIRS] * 4, [-1] * 4, [0, 0, 1, 2])
    transmissions, numbers = bytes(t for t, _ in entries), [number for _, number in entries]
    payloads = x.reader.receive(x.heard, masks_at(SLOT + 1), transmissions, numbers, x.soft)
    assert set(payloads.values()) <= {YOURS}
    assert x.soft.bytes <= 1 << 13
