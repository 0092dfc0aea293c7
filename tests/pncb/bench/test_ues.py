import pytest

from pncb.bench import ues


def test_the_slots_and_the_planner_both_count(monkeypatch):
    monkeypatch.setattr(ues, "_CHANNELS", {"cheap": {"radio.sample_rate": 1e6}})
    one, two = ues.measure((1, 2), warm_up_seconds=0.1, air_seconds=0.2).rows
    assert (one["served"], two["served"], one["times_first"]) == (1, 2, 1)
    assert min(row[key] for row in (one, two) for key in ("slots", "planner", "mbit_s")) > 0
    cores = [row["slots"] + row["planner"] for row in (one, two)]
    assert two["times_first"] == pytest.approx(cores[1] / cores[0])
