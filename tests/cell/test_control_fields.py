"""What the nodes tell each other beside their blocks."""

import pytest

from tests.cell.harness import BS, Flow, cell


@pytest.mark.parametrize("strategy", ["pnc-b", "three-slot", "four-slot", "direct"])
def test_the_base_station_hears_how_much_a_ue_wants_to_send(strategy):
    sim = cell([(400, 0)], [(600, 0)], cell__strategy=strategy, radio__sample_rate=1e6)
    sim.run(0.5)
    reports = []
    sim.cores[BS]._planner.on_queue_report = lambda ue, wanted: reports.append(wanted)
    Flow(sim, BS, "u1", [b"to be acknowledged"])
    sim.run(0.3)
    assert 0 < max(reports) < 200
    Flow(sim, "u1", BS)
    sim.run(0.1)
    assert min(reports[-3:]) > 1000
