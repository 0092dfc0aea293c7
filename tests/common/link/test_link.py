import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from common.errors import UsageError
from common.link.link import MAX_MESSAGE_BYTES, MIN_PAYLOAD_BYTES, DataLink, Gap
from common.link.seal import KEYED
from common.link.streams import WINDOW_BYTES
from tests.common.link.pair import Pair, drain, ip_packet

seeds = st.integers(0, 2**32)


def random_shape(rng):
    return rng.choice((1, 1, 2, 5, 16, 20)), rng.choice((MIN_PAYLOAD_BYTES, 51, 450, 4000))


def settle(pair, received):
    """Run until both ends have been silent for longer than any block is delayed."""
    quiet = 0
    for _ in range(20_000):
        bursts = pair.bursts
        pair.step()
        for side, end in enumerate(pair.ends):
            received[side] += drain(end.receive)
        quiet = quiet + 1 if pair.bursts == bursts else 0
        if quiet > 160:
            return
    pytest.fail("the link never fell silent")


@settings(max_examples=12)
@given(seeds, st.sampled_from((0, 0.1, 0.5, 0.9)), st.sampled_from((0, 0.3)))
def test_messages_arrive_once_and_in_order(seed, loss, burst_loss):
    rng = random.Random(seed)
    pair = Pair(seed, loss=loss, burst_loss=burst_loss, stale=0.05)
    sent, received = [[], []], [[], []]
    for _ in range(40):
        pair.shape = random_shape(rng)
        for side, end in enumerate(pair.ends):
            message = rng.randbytes(rng.choice((0, 1, 30, 700, 3000)))
            assert end.send(message, pair.now)
            sent[side].append(message)
        pair.step(rng.randrange(4))
    pair.shape = (8, 1000)
    settle(pair, received)
    assert received == sent[::-1]
    for end, messages in zip(pair.ends, sent, strict=True):
        assert end.counters["acknowledged_bytes"] == sum(map(len, messages))
        assert end.counters["delay_count"] == len(messages)
        assert end.drain_events() == []


@pytest.mark.parametrize("loss", [0.05, 0.3])
def test_goodput_is_near_what_the_air_carries(loss):
    # Delivery is in order, so a short run's total swings with the wait for one lost block.
    pair = Pair(loss=loss)
    for _ in range(1600):
        for end in pair.ends:
            end.send(bytes(4000), pair.now)
            drain(end.receive)
        pair.step()
        if pair.now == 100:
            pair.ends[0].reset_counters()
    share = pair.ends[0].counters["delivered_bytes"] / (1500 * 8 * 450 * (1 - loss))
    assert share > 0.9


@pytest.mark.parametrize("burst_loss", [0, 1])
def test_an_idle_link_falls_silent_with_or_without_a_peer(burst_loss):
    pair = Pair(burst_loss=burst_loss)
    pair.step(40)
    assert not any(end.fill(2, 100, 40) for end in pair.ends)


def test_an_idle_survivor_learns_of_a_restart():
    pair = Pair()
    pair.step(40)
    pair.restart(0)
    pair.step(40)
    assert drain(pair.ends[1].receive) == [Gap.GAP]


def test_a_large_message_is_refused():
    end = Pair().ends[0]
    with pytest.raises(UsageError, match="at most"):
        end.send(bytes(MAX_MESSAGE_BYTES + 1), 0)


@settings(max_examples=12)
@given(seeds, st.sampled_from((0, 0.2, 0.6)), st.booleans())
def test_restarts_never_double_or_reorder_and_every_loss_is_a_gap(seed, loss, keyed):
    rng = random.Random(seed)
    pair = Pair(seed, loss=loss, stale=0.2, keyed=keyed)
    least = KEYED.min_payload_bytes if keyed else MIN_PAYLOAD_BYTES
    counts, received = [0, 0], [[], []]

    def send(side):
        assert pair.ends[side].send(numbered(counts[side]), pair.now)
        counts[side] += 1

    for _ in range(250):
        pair.shape = rng.choice((1, 3)), rng.choice((least, 300))
        side = rng.randrange(2)
        send(side)
        if rng.random() < 0.3:
            received[side] += drain(pair.ends[side].receive)
        if rng.random() < 0.03:
            pair.restart(side)
            received[side].append(Gap.GAP)  # a new link owes no report of what its forerunner lost
        pair.step()
    pair.shape, pair.loss = (8, 1000), 0
    for _ in range(2):
        send(0)
        send(1)
        settle(pair, received)
    for side, items in enumerate(received):
        check_sequence(items, last=counts[1 - side] - 1)


def numbered(number):
    return number.to_bytes(2) * (1 + number * 37 % 90)


def check_sequence(items, last):
    """A link that has delivered a message reports a gap before it skips one."""
    previous, may_skip = -1, True
    for item in items:
        if isinstance(item, bytes):
            number = int.from_bytes(item[:2])
            assert item == numbered(number)
            assert number > previous if may_skip else number == previous + 1
            previous, may_skip = number, False
        else:
            may_skip = True
    assert previous == last


@pytest.mark.parametrize("restarted", [0, 1])
def test_either_end_restarts_with_full_queues_and_the_reader_hears_of_it(restarted):
    pair = Pair(shape=(16, 4000))
    for _ in range(60):
        while pair.ends[0].send(bytes(50_000), pair.now):
            pass
        pair.step()
    pair.restart(restarted)
    received = [[], []]
    for _ in range(100):
        pair.ends[0].send(b"new", pair.now)
        received[1] += drain(pair.ends[1].receive)
        pair.step()
    assert received[1].count(Gap.GAP) == 1
    assert received[1].index(Gap.GAP) < received[1].index(b"new")
    assert "peer_restarted" in [event.name for event in pair.ends[1 - restarted].drain_events()]


def test_a_stalled_application_blocks_neither_ip_nor_memory_and_leaves_the_air():
    pair = Pair(shape=(16, 4000), loss=0.1)
    sent = 0
    for _ in range(120):
        while pair.ends[0].send(bytes(10_000), pair.now):
            sent += 1
        pair.step()
    assert 200 < sent < 220
    bursts = pair.bursts
    pair.step(300)
    assert pair.bursts - bursts < 150
    pair.ends[0].send_ip(b"packet", pair.now)
    pair.step(10)
    assert pair.ends[1].receive_ip() == b"packet"
    # Lose the grant of new credit: the sender must ask again.
    pair.burst_loss = 1
    received = [[], drain(pair.ends[1].receive)]
    pair.step(5)
    pair.burst_loss = 0
    settle(pair, received)
    assert len(received[1]) == sent


@pytest.mark.parametrize("shape", [(1, MIN_PAYLOAD_BYTES), (1, 450), (8, 450)])
def test_every_stream_gets_through_beside_the_others(shape):
    pair = Pair(shape=shape, loss=0.1)
    kinds = [ip_packet(6, 1, 100), ip_packet(6, 1, 0), ip_packet(17, 1, 100)]
    packets, messages = [], []
    for _ in range(400):
        for end in pair.ends:
            end.send(bytes(1000), pair.now)
            for packet in kinds:
                end.send_ip(packet, pair.now)
        pair.step()
        packets += drain(pair.ends[1].receive_ip)
        messages += drain(pair.ends[1].receive)
    assert set(packets) == set(kinds)
    assert set(messages) == {bytes(1000)}


def test_a_link_with_few_frames_sends_nothing_twice_without_cause():
    pair = Pair(every=16)
    for _ in range(100):
        pair.ends[0].send(bytes(4000), pair.now)
    pair.step(1000)
    assert len(drain(pair.ends[1].receive)) > 45
    assert pair.ends[0].counters["retransmitted_bytes"] == 0


def test_a_block_with_any_bit_wrong_is_rejected():
    pair = Pair()
    pair.ends[0].send(b"first", 0)
    pair.step(40)
    pair.ends[0].send(b"second", 40)
    (payload,) = pair.ends[0].fill(1, 60, 40)
    wrong = [(int.from_bytes(payload) ^ 1 << bit).to_bytes(60) for bit in range(8 * 60)]
    pair.ends[1].absorb(wrong, 41)
    assert drain(pair.ends[1].receive) == [b"first"]
    assert pair.ends[1].counters["rejected_blocks"] == 8 * 60
    pair.ends[1].absorb([payload], 41)
    assert pair.ends[1].receive() == b"second"


@settings(max_examples=20)
@given(seeds, st.lists(st.binary(max_size=40), max_size=4))
def test_nonsense_never_raises_even_under_a_valid_check(seed, noise):
    rng = random.Random(seed)
    pair = Pair(seed, shape=(2, 100), loss=0.3)
    for end in pair.ends:
        end.send(bytes(20_000), 0)
    pair.step(40)
    seal = pair.ends[0]._session.seal
    body = bytearray(96)
    for _ in range(40):
        for payload in pair.ends[0].fill(1, 100, pair.now):
            body[:] = payload[4:]
        for _ in range(3):
            body[rng.randrange(36)] = rng.choice((0, 255, rng.randrange(256)))
        pair.ends[1].absorb(noise + seal.close([*noise, bytes(body)]), pair.now)
        drain(pair.ends[1].receive)
        drain(pair.ends[1].receive_ip)
        pair.step()
    assert 0 <= pair.ends[1].counters["unread_bytes"] <= 4 * WINDOW_BYTES


def test_data_that_follows_a_bind_in_its_burst_is_read_in_the_new_session():
    first, second = Pair().ends
    first.send(b"at once", 0)
    first.absorb(second.fill(4, 100, 0), 1)  # CALL
    second.absorb(first.fill(4, 100, 1), 2)  # BIND, BIND, data
    assert second.receive() == b"at once"
    assert second.counters["rejected_blocks"] == 0


def test_a_receipt_brings_back_the_bytes_of_just_the_lost_blocks():
    pair = Pair()
    pair.step(40)
    first, second = pair.ends
    message = random.Random(0).randbytes(500)
    first.send(message, 40)
    payloads = first.fill(6, 100, 40, label=7)
    first.on_lost(7, 0b10010)
    second.absorb([payloads[row] for row in (0, 2, 3, 5)], 41)
    assert second.receive() is None
    second.absorb(first.fill(2, 100, 41), 42)
    assert second.receive() == message
    assert first.counters["retransmitted_bytes"] == 2 * 91


def busy_pair():
    """The first end has far more messages than the air can take."""
    pair = Pair(shape=(5, 450))
    for _ in range(200):
        pair.ends[0].send(bytes(4000), 0)
    pair.step(60)
    return pair


def test_a_sparse_packet_goes_first_beside_bulk_data_and_again_without_being_asked():
    first = busy_pair().ends[0]
    packet, copies = ip_packet(17, 1, 30, fill=7), []
    first.send_ip(packet, 60)
    for now in range(60, 66):
        payloads = first.fill(5, 450, now)
        copies.append(([packet in payload for payload in payloads], first.sparse_blocks))
    assert copies == [([True] + [False] * 4, 1)] * 4 + [([False] * 5, 0)] * 2


def test_repeats_of_sparse_packets_take_a_small_share_of_a_busy_link():
    pair = busy_pair()
    pair.ends[0].reset_counters()
    for _ in range(200):
        pair.ends[0].send_ip(ip_packet(17, 1, 30), pair.now)
        pair.step()
    assert 0 < pair.ends[0].counters["repeated_bytes"] < 0.03 * 200 * 5 * 450


@pytest.mark.parametrize("is_under_repair", [True, False])
def test_a_gap_is_a_loss_only_once_the_last_hop_has_settled_it(is_under_repair):
    pair = Pair()
    pair.step(40)
    first, second = pair.ends
    first.send(bytes(1000), 40)
    _, *later = [first.fill(1, 100, 40) for _ in range(3)]
    for number, payloads in enumerate(later, 1):
        second.absorb(payloads, 41, number, awaited=0 if is_under_repair else number + 1)
    first.absorb(second.fill(1, 100, 41), 42)
    first.fill(1, 100, 42)
    assert first.counters["retransmitted_bytes"] == (0 if is_under_repair else 91)
    if is_under_repair:
        first.resend_overtaken()
        first.fill(1, 100, 43)
        assert first.counters["retransmitted_bytes"] == 91


def test_delay_is_reported_in_frames_however_many_slots_they_have():
    pair = Pair()
    pair.ends[0] = DataLink(pair.rng, 0.005, slots_per_counted_frame=2)
    pair.step(40)
    pair.ends[0].send(b"there and back take three slots each", pair.now + 1)
    pair.step(20)
    assert pair.ends[0].counters["delay_frames_sum"] == 3
