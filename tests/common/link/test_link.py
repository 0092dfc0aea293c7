import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from common.errors import UsageError
from common.link.link import MAX_MESSAGE_BYTES, MIN_PAYLOAD_BYTES
from tests.common.link.pair import Pair, drain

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


@settings(max_examples=30)
@given(seeds, st.sampled_from((0, 0.1, 0.5, 0.9)), st.sampled_from((0, 0.3)))
def test_messages_arrive_once_and_in_order(seed, loss, burst_loss):
    rng = random.Random(seed)
    pair = Pair(seed, loss=loss, burst_loss=burst_loss, stale=0.05)
    sent, received = [[], []], [[], []]
    for _ in range(60):
        pair.shape = random_shape(rng)
        for side, end in enumerate(pair.ends):
            message = rng.randbytes(rng.choice((0, 1, 30, 700, 5000)))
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


@pytest.mark.parametrize("loss", [0, 0.1, 0.5])
def test_goodput_is_near_what_the_air_carries(loss):
    pair = Pair(loss=loss)
    for _ in range(800):
        for end in pair.ends:
            while end.counters["queued_bytes"] < 5000:
                end.send(bytes(2000), pair.now)
            drain(end.receive)
        pair.step()
        if pair.now == 200:
            pair.ends[0].reset_counters()
    share = pair.ends[0].counters["delivered_bytes"] / (600 * 8 * 450 * (1 - loss))
    assert share > 0.9


def test_an_idle_link_is_silent_and_a_large_message_is_refused():
    end = Pair().ends[0]
    assert not end.fill(np.zeros((2, 100), np.uint8), 0)
    with pytest.raises(UsageError, match="at most"):
        end.send(bytes(MAX_MESSAGE_BYTES + 1), 0)
