"""Samples and messages that make no sense cost service while they last, and nothing else."""

import itertools

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from common.control.messages import Measurement, Report, Tally
from common.mac.plan import Leg, LegPlan, Timing
from tests.cell.harness import BS
from tests.faults.hostile import EFFORT, HostileCell, over_the_wire


def overwrite(value, share=1.0):
    def spoil(samples, rng, _):
        samples[rng.random(len(samples)) < share] = value

    return spoil


def carrier(samples, rng, _):
    samples += np.exp(2j * np.pi * rng.uniform(-0.5, 0.5) * np.arange(len(samples)))


def offset(samples, *_):
    samples += 0.7 - 0.7j


def scale(factor):
    def spoil(samples, *_):
        np.clip(samples.view(np.float32), -1, 1, out=samples.view(np.float32))
        samples *= np.float32(factor)

    return spoil


def random_bits(samples, rng, _):
    samples.view(np.uint8)[:] = np.frombuffer(rng.bytes(samples.nbytes), np.uint8)


def old_frames(samples, rng, earlier):
    samples[:] = earlier[rng.integers(len(earlier))]


def old_data(samples, rng, earlier):
    """Behind a true beacon."""
    samples[2000:] = earlier[rng.integers(len(earlier))][2000:]


GARBAGE = {
    "a few nan": overwrite(np.nan, 1e-3),
    "infinite": overwrite(np.inf),
    "carrier": carrier,
    "dc": offset,
    "random bits": random_bits,
    "old frames": old_frames,
    "old data": old_data,
    "nan": overwrite(np.nan),
    "a few infinite": overwrite(-np.inf, 1e-3),
    "spikes": overwrite(1e18, 1e-3),
    "zeros": overwrite(0),
    "huge": scale(1e19),
    "large": scale(1e9),
    "tiny": scale(1e-19),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", list(GARBAGE)[: 7 * EFFORT])
def test_garbage_samples(kind):
    sim, rng = HostileCell(relays=[(620, 0)], cell__mcs="qpsk-1/2"), np.random.default_rng(0)
    # The ends first, while the relay still gives them something to decode.
    for names in ((BS, "u1"), ("r1",)):
        earlier = []
        sim.spoilers = {names[-1]: lambda samples, kept=earlier: kept.append(samples.copy())}
        assert sim.serves(3, messages=4)
        sim.spoilers = dict.fromkeys(names, lambda s, kept=earlier: GARBAGE[kind](s, rng, kept))
        sim.run(0.44)
        sim.samples[:] = 0
    sim.spoilers = {}
    assert sim.serves(3, messages=4)
    for core in sim.cores.values():
        assert np.isfinite(list(core.status()["snr_db"].values())).all()


def test_interference_is_never_taken_for_a_beacon_and_is_searched_one_frame_in_five():
    sim, rng, steps = HostileCell(relays=[(620, 0)]), np.random.default_rng(0), []
    sim.kill(BS)
    kinds = itertools.cycle([carrier, offset, overwrite(1, 0.01)])
    sim.spoilers["u1"] = lambda samples: steps.append(next(kinds)(samples, rng, None))
    sim.run(3)
    assert not sim.logged("synced")
    assert 25 <= len(steps) <= 31


NAMES = st.sampled_from([BS, "r1", "r2", "u1", "u2", "", "stranger"])
NUMBERS = st.sampled_from([0, 1, 2, 3, 44, 1024, 4100, 65_535, 65_536, 2**20 - 1, 2**31 - 1])
LEGS = st.builds(
    LegPlan,
    leg=st.sampled_from(Leg),
    fills=st.booleans(),
    stretches=st.booleans(),
    mcs=st.sampled_from([None, "bpsk-1/8", "qpsk-1/2", "16qam-5/6", "64qam-11/12", "bpsk-0/1", ""]),
    power_db=st.lists(st.sampled_from([-200.0, -3.0, 0.0, 200.0]), max_size=3).map(tuple),
    blocks=NUMBERS,
    block_bytes=NUMBERS | st.integers(1, 500),
    control_bits=st.sampled_from([0.05, 1.0, 2.0]),
    spare_entries=st.sampled_from([0.0, 1.0]),
    feedback=st.booleans(),
    receipts=st.integers(0, 3),
)
EXTREMES = st.sampled_from([-200.0, -30.0, 0.0, 200.0])
MEASUREMENTS = st.builds(
    Measurement, EXTREMES, st.sampled_from([-1e6, -9.0, 0.0, 500.0, 1e6]), EXTREMES
)
MOMENTS = st.lists(st.lists(EXTREMES, min_size=7, max_size=7), min_size=4, max_size=4)


def edits_of(legs):
    """The same legs with one field of one changed, which often still fit the frame."""

    def edit(index, other, field):
        changed = replace(legs[index], **{field: getattr(other, field)})
        return (*legs[:index], changed, *legs[index + 1 :])

    fields = st.sampled_from(LegPlan.__struct_fields__)
    edits = st.builds(edit, st.integers(0, len(legs) - 1), LEGS, fields)
    return edits | st.lists(LEGS, max_size=4).map(tuple) | st.permutations(legs).map(tuple)


def exchanges_near(exchange):
    fields = {
        "first_phases": edits_of(exchange.first_phases[0]).map(lambda legs: (legs,)),
        "second_phase": edits_of(exchange.second_phase),
        "code": st.sampled_from(["convolutional", "ldpc", "turbo"]),
        "rates": st.sampled_from([("bpsk-1/8",), ("256qam-11/12",) * 64, ("",)]),
        **dict.fromkeys(["window", "most_blocks", "report_bits", "turnaround_symbols"], NUMBERS),
    }
    edit = st.one_of([st.tuples(st.just(name), values) for name, values in fields.items()])
    return edit.map(lambda pair: replace(exchange, **dict([pair])))


def plans_near(plan):
    fields = {
        "epoch": NUMBERS,
        "number": NUMBERS,
        "ue": NAMES,
        "relay": NAMES | st.none(),
        "strategy": st.just("four-slot"),
        "replaces": NUMBERS,
        "timing": st.builds(Timing, st.integers(1, 21_000), st.integers(1, 300), NUMBERS),
        "advance_samples": st.integers(-40, 500),
        "exchange": exchanges_near(plan.exchange),
    }
    edit = st.one_of([st.tuples(st.just(name), values) for name, values in fields.items()])
    return st.lists(edit, min_size=1, max_size=2).map(lambda edits: replace(plan, **dict(edits)))


def reports_near(plan):
    numbers = NUMBERS | st.integers(plan.number, plan.number + 3)
    slots = st.lists(st.integers(0, 400), min_size=4, max_size=4)
    return st.builds(
        Report,
        st.sampled_from([plan.epoch, plan.epoch, None, -1]),
        st.lists(numbers).map(tuple),
        st.dictionaries(NAMES, MEASUREMENTS, min_size=3),
        st.lists(
            st.builds(Tally, numbers, st.sampled_from(Leg), *[NUMBERS] * 6, MOMENTS, slots)
        ).map(tuple),
        st.lists(st.sampled_from(["sic", "joint", "stranger"])).map(tuple),
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("strategy", ["pnc-b", "four-slot"])
def test_senseless_plans_and_reports(strategy):
    sim = HostileCell(ues=[(900, 0), (850, 100)], cell__strategy=strategy)
    assert sim.serves(5)
    first = sim.cores[BS]._planner.offers["u1"].plan

    @settings(max_examples=15 * EFFORT, database=None)
    @given(plans_near(first), reports_near(first), NAMES)
    def tell(plan, report, sender):
        in_force = sim.cores[BS]._planner.offers["u1"].plan
        if plan.number == first.number:
            plan = replace(plan, number=in_force.number)
        for message in (plan, report):
            try:
                message = over_the_wire(message)
            except msgspec.ValidationError:
                continue
            for core in sim.cores.values():
                core.on_message(sender, message)
        sim.run(0.06)

    tell()
    assert sim.logged("plan_refused")
    assert sim.serves(10)


def test_plans_for_strangers_are_not_kept():
    sim = HostileCell(relays=[(620, 0)])
    assert sim.serves(5)
    plan, relay = sim.cores[BS]._planner.offers["u1"].plan, sim.cores["r1"]
    for number in range(1, 200):
        relay.on_message(BS, replace(plan, number=number, ue=f"u{number}"))
    relay.on_message(BS, plan)
    assert len(relay.outbox.messages[-1][1].plans) <= 8
