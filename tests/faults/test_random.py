"""Faults drawn at random, several at once."""

import pytest

from common.catalog import STRATEGIES
from common.mac.beacon import FRAME_NUMBERS
from common.mac.plan import PLAN_NUMBERS
from tests.cell.harness import BS, change, plan
from tests.faults.hostile import EFFORT, HostileCell

PLACES = [(900, 0), (850, 100), (700, -100), (500, 200)]
FAR_AWAY = (9000, 0)
#: The second is the one that always runs.
CELLS = [
    {},
    {"air__fading": "rayleigh", "air__doppler_hz": 20, "air__delay_spread_ns": 400},
    {"cell__lead_frames": 2, "air__oscillator_ppm": 20},
    {"cell__lead_frames": 3, "cell__selection": "best"},
    {"cell__max_pipeline_samples": 0, "cell__block_bytes": 100},
    {"air__fading": "rayleigh", "air__doppler_hz": 5},
    {"air__delay_spread_ns": 300, "cell__guard_us": 200},
]


def restart(sim, name):
    if name in sim.cores:
        sim.kill(name)
    if sim.random.random() < 0.7:
        sim.start(name)


def stall(sim, name):
    sim.stalls[name] = sim.random.choice([1e-6, 0.02, 0.1, 0.29, 0.32, 1.5])


def partition(sim, name):
    sim.partitioned ^= {name}


def lose_bursts(sim, _):
    sim.medium.set_loss(sim.random.choice([0, 0, 0.1, 0.3, 0.6, 1]))


def disorder_control(sim, _):
    sim.disorder = sim.random.choice([0, 0.2, 0.5, 0.9])


def move(sim, _):
    sim.medium.move(sim.random.choice(sim.config.ue).name, sim.random.choice([*PLACES, FAR_AWAY]))


def change_strategy(sim, _):
    change(sim, cell__strategy=sim.random.choice(list(STRATEGIES)))


def change_rate(sim, _):
    change(sim, cell__mcs=sim.random.choice(["auto", "bpsk-1/2", "qpsk-1/2", "16qam-3/4"]))


def force_relay(sim, _):
    change(sim, ue__u1__relay=sim.random.choice([None, "r1", "r2"]))


def wrap_plan_numbers(sim, _):
    """As if every other number had been used since the last wrap."""
    if BS in sim.cores:
        sim.cores[BS]._planner._number = PLAN_NUMBERS - 2


FAULTS = [
    *(restart, restart, stall, partition, lose_bursts, disorder_control, move),
    *(change_strategy, change_rate, force_relay, wrap_plan_numbers),
]


def heal(sim):
    sim.partitioned.clear()
    sim.disorder = 0
    sim.medium.set_loss(0)
    for ue in sim.config.ue:
        if sim.medium.station(ue.name).position == FAR_AWAY:
            sim.medium.move(ue.name, PLACES[0])
    if sim.config.cell.mcs == "16qam-3/4":
        change(sim, cell__mcs="auto")
    if sim.config.cell.strategy == "direct":  # The UEs are too far out for it.
        change(sim, cell__strategy="auto")
    for name in sim.config.nodes:
        if name not in sim.cores:
            sim.start(name)


@pytest.mark.parametrize("seed", range(1, 1 + EFFORT))
@pytest.mark.parametrize("code", ["ldpc", "convolutional"])
def test_what_arrives_is_what_was_sent_and_service_returns(seed, code):
    """The cell itself fails the test on a wrong, repeated or silently lost message."""
    is_keyed = seed % 2 == (code == "ldpc")  # Each seed runs once with keys, and once without.
    sim = HostileCell(
        seed,
        FRAME_NUMBERS - 100,
        ues=PLACES[: 1 + seed % 2],
        cell__code=code,
        control__keys_dir="keys" if is_keyed else None,
        **CELLS[seed % len(CELLS)],
    )
    assert sim.serves(5)
    for _ in range(2):
        for _ in range(12):
            sim.random.choice(FAULTS)(sim, sim.random.choice(list(sim.config.nodes)))
            sim.run(sim.random.choice([0, 0.02, 0.1, 0.3, 0.6]))
        heal(sim)
        assert sim.serves(8, messages=20)
    sim.run(2)  # Until the last late message has come.
    assert sim.serves(5)
    assert sim.late_bursts == 0


def test_a_number_that_a_node_still_holds_is_not_given_to_a_new_plan():
    sim = HostileCell(relays=[(620, 0)])
    for mcs in ("qpsk-1/2", "bpsk-1/2", "qpsk-3/4"):
        wrap_plan_numbers(sim, None)
        change(sim, cell__mcs=mcs)
        assert sim.run(2, lambda mcs=mcs: plan(sim).get("ma_mcs") == mcs)
    assert [logged["plan"] for logged in sim.logged("plan")] == [PLAN_NUMBERS - 1, 1, 2]


def test_with_the_shortest_guard_a_slow_relays_window_stays_in_order():
    sim = HostileCell(relays=[(620, 0)], basestation__oscillator_ppm=20, cell__mcs="qpsk-1/2")
    assert sim.serves(5, messages=80)
