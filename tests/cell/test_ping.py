"""How long a sparse flow takes in the edge cell."""

from pathlib import Path

import pytest

from common.node.end import End
from pncb.client import SimulatedCell
from tests.cell.harness import BS, cell

EDGE = Path(__file__).parents[2] / "examples" / "cell.toml"
FADING = ["air.fading=rayleigh", "air.doppler_hz=20", "air.delay_spread_ns=400"]
PING, DOWNLOAD = {"ue": "u1", "model": "ping", "interval_ms": 47}, {"ue": "u1", "direction": "down"}


@pytest.mark.parametrize(
    ("settings", "others", "seconds", "most_ms"),
    [
        ([], [], 0.8, 30),
        (["cell.strategy=four-slot"], [], 0.8, 30),
        (["cell.slot_ms=1.5"], [], 0.3, 10),
        (FADING, [DOWNLOAD], 2, 45),
    ],
    ids=["idle", "four-slot", "short slots", "beside a download under fading"],
)
def test_a_pings_median(settings, others, seconds, most_ms):
    with SimulatedCell(EDGE, settings) as edge:
        ping = edge.run(seconds=seconds, traffic=[PING, *others])["flows"][0]
    assert ping["delay_ms"]["median"] <= most_ms
    assert ping["lost"] == 0


def test_messages_still_cross_if_the_radio_loses_all_that_comes_at_a_last_call(monkeypatch):
    send_late = End.send_late
    monkeypatch.setattr(End, "send_late", lambda *arguments: send_late(*arguments)[:0])
    sim = cell([(620, 0)], radio__sample_rate=1e6)
    sim.run(0.6)
    link = sim.link(BS, "u1")
    for count in (1, 2):
        link.send(b"late", sim.cores[BS].slots_elapsed)
        assert sim.run(0.5, lambda count=count: link.counters["delay_count"] == count)
