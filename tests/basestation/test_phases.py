import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from basestation.phases import HopRate, Request, Room, draft_exchange
from basestation.split import EVEN, Split, Splitter
from basestation.strategies import scheme_named, strategy_named
from basestation.thresholds import collision_ladder, lone_ladder
from common.catalog import DEFAULT_STAGES
from common.config.schema import CellSettings, Config, RadioSettings, RelaySettings, UeSettings
from common.errors import UsageError
from common.fec.mcs import parse_mcs
from common.mac.grants import Band, Grant, Phase
from common.mac.hops import turn_of
from common.mac.layout import Layout
from common.mac.plan import Leg, Plan, Role, Timing
from common.mac.plan_check import check_plan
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


def turn_for(layout, ma, bc, name="pnc-b", split=EVEN, delivery=1.0, in_use=None, parts=1):
    """The turn of a grant at these rates, under the plan that is drafted for them."""
    scheme, timing = scheme_named(name), layout.timing(0, layout.search_samples, 0)
    rates = [
        HopRate(leg, ma, (0.0,) * len(leg.senders))
        if leg.is_to_relay
        else HopRate(leg, bc, (0.0,), delivery)
        for leg in scheme.legs
    ]
    room = Room(timing.slot_symbols, parts=parts)
    draft = draft_exchange(Request(layout, room, scheme, split, tuple(rates), "ldpc", 500), in_use)
    if draft is None:
        return None
    exchange = draft.exchange
    plan = Plan(
        epoch=0,
        number=1,
        replaces=0,
        ue="u",
        relay="r" if scheme.uses_relay else None,
        strategy=name,
        exchange=exchange,
        numerology=layout.numerology,
        timing=timing,
    )

    def phase(symbols, legs):
        names = [(ma if each.leg.is_to_relay else bc).name for each in legs if each.fills]
        return Phase(symbols, (*map(exchange.rates.index, names), 0, 0)[:2])

    first = phase(draft.first_symbols, exchange.first_phases[0])
    second = phase(timing.slot_symbols - draft.first_symbols, exchange.second_phase)
    turn = turn_of(plan, Grant(1, Band(0, parts), first, second))
    assert turn, "the rates that it was drafted for must fit"
    return turn


@settings(max_examples=60)
@given(
    COLLIDING,
    LONE,
    st.floats(2, 100),
    st.sampled_from([(1e6, 1), (5e6, 1), (5e6, 4), (20e6, 1), (20e6, 2)]),
    SCHEMES,
    SPLITS,
    st.floats(0.25, 1),
    st.none() | st.integers(44, 4100),
)
def test_every_draft_fits_its_slot(ma, bc, frame_ms, band, scheme, split, delivery, in_use):
    rate, parts = band
    layout = layout_of(cell=CellSettings(frame_ms=frame_ms), radio=RadioSettings(sample_rate=rate))
    turn = turn_for(layout, ma, bc, scheme, split, delivery, in_use, parts)
    if turn is None:
        assert split != EVEN or layout.max_rows < 1500 * parts
        return
    check_plan(layout, turn.plan)
    free = layout.data_start
    for hop in turn.hops:
        shape = hop.shape(turn.numerology)
        assert layout.start_of(turn, hop) >= free
        assert all(p.coded_bits >= 8 * p.block_bytes for p in (shape, shape.control_shape()))
        free = layout.start_of(turn, hop) + shape.burst_samples(len(hop.leg.senders))
    assert free <= layout.data_start + layout.slot_samples - layout.search_samples


@settings(max_examples=50)
@given(COLLIDING, LONE)
def test_the_phases_follow_the_papers_fractions_and_fill_the_slot(ma, bc):
    turn = turn_for(layout_of(), ma, bc)
    ma_rows, bc_rows = (hop.blocks * hop.block_symbols for hop in turn.hops)
    rho_ma = bc.efficiency / (ma.efficiency + bc.efficiency)
    assert ma_rows / (ma_rows + bc_rows) == pytest.approx(rho_ma, abs=0.02)
    assert sum(hop.symbols for hop in turn.hops) == turn.plan.timing.slot_symbols


@settings(max_examples=50)
@given(COLLIDING, LONE)
def test_equal_phases(ma, bc):
    first, second = (hop.symbols for hop in turn_for(layout_of(), ma, bc, "sc-pnc").hops)
    assert abs(first - second) <= 1


def test_a_hop_that_needs_repairs_gets_the_room_for_them():
    collision, broadcast = turn_for(
        layout_of(), parse_mcs("16qam-3/4"), parse_mcs("16qam-3/4"), delivery=0.6
    ).hops
    assert broadcast.blocks / collision.blocks == pytest.approx(1 / 0.6, rel=0.1)
    assert broadcast.control.entries > broadcast.blocks


def test_a_download_pairs_one_block_and_uncoded_schemes_shrink_it():
    split = Split(Role.UE, 128)
    coded = turn_for(layout_of(), QPSK, QPSK, split=split)
    assert [(hop.leg, hop.blocks > 1) for hop in coded.hops] == [
        *((Leg.COLLISION, False), (Leg.BS_RELAY, True)),
        *((Leg.BROADCAST, False), (Leg.RELAY_UE, True)),
    ]
    (answer,) = turn_for(layout_of(), QPSK, QPSK, "four-slot", split).sent_by(Role.UE)
    assert (answer.blocks, answer.block_bytes) == (1, 128)


def test_the_block_size_in_use_is_kept_where_that_costs_little():
    size = turn_for(layout_of(), QPSK, QPSK).hops[0].block_bytes
    assert turn_for(layout_of(), QPSK, QPSK, in_use=size - 6).hops[0].block_bytes == size - 6
    assert turn_for(layout_of(), QPSK, QPSK, in_use=size + 30).hops[0].block_bytes == size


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


def refuses(plan):
    try:
        check_plan(layout_of(), plan)
    except UsageError:
        return True
    return False


@pytest.mark.parametrize(
    "change",
    [
        *({"advance_samples": 9999}, {"relay": None}, {"numerology": Numerology(128, 9)}),
        *({"timing": Timing(20_000, 160, 0)}, {"timing": Timing(50_000, 160, 0)}),
        {"timing": Timing(47_000, 160, 9999)},
    ],
)
def test_a_node_refuses_a_plan_that_it_cannot_follow(change):
    plan = turn_for(layout_of(), QPSK, QPSK).plan
    assert not refuses(plan)
    assert refuses(replace(plan, **change))


@pytest.mark.parametrize(
    "change",
    [{"window": 1 << 19}, {"code": "turbo"}, {"rates": ("qpsk",)}, {"most_blocks": 2000}],
)
def test_a_node_refuses_an_exchange_that_it_cannot_follow(change):
    plan = turn_for(layout_of(), QPSK, QPSK).plan
    assert refuses(replace(plan, exchange=replace(plan.exchange, **change)))


@pytest.mark.parametrize(
    "change",
    [
        *({"blocks": 5000}, {"blocks": 0}, {"block_bytes": 3}, {"block_bytes": 4000}),
        *({"power_db": (0,)}, {"power_db": (0, 3)}, {"leg": Leg.BS_RELAY, "power_db": (0,)}),
        *({"fills": False}, {"receipts": 1}, {"mcs": "64qam-1/2"}),
    ],
)
def test_a_node_refuses_a_leg_that_it_cannot_follow(change):
    plan = turn_for(layout_of(), QPSK, QPSK).plan
    (collision,) = plan.exchange.first_phases[0]
    exchange = replace(plan.exchange, first_phases=((replace(collision, **change),),))
    assert refuses(replace(plan, exchange=exchange))


@pytest.mark.parametrize(
    "change",
    [
        *({"alternative": 1}, {"skipped": (1, 0)}, {"first": Phase(3, (9, 0))}),
        *({"first": Phase(80, (42, 0))}, {"second": Phase(80, (63, 0))}),
    ],
)
def test_a_grant_that_does_not_suit_its_plan_gives_no_turn(change):
    turn = turn_for(layout_of(), QPSK, QPSK)
    assert turn_of(turn.plan, turn.grant._replace(**change)) is None
