import pytest

from pncb.scope.users import users
from tests.pncb.report.scripted import histogram, link_times

UES = [f"u{number}" for number in range(1, 58)]


def statuses(seconds, delays_ms):
    """All but the last UE download, and the first gets twice as much. The last one uploads."""

    def flow(row, ue):
        size = 1000 * seconds * (2 if row == 0 else 1)
        counts = {"delivered": len(delays_ms), "dropped": 0, "delivered_bytes": size}
        times = {"seconds": seconds, "since_s": 0, "delay_us": histogram(*delays_ms)}
        names = {"ue": ue, "model": "saturated", "direction": "down"}
        return {"number": row, "row": row} | names | counts | times

    nodes = {ue: {"flows": [flow(row, ue)]} for row, ue in enumerate(UES[:-1])}
    nodes[UES[-1]] = {"link_times": {"basestation": link_times(*delays_ms)}}
    nodes["basestation"] = {"slots": 100 * seconds, "plans": {}}
    nodes["basestation"]["busy_slots"] = dict.fromkeys(UES, seconds**2)
    return {n: own | {"ok": True, "name": n, "air_seconds": seconds} for n, own in nodes.items()}


def test_every_ue_has_the_delays_and_share_of_the_time_between_two_polls():
    panel = users(statuses(2, [900, 20, 20]), statuses(1, [900]), UES, "u2")
    assert [row["name"] for row in panel["rows"]] == UES
    assert panel["fairness"] == pytest.approx(57**2 / (56 * 59), abs=1e-4)
    assert {row["air_share"] for row in panel["rows"]} == {0.03}
    delays = [delay for row in panel["rows"] for delay in row["delays"]]
    assert [delay["measure"] for delay in delays] == ["one way"] * 56 + ["to acknowledgement"]
    assert [delay["delay_ms"]["max"] for delay in delays] == pytest.approx([20] * 57, rel=0.015)
    assert [delay["ue"] for delay in delays if "curve" in delay] == ["u2"]


def test_after_a_reset_it_covers_the_time_since():
    panel = users(statuses(1, [20]), statuses(5, [20, 20, 900]), UES, "u1")
    assert panel["seconds"] == 1
    assert {delay["packets"] for row in panel["rows"] for delay in row["delays"]} == {1}
