from common.control.commands import Snapshot
from pncb.client import SimulatedCell
from relayd import uplinks

CELL = {
    "radio": {"sample_rate": 1e6},
    "cell": {"frame_ms": 20, "mcs": "qpsk-1/2"},
    "relay": [{"name": "r1", "position": [620, 0]}],
    "ue": [{"name": "u1", "position": [900, 0]}],
}


def test_a_relay_copies_one_frame_for_each_request_and_none_unasked(monkeypatch):
    copies, snapshot = [], uplinks.snapshot
    monkeypatch.setattr(uplinks, "snapshot", lambda *args: copies.append(1) or snapshot(*args))
    with SimulatedCell(CELL) as cell:

        def ask(ue):
            return cell._testbed.ask(["r1"], Snapshot(ue))["r1"]

        cell.run(0.1, warm_up_seconds=1)
        assert ask("u1")["bursts"] == copies == []
        cell.run(0.2, warm_up_seconds=0)
        (burst,) = ask("u1")["bursts"]
        assert len(copies) == 1
        assert list(burst["channels"]) == ["basestation", "ue"]
        assert "name a UE" in ask("u2")["error"]
