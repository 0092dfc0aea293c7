"""Claims as the planner would publish them, for a cell that never runs."""

from functools import cache
from itertools import permutations

from basestation.claims import Claim, Offer
from basestation.phases import Room
from basestation.plan_inputs import PlanInputs
from basestation.route import Route
from basestation.route_records import Surroundings
from basestation.sharing import Sharing
from basestation.strategies import scheme_named
from basestation.user import Drafted
from common.catalog import DEFAULT_STAGES
from common.config.changes import edited
from common.config.load import checked
from common.control.messages import Measurement
from common.mac.layout import Layout
from common.mac.plan import Plan, Role

UES = [f"u{n}" for n in range(1, 9)]
CONFIG = checked({"relay": [{"name": f"r{ue}"} for ue in UES], "ue": [{"name": ue} for ue in UES]})
LAYOUT = Layout(CONFIG)
TIMING = LAYOUT.timing(0, 128, 64)
STILL = ((0, 0, 0),) * LAYOUT.subbands


def sharing_of(parts, is_spread=False):
    return Sharing(parts, is_spread, TIMING.slot_symbols // 2) if parts > 1 else Sharing()


@cache
def _design(scheme, snr_db, mcs, sharing, is_small):
    room = Room(TIMING.slot_symbols, sharing.first_symbols or None, *sharing[:2])
    snrs_db = dict.fromkeys(permutations(Role, 2), snr_db)
    snrs_db[Role.BASESTATION, Role.RELAY] += 18
    soundings = {link: Measurement(db, 0, db - 60) for link, db in snrs_db.items()}
    config = edited(CONFIG, {"cell.mcs": mcs})
    inputs = PlanInputs(config, LAYOUT, config.ue[0], room, soundings, is_small=is_small)
    route = Route(Surroundings())
    route.review(DEFAULT_STAGES, 0)
    steps = route.design(inputs, scheme_named(scheme))
    try:
        while True:
            next(steps)
    except StopIteration as done:
        return Drafted(None, route, done.value, inputs, None)


def claim_for(
    ue,
    sharing,
    *,
    scheme="pnc-b",
    snr_db=12,
    mcs="auto",
    relay=None,
    is_small=False,
    fades=STILL,
    clashes=frozenset(),
    timing=TIMING,
):
    """By default through a relay of its own."""
    drafted = _design(scheme, snr_db, mcs, sharing, is_small)
    table = drafted.design.table
    plan = Plan(
        epoch=0,
        number=1 + UES.index(ue),
        replaces=0,
        ue=ue,
        relay=None if scheme == "direct" else relay or f"r{ue}",
        strategy=scheme,
        exchange=table.draft.exchange,
        numerology=LAYOUT.numerology,
        timing=timing,
    )
    biases = [(0, 0)] * LAYOUT.subbands
    offer = Offer(plan, table, drafted.own_first_symbols, biases, clashes=frozenset(clashes))
    return Claim(offer, fades, sharing)
