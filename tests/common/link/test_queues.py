from collections import Counter

import pytest

from common.link.counters import LinkCounters
from common.link.queues import IpQueue, MessageQueue


def test_a_flood_is_cut_to_a_short_delay_and_a_sparse_flow_passes_it():
    counters = LinkCounters()
    queue = IpQueue(0.01, counters)
    delays = {}
    for now in range(3000):
        for _ in range(2 + (now % 5 == 0)):
            queue.push(bytes(1500), b"flood", now)
        if now % 50 == 0:
            queue.push(bytes(84), b"ping", now)
        for _ in range(2):
            packet, queued = queue.pop(now)
            delays.setdefault(len(packet), []).append(now - queued)
    assert delays[84] == [0] * 60
    assert sum(delays[1500][-2000:]) / 2000 < 25
    assert counters.dropped_packets > 500


def test_overflow_drops_from_the_fattest_flow():
    queue = IpQueue(0.01, LinkCounters())
    queue.push(b"small", b"thin", 0)
    for _ in range(1000):
        queue.push(bytes(1500), b"fat", 0)
    assert queue.size_bytes <= 1 << 19
    assert queue.pop(0) == (b"small", 0)


def test_a_scan_of_many_flows_is_bounded():
    counters = LinkCounters()
    queue = IpQueue(0.01, counters)
    for number in range(20_000):
        queue.push(number.to_bytes(40), number.to_bytes(4), 0)
    left = list(iter(lambda: queue.pop(0), None))
    assert len(left) + counters.dropped_packets == 20_000
    assert 0 < len(left) <= 2048


def test_empty_messages_fill_the_queue_too():
    queue = MessageQueue()
    for _ in range(1 << 14):
        assert not queue.full
        queue.push(b"", 0)
    assert queue.full


def fragments(version, number, size_bytes):
    """A datagram as the kernel cuts it up. Each fragment's last byte is the datagram's number."""
    for offset in range(0, size_bytes, 1448):
        more = offset + 1448 < size_bytes
        if version == 4:
            header = b"\x45" + bytes(5) + (more << 13 | offset // 8).to_bytes(2) + bytes(12)
        else:
            header = (
                b"\x60" + bytes(5) + b"\x2c" + bytes(35) + (offset | more).to_bytes(2) + bytes(4)
            )
        yield header + bytes([number]) * 1448


@pytest.mark.parametrize("version", [4, 6])
@pytest.mark.parametrize(("every_frames", "all_fit"), [(100, True), (20, False)])
def test_a_datagram_is_delivered_whole_or_not_at_all(version, every_frames, all_fit):
    """45,000 bytes take 0.6 s at 0.6 Mbit/s, which is a fragment in every other frame."""
    queue, arrived = IpQueue(0.01, LinkCounters()), Counter()
    for now in range(2000):
        if now % every_frames == 0 and now < 10 * every_frames:
            for fragment in fragments(version, now // every_frames, 45_000):
                queue.push(fragment, b"ping", now)
        if now % 2 and (queued := queue.pop(now)):
            arrived[queued[0][-1]] += 1
    assert set(arrived.values()) == {32}
    assert (len(arrived) == 10) == all_fit
