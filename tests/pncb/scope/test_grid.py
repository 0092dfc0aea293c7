"""The panels of a cell whose two UEs share the band."""

import msgspec
import pytest

from common.control.commands import Grid, Snapshot
from pncb.client import SimulatedCell
from pncb.scope import panels
from tests.pncb.test_extend_scheduler import CELL


def test_the_grid_the_frame_and_the_tones_agree_on_a_part_of_the_band():
    with SimulatedCell(CELL) as cell:
        cell.run(0.1, warm_up_seconds=1.0)
        plan = cell.status()["plans"]["u1"]
        cell._ask(plan["relay"], Snapshot("u1"))
        cell.run(0.05, warm_up_seconds=0)
        bursts = cell._ask(plan["relay"], Snapshot("u1"))["bursts"]
        grid = panels.grid(cell.config, cell._ask("basestation", Grid())["grants"])
        assert b"phases" not in msgspec.json.encode(cell.status())
    for slot in range(grid["slots"]):
        grants = [grant for grant in grid["grants"] if grant["slot"] == slot]
        assert sorted(grant["ue"] for grant in grants) == ["u1", "u2"]
        assert sorted(grant["band"] for grant in grants) == [[0, 0.5], [0.5, 1]]
    assert panels.frame(cell.config, plan)["band_share"] == 0.5
    is_lower = bursts[0]["band"][0] == 0
    heard = panels.heard([bursts], 26 if is_lower else -26, cell.config)
    tones = heard["channels"]["UE"]["x"]
    assert [tones[0], tones[-1]] == pytest.approx([-26, -0.5] if is_lower else [0.5, 26])
    assert heard["caption"].startswith(f"Tone {-0.5 if is_lower else 0.5} (this burst's nearest")


def test_a_slot_without_grants_leaves_a_gap():
    config = SimulatedCell(CELL).config
    grants = [{"slot": slot} for slot in (3, 90, 100)]
    assert [grant["slot"] for grant in panels.grid(config, grants)["grants"]] == [5, 15]
    assert panels.grid(config, [])["grants"] == []
