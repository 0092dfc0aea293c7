"""Runs are stood in for here. test_uses.py makes a real one."""

import pytest

from common.config.changes import edited
from common.errors import UsageError
from pncb.compare import comparison
from pncb.extend import scheduler
from pncb.study import scheduling


def stand_in(config, traffic, seconds, warm_up_seconds):
    cell, bps = config.cell, 1e6 * (1 + config.air.seed % 7 / 100)
    if cell.ues_at_once != 1:
        bps *= 1 + len(config.ue) / 10
    if cell.scheduler == "proportional-fair" and config.air.fading != "none":
        bps *= 1 + 1 / config.air.doppler_hz
    if cell.strategy == "three-slot":
        bps /= 2
    plan = {"relay": "r1", "plan_strategy": cell.strategy, "code": "ldpc", "outage_snr_db": None}
    load = {"busiest_load": 0.5, "slow_frames": 0.0}
    return {"down_bps": bps, "up_bps": bps, "fairness": 1.0} | plan | load


def test_the_gain_is_split_between_power_and_fades(tables_of, monkeypatch):
    monkeypatch.setattr(comparison, "measure_run", stand_in)
    flags = {"ues": [4, 2], "doppler_hz": [0, 5, 20], "strategies": ["pnc-b", "three-slot"]}
    tables = tables_of("scheduling", 2, **flags)
    gains = {
        (row["ues"], row["doppler_hz"]): [round(row[key], 3) for key in ("power", "fades", "gain")]
        for row in tables["scheduling-gains"]
    }
    assert gains == {
        (2, 5): [1.2, 1.2, 1.44],
        (4, 0): [1.4, 1, 1.4],
        (4, 5): [1.4, 1.2, 1.68],
        (4, 20): [1.4, 1.05, 1.47],
    }
    assert len(tables["scheduling-runs"]) == 4 * 4 * 2 * 2  # Places, schedulers, strategies, seeds.
    leads = [row["over_rival"] for row in tables["scheduling"] if row["scheme"] == "pnc-b"]
    assert leads == pytest.approx([2] * 16)


def test_a_plug_in_joins_the_schedulers(settings):
    scheduler("mine")(lambda ues: [1] * len(ues))
    mine = settings._replace(config=edited(settings.config, {"cell.scheduler": "mine"}))
    names = {point.config.cell.scheduler for point in scheduling.points(scheduling.resolve(mine))}
    assert names == {"proportional-fair", "round-robin", "max-rate", "mine"}


def test_the_ring_holds_57_ues_in_different_places(settings):
    point, *_ = scheduling.points(scheduling.resolve(settings._replace(options={"ues": [57]})))
    assert len({node.position for node in point.config.nodes.values()}) == 64
    with pytest.raises(UsageError, match="room for 57"):
        scheduling.resolve(settings._replace(options={"ues": [58]}))
