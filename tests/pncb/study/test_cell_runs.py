"""The studies of a running cell. Most runs are stood in for, as tests/pncb/compare checks those."""

import pytest

from common.config.changes import edited
from pncb.compare import comparison, run
from pncb.extend import selection
from pncb.results.rows import grouped
from pncb.study import goodput

MBPS = {"pnc-b": 4, "sc-pnc": 2, "three-slot": 3, "four-slot": 2, "direct": 5, "auto": 4.5}


@pytest.fixture
def cells_run(monkeypatch):
    """The settings of each run, whose goodput follows from them."""
    configs = []

    def stand_in(config, traffic, seconds, warm_up_seconds):
        configs.append(config)
        mbps = MBPS[config.cell.strategy] * (0.5 if config.air.radios == "b210" else 1)
        if config.cell.strategy == "sc-pnc" and config.cell.outage_snr_db == "auto":
            mbps = 3.2
        bps = 1e6 * mbps * (1 + config.air.seed % 7 / 100)
        plan = {"relay": "r1", "plan_strategy": config.cell.strategy, "code": "ldpc"}
        threshold = {"outage_snr_db": None}
        load = {"busiest_load": 0.5, "slow_frames": 0.0}
        return {"down_bps": bps, "up_bps": bps} | plan | threshold | load

    monkeypatch.setattr(comparison, "measure_run", stand_in)
    return configs


def test_goodput_runs_every_scheme_itself_and_keeps_the_released_columns(tables_of, cells_run):
    tables = tables_of("goodput", 2, distance_m=[900], cases=["both", "fading", "down"])
    runs = [row for name, rows in tables.items() if name.endswith("-runs") for row in rows]
    assert len(runs) == len(cells_run)
    assert {run["copy_of"] for run in runs} == {None}
    assert len({config.air.seed for config in cells_run}) == 2
    assert {(c.air.fading, c.air.delay_spread_ns) for c in cells_run} == {
        ("none", 0),
        ("rayleigh", 400),
    }
    rows = {row["scheme"]: row for row in tables["goodput"]}
    assert rows.keys() >= {"gradient", "best", "sc-pnc", "four-slot", "sc-pnc-10db"}
    ours = rows["gradient"]
    expected = {"sc_pnc": 2, "sc_pnc_10db": 2, "four_slot": 2, "relayed_rival": 1.25, "rival": 0.8}
    assert {name: ours[f"over_{name}"] for name in expected} == pytest.approx(expected)
    assert ours["share_of_bound"] == pytest.approx(ours["each_way_mbps"] / 6.83, rel=0.01)
    assert rows["auto"]["over_best_fixed"] == pytest.approx(0.9)
    assert "bound_mbps" not in tables["goodput-down"][0]


def test_mobility_runs_the_point_that_both_sweeps_share_once(tables_of, cells_run):
    rows = tables_of("mobility", 2, doppler_hz=[20, 100], delay_spread_ns=[0, 400])["mobility"]
    channels = {(c.air.fading, c.air.doppler_hz, c.air.delay_spread_ns) for c in cells_run}
    assert {c[1:] for c in channels if c[0] == "rayleigh"} == {(20, 0), (20, 400), (100, 400)}
    assert len(cells_run) == 4 * 2 * 2 * 2  # Channels, radios, strategies and seeds.
    for row in grouped(rows, "scheme", "radios")["pnc-b", "b210"]:
        assert (row["over_four_slot"], row["over_ideal_radios"]) == pytest.approx((2, 0.5))


def goodput_runs(settings, case, schemes):
    flags = {"distance_m": [900], "cases": [case], "seconds": 0.2}
    settings = goodput.resolve(settings._replace(options=flags, trials=1))
    (point,) = goodput.points(settings)
    configs = [point.config_of(s, point.seeds[0]) for s in point.schemes if s.name in schemes]
    return [run.measure_run(config, point.traffic, point.seconds) for config in configs]


def test_network_coding_doubles_the_goodput_of_a_fixed_rate(settings, monkeypatch):
    monkeypatch.setitem(run.WARM_UP_SECONDS, "none", 0.3)
    ours, four_slot = goodput_runs(settings, "fixed-rate", ("gradient", "four-slot"))
    # 0.75 Mbit/s is half of 5 MS/s, with 48 tones in 80 samples at rate 1/2, and no overhead.
    assert 0.6e6 < ours["up_bps"] < 0.75e6
    # Four-slot pays more overhead a frame for half as much data.
    assert 1.9 < ours["up_bps"] / four_slot["up_bps"] < 2.4


def test_a_plug_in_rule_is_one_more_scheme(settings, monkeypatch):
    monkeypatch.setitem(run.WARM_UP_SECONDS, "none", 0.01)
    selection("nearest")(lambda relays: [-relay.position[0] for relay in relays])
    config = edited(settings.config, {"cell.selection": "nearest", "radio.sample_rate": 1e6})
    (result,) = goodput_runs(settings._replace(config=config), "both", ["pnc-b+nearest"])
    assert result["relay"] == "r1"
