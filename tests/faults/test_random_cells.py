"""Cells drawn at random. A run itself raises on a wrong byte.

`PNCB_FAULT_EFFORT=30 pytest tests/faults/test_random_cells.py` draws thirty times as many.
"""

import math
import random

import pytest

from common.catalog import SCHEDULERS, STRATEGIES
from pncb.client import SimulatedCell
from tests.faults.hostile import EFFORT

#: In the last, a UE's grants hold one block, which a phase that is a symbol shorter cannot carry.
SEEDS = sorted({*range(6 * EFFORT), 92})
#: For a hidden UE among several relays to be found, for the plans to follow the traffic, to count.
ATTACH_SECONDS, WARM_UP_SECONDS, SECONDS = 4.0, 1.0, 1.0
#: A flow is served well if so many of its packets arrive, or all but the last two.
WELL_SERVED = 10
FIXED_STRATEGIES = ("pnc-b", "three-slot", "direct")
IN_TURNS = ["cell.ues_at_once=1", "cell.scheduler=round-robin"]
CHANNELS = [
    {},
    {"profile": "eva"},
    {"fading": "rayleigh", "doppler_hz": 5, "delay_spread_ns": 400},
    {"fading": "rayleigh", "doppler_hz": 20, "delay_spread_ns": 400},
    {"fading": "rayleigh", "doppler_hz": 70, "profile": "eva"},
]


def around(rng, centre, least_m, most_m):
    metres, angle = rng.uniform(least_m, most_m), rng.uniform(0, 2 * math.pi)
    return [
        round(centre[0] + metres * math.cos(angle)),
        round(centre[1] + metres * math.sin(angle)),
    ]


def drawn_flow(rng, ue, trace):
    model = rng.choice(["saturated"] * 4 + ["periodic", "poisson", "ping", "trace"])
    flow = {"ue": ue, "model": model}
    if model != "ping":
        flow["direction"] = rng.choice(["both", "both", "down", "up"])
    if model == "trace":
        flow["trace"] = str(trace)
    elif model != "saturated":
        flow |= {"bytes": rng.choice([20, 60, 300, 1400]), "interval_ms": rng.choice([20, 47, 90])}
    return flow


def drawn_cell(seed, trace):
    """The tables of its file."""
    rng = random.Random(seed)
    relays = [around(rng, (0, 0), 300, 650) for _ in range(rng.choice([1, 2, 2, 3]))]
    ues = {
        f"u{n}": around(rng, rng.choice(relays), *rng.choice([(10, 60), (150, 400), (150, 400)]))
        for n in range(1, 1 + rng.choice([1, 2, 2, 3, 4, 4, 6]))
    }
    hidden = [ue for ue in ues if rng.random() < 0.2]
    sample_rate = rng.choice([1e6, 2e6, 5e6, 5e6])
    return {
        "cell": {
            "strategy": rng.choice([*STRATEGIES, "auto", "auto", "pnc-b"]),
            "scheduler": rng.choice([*SCHEDULERS, "proportional-fair", "proportional-fair"]),
            "mcs": rng.choice(["auto"] * 5 + ["qpsk-1/2"]),
            "exclusive_relays": rng.random() < 0.15,
            "frame_ms": 20 if sample_rate == 1e6 else rng.choice([10, 10, 10, 20, 5]),
        },
        "radio": {"sample_rate": sample_rate},
        "air": {
            "seed": seed,
            "radios": rng.choice(["ideal", "b210"]),
            "burst_loss": rng.choice([0, 0, 0, 0.05]),
            "link": [{"between": ["basestation", ue], "snr_db": -60} for ue in hidden],
            **rng.choice(CHANNELS),
        },
        "relay": [{"name": f"r{n}", "position": place} for n, place in enumerate(relays, 1)],
        "ue": [{"name": ue, "position": place} for ue, place in ues.items()],
        "traffic": [drawn_flow(rng, ue, trace) for ue in ues for _ in range(rng.choice([1, 1, 2]))],
    }


def totals_of(tables, settings=()):
    with SimulatedCell(tables, settings) as cell:
        for _ in range(round(ATTACH_SECONDS / 0.2)):
            cell.run(0.2, traffic="none", warm_up_seconds=0)
            if len(cell.status()["plans"]) == len(tables["ue"]):
                break
        totals = cell.run(SECONDS, warm_up_seconds=WARM_UP_SECONDS)
        assert cell.status("air")["late_bursts"] == 0
    return totals


def ways_of(flows):
    return {
        (flow["ue"], way)
        for flow in flows
        for way in ("down", "up")
        if flow["direction"] in (way, "both")
    }


def is_well_served(flow):
    return flow["delivered"] >= min(WELL_SERVED, max(flow["sent"] - 2, 5))


@pytest.fixture(scope="module")
def trace(tmp_path_factory):
    """Bursts of packets of every size."""
    path, rng = tmp_path_factory.mktemp("traffic") / "trace.csv", random.Random(0)
    times = sorted(rng.choice([0, 0.1, 0.35, 0.6]) + rng.uniform(0, 0.02) for _ in range(30))
    path.write_text(
        "time_s,bytes\n" + "".join(f"{time:.4f},{rng.randint(20, 1500)}\n" for time in times)
    )
    return path


@pytest.mark.parametrize("seed", SEEDS)
def test_no_ue_starves_that_a_fixed_strategy_serves_in_turns(seed, trace):
    tables = drawn_cell(seed, trace)
    totals = totals_of(tables)
    # By the link, since an overloaded flow delivers only packets from before the count.
    ues = {ue["name"]: ue for ue in totals["ues"]}
    starved = {(ue, way) for ue, way in ways_of(totals["flows"]) if not ues[ue][f"{way}_bps"]}
    strategy, scheduler = tables["cell"]["strategy"], tables["cell"]["scheduler"]
    if not starved or scheduler == "max-rate":  # That one is meant to leave the weak with nothing.
        return
    for fixed in FIXED_STRATEGIES if strategy == "auto" else [strategy]:
        flows = totals_of(tables, [f"cell.strategy={fixed}", *IN_TURNS])["flows"]
        served = ways_of(filter(is_well_served, flows))
        assert not starved & served, f"{fixed} serves them in {tables}"
