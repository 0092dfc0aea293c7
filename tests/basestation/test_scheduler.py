from collections import Counter

from basestation.scheduler import Demand, Scheduler
from common.config.load import checked
from common.mac.layout import Layout

BUSY, IDLE, UNKNOWN = Demand.BUSY, Demand.IDLE, Demand.UNKNOWN
LAYOUT = Layout(checked({}))


def shares(scheduler, slots, **demands):
    return Counter(scheduler.pick(demands, now) for now in slots)


def test_busy_users_share_evenly_and_idle_ones_get_nothing():
    scheduler = Scheduler(LAYOUT)
    assert shares(scheduler, range(300), a=BUSY, b=IDLE, c=BUSY) == {"a": 150, "c": 150}


def test_a_user_keeps_enough_slots_for_its_last_broadcast():
    scheduler = Scheduler(LAYOUT)
    shares(scheduler, range(10), a=BUSY, b=BUSY)
    assert 2 <= shares(scheduler, range(10, 100), a=BUSY, b=IDLE)["b"] <= 3


def test_a_silent_user_is_only_polled():
    assert 2 <= shares(Scheduler(LAYOUT), range(200), a=BUSY, b=UNKNOWN)["b"] <= 4


def test_spare_slots_go_round():
    assert shares(Scheduler(LAYOUT), range(10), a=IDLE, b=IDLE) == {"a": 5, "b": 5}


def test_a_newcomer_to_a_full_cell_need_not_wait_a_round_for_each_of_its_first_slots():
    scheduler, old = Scheduler(LAYOUT), {f"u{n}": BUSY for n in range(50)}
    shares(scheduler, range(500), **old)
    assert shares(scheduler, range(500, 520), **old, new=BUSY)["new"] == 5
    assert shares(scheduler, range(520, 1030), **old, new=BUSY)["new"] == 10


def test_a_request_brings_one_exchange_and_a_backlog_outlasts_lost_reports():
    scheduler = Scheduler(LAYOUT)
    scheduler.on_request("b")
    assert shares(scheduler, range(100), a=BUSY, b=IDLE)["b"] == 3
    scheduler.on_request("b", has_backlog=True)
    assert shares(scheduler, range(100, 200), a=BUSY, b=IDLE)["b"] > 8
