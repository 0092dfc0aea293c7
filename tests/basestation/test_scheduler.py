from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from basestation.scheduler import Demand, Presence, Scheduler
from common.catalog import SCHEDULERS
from common.node.core import Outbox
from tests.basestation.offers import CONFIG, LAYOUT, UES, claim_for, sharing_of

BUSY, CALLING = Demand(Presence.BUSY, 50_000), Demand(Presence.BUSY, 60)
IDLE, UNKNOWN = Demand(Presence.IDLE), Demand(Presence.UNKNOWN)
EXCHANGE_TURNS = LAYOUT.lead_slots + 2
SLOTS_A_SECOND = LAYOUT.slots_in(1)


class Cell:
    """A scheduler with its clock. u5 has small blocks, and u8 weak links."""

    def __init__(self, parts=1, most=5, **cell):
        self.scheduler, self._slot = Scheduler(LAYOUT, Outbox()), 0
        self._cell, self._most = replace(CONFIG.cell, **cell), most
        self._claims = {
            ue: claim_for(
                ue, sharing_of(parts), snr_db=3 if ue == "u8" else 12, is_small=ue == "u5"
            )
            for ue in UES
        }

    def slot(self, **demands):
        self._slot += 1
        granted = self.scheduler.grant(
            self._slot, demands, self._claims.__getitem__, self._cell, self._most
        )
        return [each.turn for each in granted]

    def turns(self, slots, **demands):
        return Counter(turn.plan.ue for _ in range(slots) for turn in self.slot(**demands))


@pytest.mark.parametrize("scheduler", ["proportional-fair", "round-robin"])
def test_busy_ues_share_evenly_whatever_their_rates_and_idle_ones_get_nothing(scheduler):
    turns = Cell(scheduler=scheduler).turns(300, u1=BUSY, u2=IDLE, u8=BUSY)
    assert turns.keys() == {"u1", "u8"}
    assert abs(turns["u1"] - turns["u8"]) <= 2


def test_maximum_rate_serves_only_the_faster():
    assert Cell(scheduler="max-rate").turns(50, u1=BUSY, u8=BUSY) == {"u1": 50}


def test_a_ue_keeps_enough_turns_for_its_last_broadcast():
    cell = Cell()
    cell.turns(10, u1=BUSY, u2=BUSY)
    assert LAYOUT.lead_slots < cell.turns(90, u1=BUSY, u2=IDLE)["u2"] <= EXCHANGE_TURNS


def test_a_silent_ue_is_only_polled():
    assert 3 <= Cell().turns(SLOTS_A_SECOND, u1=BUSY, u2=UNKNOWN)["u2"] <= 4


def test_spare_slots_go_round_and_count_as_nobodys_traffic():
    cell = Cell()
    assert cell.turns(10, u1=IDLE, u2=IDLE) == {"u1": 5, "u2": 5}
    assert not cell.scheduler.busy_slots


def test_a_request_brings_one_exchange_and_a_backlog_outlasts_lost_reports():
    cell = Cell()
    cell.scheduler.on_request("u2")
    assert cell.turns(100, u1=BUSY, u2=IDLE)["u2"] == EXCHANGE_TURNS
    cell.scheduler.on_request("u2", 0)
    assert cell.turns(100, u1=BUSY, u2=IDLE)["u2"] == 0
    cell.scheduler.on_request("u2", 50_000)
    assert 8 < cell.turns(100, u1=BUSY, u2=IDLE)["u2"] < 16


def test_a_newcomer_need_not_wait_a_round_for_each_of_its_first_turns():
    cell, old = Cell(), dict.fromkeys(UES[:6], BUSY)
    cell.turns(300, **old)
    assert cell.turns(7, **old, u7=BUSY)["u7"] >= EXCHANGE_TURNS


def test_a_call_gets_one_small_grant_a_frame_beside_busy_ues():
    cell, demands = Cell(parts=4), dict.fromkeys(UES[:4], BUSY) | {"u5": CALLING}
    cell.turns(20 * LAYOUT.slots, **demands)
    turns = [turn for _ in range(10 * LAYOUT.slots) for turn in cell.slot(**demands)]
    shares = [turn.air_share for turn in turns if turn.plan.ue == "u5"]
    assert len(shares) == 10
    assert max(shares) < 0.2


@settings(max_examples=25)
@given(
    st.dictionaries(st.sampled_from(UES), st.sampled_from([BUSY, CALLING, IDLE, UNKNOWN])),
    st.sampled_from([1, 2, 4]),
    st.integers(1, 5),
    st.sampled_from(["auto", 1, 2, 3]),
    st.sampled_from(list(SCHEDULERS)),
)
def test_slots_keep_to_their_limits_and_no_waiting_ue_starves(
    demands, parts, most, ues_at_once, scheduler
):
    cell, served = Cell(parts, most, ues_at_once=ues_at_once, scheduler=scheduler), set()
    waiting = {ue for ue, demand in demands.items() if demand.presence is Presence.BUSY}
    for _ in range(40):
        ues = [turn.plan.ue for turn in cell.slot(**demands)]
        assert len(set(ues)) == len(ues) <= min(most, 8 if ues_at_once == "auto" else ues_at_once)
        assert bool(ues) == bool(demands)
        served.update(ues)
    if waiting:
        assert served <= waiting
        assert served == waiting or scheduler == "max-rate"
