"""The table and its notes, from the statuses of a simulated cell."""

import copy

import pytest
from rich.console import Console

from pncb.client import SimulatedCell
from pncb.ctl.watch import render
from tests.lab import ROOT


@pytest.fixture(scope="module")
def moments():
    """Pairs of statuses, before and now."""
    cheap = ["radio.sample_rate=1e6", "cell.frame_ms=20"]
    with SimulatedCell(ROOT / "examples/hidden-ends.toml", cheap) as cell:

        def pair(traffic, warm_up_seconds):
            cell.run(0.02, traffic, warm_up_seconds=warm_up_seconds)
            before = cell.status("all")
            cell._testbed.wait(0.2)
            return before, cell.status("all")

        return {"searching": pair("none", 0), "idle": pair("none", 1.5), "busy": pair("both", 0.4)}


def shown(before, now):
    console = Console(width=80, record=True)
    console.print(render(now, before))
    return " ".join(console.export_text().split())


def test_goodput_is_in_air_time_and_nothing_is_cut_at_80_columns(moments):
    before, now = copy.deepcopy(moments["busy"])
    for status in (before, now):
        status["u1"]["links"]["basestation"]["delivered_bytes"] = 0
    now["u1"]["links"]["basestation"]["delivered_bytes"] = 1_250_000
    now["u1"]["air_seconds"] = before["u1"]["air_seconds"] + 2
    now["basestation"]["plans"]["u1"]["strategy"] = now["basestation"]["strategy"] = "three-slot"
    text = shown(before, now)
    assert "u1 5.00" in text
    assert "three-slot r1 bs+ue>relay" in text
    for hop in now["basestation"]["plans"]["u1"]["hops"]:
        assert f"{hop['leg']} {hop['mcs']} 15 15" in text
    assert "xor_cd rmud sic joint single partial failed" in text
    assert "Nothing" not in text


@pytest.mark.parametrize(
    ("moment", "node", "change", "note"),
    [
        ("searching", "u1", {}, "u1 has no plan, because it hears no beacon"),
        (
            "idle",
            "u1",
            {},
            "Nothing is being sent to or from u1. For test traffic, run `pncb load`",
        ),
        ("idle", "basestation", {"waiting_for_radio": True}, "radio gives no samples"),
        ("idle", "basestation", {"strategy": "direct"}, "u1 is still served by pnc-b"),
        ("idle", "basestation", {"strategy": "direct", "plans": {}}, "don't hear each other"),
        ("idle", "r1", {"ok": False, "error": "[not] running"}, "r1: [not] running"),
    ],
)
def test_it_says_why_nothing_flows(moments, moment, node, change, note):
    before, now = moments[moment]
    assert note in shown(before, now | {node: now[node] | change})


def test_it_blames_the_keys_only_while_handshakes_are_being_refused(moments):
    before, now = copy.deepcopy(moments["idle"])
    now["basestation"]["links"]["u1"]["wrong_key_blocks"] = 9
    assert "hold different keys" in shown(before, now)
    assert "keys" not in shown(now, now)


def test_it_names_the_end_at_which_nobody_reads(moments):
    now = copy.deepcopy(moments["idle"][1])
    now["u1"]["links"]["basestation"]["unread_bytes"] = 1234
    assert "No application reads the 1,234 bytes at u1" in shown(now, now)


def test_half_a_packet_is_not_the_readers_fault(moments):
    def with_unread(size_bytes):
        statuses = copy.deepcopy(moments["idle"][1])
        statuses["basestation"]["links"]["u1"]["unacknowledged_bytes"] = 500
        statuses["u1"]["links"]["basestation"]["unread_bytes"] = size_bytes
        return statuses

    stalled = shown(with_unread(358), with_unread(358))
    assert "none arrives" in stalled
    assert "No application" not in stalled
    arriving = shown(with_unread(100), with_unread(358))
    assert "none arrives" not in arriving
    assert "No application" not in arriving
    assert "No application reads" in shown(with_unread(200_000), with_unread(200_000))


@pytest.mark.parametrize("down", ["basestation", "u1", "air"])
def test_any_process_may_be_down(moments, down):
    before, now = moments["busy"]
    assert f"{down}: gone" in shown(before, now | {down: {"ok": False, "error": "gone"}})
