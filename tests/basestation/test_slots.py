import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from basestation import adaptation
from basestation.slots import Hop, share_frame
from common.config.schema import CellSettings, Config, RadioSettings, RelaySettings, UeSettings
from common.control.messages import Plan
from common.errors import UsageError
from common.phy.layout import Layout, shape_of
from common.phy.mcs import parse_mcs

LONE = st.sampled_from([mcs for mcs, _ in adaptation.lone_ladder()])
COLLIDING = st.sampled_from([mcs for mcs, _ in adaptation.collision_ladder(10, joint=True)])


def layout_of(**tables):
    return Layout(Config(relay=(RelaySettings(name="r"),), ue=(UeSettings(name="u"),), **tables))


def plan_of(layout, up, down, **options):
    slots = share_frame(layout, up, down, 500, **options)
    return slots and Plan(0, 1, "u", "r", "pnc-b", *slots, 0)


@given(COLLIDING, LONE, st.floats(2, 100), st.sampled_from([1e6, 5e6, 20e6]), st.booleans())
def test_every_plan_fits_its_frame(ma, bc, frame_ms, rate, four_slot):
    layout = layout_of(cell=CellSettings(frame_ms=frame_ms), radio=RadioSettings(sample_rate=rate))
    ends = (1, 2) if four_slot else (3,)
    plan = plan_of(layout, tuple(Hop(e, ma) for e in ends), tuple(Hop(e, bc) for e in ends))
    if plan is None:
        assert layout.max_symbols < 170
    else:
        layout.check(plan)


@given(COLLIDING, LONE)
def test_the_phases_follow_the_papers_fractions_and_fill_the_frame(ma, bc):
    layout = layout_of()
    plan = plan_of(layout, (Hop(3, ma),), (Hop(3, bc),))
    ma_symbols, bc_symbols = (shape_of(plan, s).data_symbols for s in plan.uplinks + plan.downlinks)
    rho_ma = bc.efficiency / (ma.efficiency + bc.efficiency)
    assert ma_symbols / (ma_symbols + bc_symbols) == pytest.approx(rho_ma, abs=0.02)
    assert ma_symbols + bc_symbols > 0.94 * layout.max_symbols


@given(COLLIDING, LONE)
def test_equal_phases(ma, bc):
    plan = plan_of(layout_of(), (Hop(3, ma),), (Hop(3, bc),), equal=True)
    assert plan.uplinks[0].block_symbols == plan.downlinks[0].block_symbols


@pytest.mark.parametrize(
    "change",
    [
        {"blocks": 50},
        {"block_bytes": 3},
        {"block_bytes": 4000},
        {"uplinks": ()},
        {"advance_samples": 9999},
    ],
)
def test_a_node_refuses_a_plan_that_it_cannot_follow(change):
    layout, hops = layout_of(), (Hop(3, parse_mcs("qpsk-1/2")),)
    layout.check(plan_of(layout, hops, hops))
    with pytest.raises(UsageError):
        layout.check(replace(plan_of(layout, hops, hops), **change))
