"""The examples' pair of cells, mostly at a low sample rate to be quick."""

from pathlib import Path

import pytest

from common.config.load import load_config
from pncb.client import SimulatedNetwork, UsageError
from pncb.experiment.simulation import SharedAir, Simulation

BS = "basestation"
PAIR = [Path(__file__).parents[3] / "examples" / name for name in ("west.toml", "east.toml")]
QUICK = ["radio.sample_rate=1e6"]
FREE = "basestation.radio.time_source=none"


def beacon_seconds(*overrides):
    """When each cell's latest beacon left, in air time."""
    configs = [load_config(path, [*QUICK, *overrides]) for path in PAIR]
    air, latest = SharedAir(configs), {}
    for config in configs:
        sim = Simulation(config, air=air)
        sim.run(0.0137)  # The second starts in the middle of a frame.
        sim.taps.append(
            lambda name, burst, sim=sim: name == BS and latest.setdefault(sim, burst.time)
        )
    sim.run(0.02)
    return [sim.medium.air_time(BS, time) for sim, time in latest.items()]


def test_frames_are_aligned_by_a_time_source_and_otherwise_not():
    def offset_ms(west, east):
        return abs((1e3 * (west - east) + 5) % 10 - 5)

    assert offset_ms(*beacon_seconds()) < 1e-6
    assert max(offset_ms(*beacon_seconds(FREE, f"air.seed={seed}")) for seed in (1, 2, 3)) > 1


def test_a_node_follows_its_own_beacon_beside_a_stronger_one_and_never_that_one():
    """The neighbour's is 9 dB stronger at the UE."""
    configs = load_config(PAIR[0], [FREE]), load_config(PAIR[1], [FREE, "cell.origin=[1400,0]"])
    air = SharedAir(configs)
    west, _ = (Simulation(config, air=air) for config in configs)
    west.run(0.3)
    assert west.cores["u1"].status()["epoch"] == west.cores[BS].status()["epoch"]
    west.kill(BS)
    west.run(0.6)
    assert not any(core.status()["synced"] for core in west.cores.values())


def test_with_half_the_band_each_carries_over_two_fifths_of_what_it_does_alone():
    def goodputs(cells):
        with SimulatedNetwork(cells) as network:
            totals = network.run(0.2, warm_up_seconds=0.8)["cells"]
        return [cell["ues"][0][way] for cell in totals for way in ("down_bps", "up_bps")]

    halves = [load_config(path, [f"cell.reuse=[{n},2]"]) for n, path in enumerate(PAIR)]
    assert min(goodputs(halves)) > 0.4 * max(goodputs(PAIR[:1]))


@pytest.mark.parametrize("alignment", [[], [FREE]])
def test_on_one_band_each_node_stays_with_its_cell_and_data_flows(alignment):
    with SimulatedNetwork(PAIR, ["cell.strategy=auto", *alignment]) as network:
        totals = network.run(0.8, warm_up_seconds=1)["cells"]
        for cell, (ue,) in zip(network.cells, (each["ues"] for each in totals), strict=True):
            assert min(ue["down_bps"], ue["up_bps"]) > 30e3
            assert len({cell.status(name)["epoch"] for name in cell.config.nodes}) == 1
            assert cell.status("air")["interference_db"]["u1"] > 5
        assert network.cells[0].status()["epoch"] != network.cells[1].status()["epoch"]


def test_one_cell_carries_on_while_the_others_base_station_stops_and_starts():
    def goodputs(**more):
        totals = network.run(0.5, **more)["cells"]
        return [sum(ue["down_bps"] for ue in each["ues"]) for each in totals]

    with SimulatedNetwork(PAIR, QUICK) as network:
        west, east = network.cells
        before = goodputs(warm_up_seconds=1)
        west.stop(BS)
        stopped = goodputs(warm_up_seconds=0)
        assert stopped[0] == 0 < 0.9 * before[1] <= stopped[1]
        west.start(BS)
        assert goodputs(warm_up_seconds=0)[1] > 0 < goodputs(warm_up_seconds=0.5)[0]
        assert east.status("u1")["sync_losses"] == 0
        with pytest.raises(UsageError, match="already running"):
            west.start(BS)


def test_each_cell_has_its_own_commands_and_traffic():
    with SimulatedNetwork(PAIR, QUICK) as network:
        network.cells[0].strategy("three-slot")
        west, east = network.run(0.3, ["down", "none"], warm_up_seconds=0.7)["cells"]
        assert (west["strategy"], east["strategy"]) == ("three-slot", "pnc-b")
        assert ([flow["direction"] for flow in west["flows"]], east["flows"]) == (["down"], [])
        with pytest.raises(UsageError, match="2 cells, and traffic for 1"):
            network.run(1, ["down"])


@pytest.mark.parametrize(
    ("cells", "cause"),
    [([PAIR[0]] * 2, "both have cell.id 0"), (PAIR[0], "a list"), ([], "a list")],
)
def test_a_bad_network_is_refused(cells, cause):
    with pytest.raises(UsageError, match=cause):
        SimulatedNetwork(cells)
