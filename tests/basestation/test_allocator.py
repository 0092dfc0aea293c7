import math
from itertools import combinations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from basestation.allocator import Small, allocate
from common.mac.plan import FIRST_PHASE, SECOND_PHASE, Role
from tests.basestation.offers import LAYOUT, TIMING, UES, claim_for, sharing_of
from tests.faults.hostile import EFFORT

NEVER = -math.inf
QUARTERS = sharing_of(4)
EVEN = [1.0] * LAYOUT.subbands
PRIORITIES = st.lists(
    st.sampled_from([NEVER, -5.0, 0.0, 1e-300, 1.0, 1.0, 2.0, 7.0, 1e30]), min_size=4, max_size=4
)
OFFSETS = st.integers(-8, 7)


@st.composite
def slots(draw):
    """The arguments of `allocate`."""
    sharing = draw(st.sampled_from([sharing_of(1), sharing_of(2), QUARTERS, sharing_of(4, True)]))
    kinds = [("pnc-b", 12, "auto"), ("pnc-b", 12, "qpsk-1/2"), ("three-slot", 3, "auto")]
    claims, smalls = [], []
    for ue in UES[: draw(st.integers(1, len(UES)))]:
        scheme, snr_db, mcs = draw(st.sampled_from([*kinds, ("direct", 12, "auto")]))
        wanted_bytes = draw(st.sampled_from([None, None, None, None, 0, 60, 400]))
        claim = claim_for(
            ue,
            sharing,
            scheme=scheme,
            snr_db=snr_db,
            mcs=mcs,
            relay=draw(st.sampled_from([None, "ru1"])),
            is_small=wanted_bytes is not None,
            fades=draw(st.lists(st.tuples(OFFSETS, OFFSETS, OFFSETS), min_size=4, max_size=4)),
            clashes=draw(st.sampled_from([(), (), (), ("u1",), ("u2", "u3")])),
            timing=draw(st.sampled_from([TIMING] * 7 + [LAYOUT.timing(0, 128, 96)])),
        )
        if wanted_bytes is None:
            claims.append(claim)
        else:
            smalls.append(Small(claim, wanted_bytes))
    return claims, [draw(PRIORITIES) for _ in claims], smalls, draw(st.integers(1, 6))


def tones_of(turn):
    """Sixteen stand for all."""
    index, parts, is_spread = turn.grant.band
    return {n for n in range(16) if (n % parts if is_spread else n * parts // 16) == index}


def symbols_of(turn, holds=lambda hop: True):
    starts = [(turn.first_symbol(hop), hop.symbols) for hop in turn.hops if holds(hop)]
    return {symbol for start, count in starts for symbol in range(start, start + count)}


def names(granted):
    return sorted(each.turn.plan.ue for each in granted)


@settings(max_examples=100 * EFFORT)
@given(slots())
def test_every_allocation_is_legal(slot):
    claims, priorities, smalls, most = slot
    turns = [each.turn for each in allocate(*slot)]
    clashes = {c.name: c.offer.clashes for c in (*claims, *(small.claim for small in smalls))}
    assert len({turn.plan.ue for turn in turns}) == len(turns) <= most
    for turn in turns:
        assert symbols_of(turn) <= set(range(turn.plan.timing.slot_symbols))
    for one, other in combinations(turns, 2):
        assert one.plan.timing == other.plan.timing
        assert not (tones_of(one) & tones_of(other) and symbols_of(one) & symbols_of(other))
        if one.grant.band != other.grant.band:
            assert one.plan.ue not in clashes[other.plan.ue]
            assert other.plan.ue not in clashes[one.plan.ue]
    # Neither the base station nor a relay can send and listen at once.
    first, second = (
        set().union(*(symbols_of(turn, lambda hop, p=phase: hop.leg.phase == p) for turn in turns))
        for phase in (FIRST_PHASE, SECOND_PHASE)
    )
    assert max(first, default=-1) < min(second, default=0)
    # The beacon carries no places, so the nodes must find the same ones.
    grants = tuple(turn.grant for turn in turns)
    assert LAYOUT.grants.unpack(LAYOUT.grants.pack((grants,)))[0] == grants
    rows = {claim.name: row for claim, row in zip(claims, priorities, strict=True)}
    for turn in turns:
        subbands = {tone // 4 for tone in tones_of(turn)}
        assert NEVER not in [rows.get(turn.plan.ue, EVEN)[subband] for subband in subbands]
    if smalls or (any(NEVER not in row for row in priorities[:3]) and len(claims) <= 3):
        assert turns


def test_four_ues_get_a_quarter_each_where_each_ranks_highest():
    claims = [claim_for(ue, QUARTERS) for ue in UES[:4]]
    priorities = [[1.0 + (subband == 3 - n) for subband in range(4)] for n in range(4)]
    bands = {g.turn.plan.ue: g.turn.grant.band[:2] for g in allocate(claims, priorities, [], 4)}
    assert bands == {"u1": (3, 4), "u2": (2, 4), "u3": (1, 4), "u4": (0, 4)}


@pytest.mark.parametrize("priorities", [(-3.0, -1.0, -2.0), (0.0, 1e-9, 0.0), (NEVER, 0.0, NEVER)])
def test_the_highest_priority_wins_whatever_its_sign(priorities):
    claims = [claim_for(ue, sharing_of(1)) for ue in UES[:3]]
    assert names(allocate(claims, [[each] * 4 for each in priorities], [], 1)) == ["u2"]


def test_a_slot_stays_empty_rather_than_serve_a_ue_that_is_never_to_be():
    assert allocate([claim_for("u1", QUARTERS)], [[NEVER] * 4], [], 4) == []


def test_a_ue_that_may_use_one_subband_gets_it_even_when_alone():
    (granted,) = allocate([claim_for("u1", QUARTERS)], [[NEVER, NEVER, 1.0, NEVER]], [], 4)
    assert granted.turn.grant.band[:2] == (2, 4)


def test_a_small_grant_is_small_and_carries_its_packet():
    claims = [claim_for(ue, QUARTERS) for ue in UES[:4]]
    voice = Small(claim_for("u5", QUARTERS, is_small=True), 60)
    small, *others = allocate(claims, [EVEN] * 4, [voice], 5)
    assert (small.turn.plan.ue, names(others)) == ("u5", UES[:4])
    assert small.turn.air_share < 0.1
    assert small.turn.blocks_sent_by(Role.UE) == 1


def test_a_small_grant_never_takes_the_room_that_a_busy_ue_needs_for_one_block():
    """Otherwise a call would starve that UE, which would go on winning slots and getting none."""
    whole = sharing_of(1)
    busy = claim_for("u1", whole, mcs="bpsk-1/8")
    voice = Small(claim_for("u2", whole, is_small=True, snr_db=0), 60)
    assert "u1" in names(allocate([busy], [EVEN], [voice], 2))


def test_a_packet_that_needs_more_than_a_slot_gets_all_of_a_free_one():
    weak = Small(claim_for("u1", sharing_of(1), is_small=True, mcs="bpsk-1/8"), 400)
    (granted,) = allocate([], [], [weak], 4)
    assert granted.turn.air_share == 1
