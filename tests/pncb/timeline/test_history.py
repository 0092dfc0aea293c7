import math

import pytest

from common.runtime.timeline import (
    BURST,
    CHORE,
    CLOCK,
    COLLECTING,
    FIRST_EVENT,
    RECEIVING,
    RENDERING,
    UNKNOWN,
    UPKEEP,
    WAITING,
)
from pncb.timeline.history import history_of

LATE = FIRST_EVENT


def slot(number, waits, wakes, overdue, queues, margin):
    return [
        (WAITING, waits, number, math.nan),
        (RECEIVING, wakes, 0, overdue),
        (BURST, queues, 100 * number, margin),
        (UPKEEP, queues, 0, math.nan),
    ]


def culprit(entries, number):
    history = history_of([*entries, (LATE, 99, 100 * number, 0), (UPKEEP, 99, 0, math.nan)], [])
    (burst,) = (burst for burst in history.bursts.values() if burst.is_late)
    span = history.longest_before(burst)
    return span.name, span.slot, span.seconds


def test_a_stall_is_blamed_for_the_slots_after_it_until_the_node_has_caught_up():
    stalled = [*slot(1, 0, 5, 0, 6, 4), (COLLECTING, 6, 0, math.nan), *slot(2, 18, 18, 8, 19, -4)]
    behind = [*stalled, *slot(3, 19, 19, 4, 21, -1)]
    assert culprit(stalled, 2) == culprit(behind, 3) == ("garbage collection", 1, 12)
    assert culprit([*behind, *slot(5, 21, 25, 0, 31, -1)], 5) == ("receiving", 5, 6)


def test_waking_late_is_what_exceeds_the_usual_transport():
    entries = [*slot(1, 0, 8, 3, 9, 1), *slot(2, 9, 17, 7, 18, -3)]
    assert culprit(entries, 2) == ("waking late", 2, 4)


def test_a_burst_that_was_queued_in_time_is_blamed_on_what_came_before_its_deadline():
    entries = [*slot(1, 0, 5, 0, 6, 4), (COLLECTING, 7, 0, math.nan), *slot(2, 12, 12, 2, 30, 4)]
    assert culprit(entries, 1) == ("garbage collection", 1, 5)


def test_what_came_after_the_deadline_is_not_blamed():
    entries = [*slot(1, 0, 5, 0, 6, 4), *slot(2, 6, 14, 4, 30, -15)]
    assert culprit(entries, 2) == ("waking late", 2, 4)


def test_in_lockstep_nobody_wakes_late():
    history = history_of(slot(1, 0, 5, -math.inf, 6, math.inf), [])
    assert [span.name for span in history.spans] == ["waiting", "receiving"]


@pytest.mark.parametrize(("lost_at", "kept"), [(0, 2), (1, 1), (2, 0)])
def test_readings_from_before_a_loss_of_the_beacon_are_dropped(lost_at, kept):
    entries = [(CLOCK, 5, 1000, 1), (CLOCK, 6, 2000, 1)]
    entries.insert(lost_at, (CLOCK, 5, UNKNOWN, 0))
    assert history_of(entries, []).clock_readings == [(4, 1000), (5, 2000)][2 - kept :]


def test_chores_and_the_airs_nodes_are_named():
    history = history_of(
        [(RENDERING, 1, 1, math.nan), (CHORE, 0, 0, 3), (WAITING, 2, UNKNOWN, math.nan)], "ab"
    )
    assert history.spans == [("rendering for b", 1, 2, None, {})]
    assert history.chores == [("planning", 0, 3, None, {})]
