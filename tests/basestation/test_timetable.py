import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from basestation.split import EVEN, Split, Splitter
from basestation.strategies import scheme_named, strategy_named
from basestation.thresholds import collision_ladder, lone_ladder
from basestation.timetable import HopRate, Request, share_slot
from common.catalog import DEFAULT_STAGES
from common.config.schema import CellSettings, Config, RadioSettings, RelaySettings, UeSettings
from common.errors import UsageError
from common.fec.mcs import parse_mcs
from common.mac.layout import Layout, burst_samples, shape_of
from common.mac.plan import Leg, Plan, Role
from common.phy.numerology import Numerology

QPSK = parse_mcs("qpsk-1/2")
LONE = st.sampled_from(lone_ladder("ldpc").rungs)
COLLIDING = st.sampled_from(collision_ladder("ldpc", DEFAULT_STAGES).rungs)
SCHEMES = st.sampled_from(["sc-pnc", *(scheme.name for scheme in strategy_named("auto"))])
SPLITS = st.just(EVEN) | st.builds(
    Split, st.sampled_from([Role.UE, Role.BASESTATION]), st.sampled_from([128, 362, 1448])
)


def layout_of(**tables):
    """By default with one long slot, in which whole blocks and symbols are small steps."""
    tables = {"cell": CellSettings(slot_ms=10)} | tables
    return Layout(Config(relay=(RelaySettings(name="r"),), ue=(UeSettings(name="u"),), **tables))


def plan_of(layout, ma, bc, name="pnc-b", split=EVEN, delivery=1.0, in_use=None):
    scheme = scheme_named(name)
    rates = [
        HopRate(leg, ma, (0.0,) * len(leg.senders))
        if leg.is_to_relay
        else HopRate(leg, bc, (0.0,), delivery)
        for leg in scheme.legs
    ]
    timetable = share_slot(Request(layout, scheme, split, tuple(rates), "ldpc", 500), in_use)
    return timetable and Plan(
        epoch=0,
        number=1,
        replaces=0,
        ue="u",
        relay="r" if scheme.uses_relay else None,
        strategy=name,
        window=timetable.window,
        hops=timetable.hops,
        numerology=layout.numerology,
        slot_samples=layout.slot_samples,
        advance_samples=0,
    )


@given(
    COLLIDING,
    LONE,
    st.floats(2, 100),
    st.sampled_from([1e6, 5e6, 20e6]),
    SCHEMES,
    SPLITS,
    st.floats(0.25, 1),
    st.none() | st.integers(44, 4100),
)
def test_every_plan_fits_its_slot(ma, bc, frame_ms, rate, scheme, split, delivery, in_use):
    layout = layout_of(cell=CellSettings(frame_ms=frame_ms), radio=RadioSettings(sample_rate=rate))
    plan = plan_of(layout, ma, bc, scheme, split, delivery, in_use)
    if plan is None:
        assert split != EVEN or layout.max_rows < 1500
    else:
        layout.check(plan)


@given(COLLIDING, LONE)
def test_the_phases_follow_the_papers_fractions_and_fill_the_slot(ma, bc):
    layout = layout_of()
    plan = plan_of(layout, ma, bc)
    ma_symbols, bc_symbols = (shape_of(plan, hop).data_symbols for hop in plan.hops)
    rho_ma = bc.efficiency / (ma.efficiency + bc.efficiency)
    assert ma_symbols / (ma_symbols + bc_symbols) == pytest.approx(rho_ma, abs=0.02)
    assert plan.hops[1].start + burst_samples(plan, plan.hops[1]) > 0.96 * layout.data_stop


@given(COLLIDING, LONE)
def test_equal_phases(ma, bc):
    plan = plan_of(layout_of(), ma, bc, "sc-pnc")
    first, second = (burst_samples(plan, hop) for hop in plan.hops)
    assert first == pytest.approx(second, rel=0.06)


def test_a_hop_that_needs_repairs_gets_the_room_for_them():
    collision, broadcast = plan_of(
        layout_of(), parse_mcs("16qam-3/4"), parse_mcs("16qam-3/4"), delivery=0.6
    ).hops
    assert broadcast.blocks / collision.blocks == pytest.approx(1 / 0.6, rel=0.1)
    assert broadcast.entries > broadcast.blocks


def test_a_download_pairs_one_block_and_uncoded_schemes_shrink_it():
    split = Split(Role.UE, 128)
    coded = plan_of(layout_of(), QPSK, QPSK, split=split)
    assert [(hop.leg, hop.blocks > 1) for hop in coded.hops] == [
        *(
            (Leg.COLLISION, False),
            (Leg.BS_RELAY, True),
            (Leg.BROADCAST, False),
            (Leg.RELAY_UE, True),
        )
    ]
    (answer,) = plan_of(layout_of(), QPSK, QPSK, "four-slot", split).sent_by(Role.UE)
    assert (answer.blocks, answer.block_bytes) == (1, 128)


def test_the_block_size_in_use_is_kept_where_that_costs_little():
    size = plan_of(layout_of(), QPSK, QPSK).hops[0].block_bytes
    assert plan_of(layout_of(), QPSK, QPSK, in_use=size - 6).hops[0].block_bytes == size - 6
    assert plan_of(layout_of(), QPSK, QPSK, in_use=size + 30).hops[0].block_bytes == size


def test_the_split_follows_demand_and_returns_to_even():
    splitter = Splitter()

    def split(down, up, reviews=1):
        for _ in range(reviews):
            splitter.review({Role.BASESTATION: down, Role.UE: up}, even_bytes=4000)
        return splitter.split

    assert split(100, 20) == split(9000, 9000) == EVEN
    assert split(9000, 20) == split(9000, 90) == split(0, 0, 5) == Split(Role.UE, 128)
    assert 1250 <= split(9000, 1000).light_bytes < 1800
    assert split(9000, 20) == Split(Role.UE, 128)
    assert split(9000, 400) == split(9000, 20, 40) == Split(Role.UE, 512)
    assert split(9000, 20, 20) == Split(Role.UE, 128)
    assert split(20, 9000) == Split(Role.BASESTATION, 128)
    assert split(0, 0, 20) == EVEN


@pytest.mark.parametrize(
    "change",
    [
        *({"hops": ()}, {"advance_samples": 9999}, {"relay": None}, {"window": 1 << 19}),
        *({"slot_samples": 20_000}, {"slot_samples": 50_000}, {"numerology": Numerology(128, 9)}),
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
        *({"blocks": 50}, {"block_bytes": 3}, {"block_bytes": 4000}, {"code": "turbo"}),
        *({"power_db": (0,)}, {"power_db": (0, 3)}, {"leg": Leg.BS_RELAY, "power_db": (0,)}),
        *({"entries": 0}, {"receipts": 1}, {"block_symbols": 1}),
    ],
)
def test_a_node_refuses_a_hop_that_it_cannot_follow(change):
    plan = plan_of(layout_of(), QPSK, QPSK)
    with pytest.raises(UsageError):
        layout_of().check(replace(plan, hops=(replace(plan.hops[0], **change), plan.hops[1])))
