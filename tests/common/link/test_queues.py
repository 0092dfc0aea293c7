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
