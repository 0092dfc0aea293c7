import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from basestation.strategies import strategy_named
from basestation.thresholds import collision_ladder, lone_ladder
from basestation.timetable import share_frame
from common.catalog import DEFAULT_STAGES
from common.config.schema import CellSettings, Config, RadioSettings, RelaySettings, UeSettings
from common.control.messages import Leg, Plan
from common.errors import UsageError
from common.phy.layout import Layout, shape_of
from common.phy.mcs import parse_mcs

QPSK = parse_mcs("qpsk-1/2")
LONE = st.sampled_from(lone_ladder().rungs)
COLLIDING = st.sampled_from(collision_ladder(DEFAULT_STAGES).rungs)


def layout_of(**tables):
    return Layout(Config(relay=(RelaySettings(name="r"),), ue=(UeSettings(name="u"),), **tables))


def plan_of(layout, ma, bc, strategy="pnc-b"):
    legs, _, equal = strategy_named(strategy)
    rates = tuple(
        (leg, bc if leg.value.startswith("relay") else ma, (0.0,) * len(leg.senders))
        for leg in legs
    )
    timetable = share_frame(layout, rates, "convolutional", 500, equal=equal)
    names = {"ue": "u", "relay": "r", "strategy": strategy}
    return timetable and Plan(
        epoch=0, number=1, replaces=0, advance_samples=0, **names, **timetable._asdict()
    )


@given(COLLIDING, LONE, st.floats(2, 100), st.sampled_from([1e6, 5e6, 20e6]), st.booleans())
def test_every_plan_fits_its_frame(ma, bc, frame_ms, rate, four_slot):
    layout = layout_of(cell=CellSettings(frame_ms=frame_ms), radio=RadioSettings(sample_rate=rate))
    plan = plan_of(layout, ma, bc, "four-slot" if four_slot else "pnc-b")
    if plan is None:
        assert layout.max_symbols < 170
    else:
        layout.check(plan)


@given(COLLIDING, LONE)
def test_the_phases_follow_the_papers_fractions_and_fill_the_frame(ma, bc):
    layout = layout_of()
    plan = plan_of(layout, ma, bc)
    ma_symbols, bc_symbols = (shape_of(plan, s).data_symbols for s in plan.hops)
    rho_ma = bc.efficiency / (ma.efficiency + bc.efficiency)
    assert ma_symbols / (ma_symbols + bc_symbols) == pytest.approx(rho_ma, abs=0.02)
    assert ma_symbols + bc_symbols > 0.94 * layout.max_symbols


@given(COLLIDING, LONE)
def test_equal_phases(ma, bc):
    plan = plan_of(layout_of(), ma, bc, "sc-pnc")
    assert plan.hops[0].block_symbols == plan.hops[1].block_symbols


@pytest.mark.parametrize(
    "change",
    [
        {"block_bytes": 3},
        {"block_bytes": 4000},
        {"hops": ()},
        {"advance_samples": 9999},
    ],
)
def test_a_node_refuses_a_plan_that_it_cannot_follow(change):
    plan = plan_of(layout_of(), QPSK, QPSK)
    layout_of().check(plan)
    with pytest.raises(UsageError):
        layout_of().check(replace(plan, **change))


@pytest.mark.parametrize(
    "change",
    [
        {"blocks": 50},
        {"code": "turbo"},
        {"power_db": (0,)},
        {"power_db": (0, 3)},
        {"leg": Leg.BS_RELAY, "power_db": (0,)},
    ],
)
def test_a_node_refuses_a_hop_that_it_cannot_follow(change):
    plan = plan_of(layout_of(), QPSK, QPSK)
    with pytest.raises(UsageError):
        layout_of().check(replace(plan, hops=(replace(plan.hops[0], **change), plan.hops[1])))
