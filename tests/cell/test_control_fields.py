"""What the nodes tell each other beside their blocks."""

import pytest

from tests.cell.harness import BS, Flow, cell


@pytest.mark.parametrize("strategy", ["pnc-b", "three-slot", "four-slot", "direct"])
def test_the_base_station_hears_how_much_a_ue_wants_to_send(strategy):
    sim = cell([(400, 0)], [(600, 0)], cell__strategy=strategy, radio__sample_rate=1e6)
    reports = sim.cores[BS]._end.queue_reports
    sim.run(0.5)
    Flow(sim, BS, "u1", [b"to be acknowledged"])
    began, heard = sim.cores[BS].frames_elapsed, set()
    sim.run(0.3, lambda: heard.add(reports.get("u1", (0, 0))))
    assert 0 < max(wanted for wanted, when in heard if when > began) < 200
    assert reports["u1"][0] < 200
    Flow(sim, "u1", BS)
    sim.run(0.1)
    assert reports["u1"][0] > 1000
    assert reports["u1"][1] >= sim.cores[BS].frames_elapsed - 2
