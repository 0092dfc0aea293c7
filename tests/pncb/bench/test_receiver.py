import pytest

from pncb.bench import receiver


def test_only_delivered_packets_count_and_every_burst_is_timed():
    rows = receiver.measure(frames=8, rounds=1).rows
    easy, _, hard = rows[:3]
    assert easy["errors_percent"] == 0 < hard["errors_percent"] < 100
    # Both have bursts of one length, so the packets in a sample differ by the losses alone.
    per_sample = [row["packets_s"] / row["msamples_s"] for row in (easy, hard)]
    assert per_sample[1] / per_sample[0] == pytest.approx(1 - hard["errors_percent"] / 100)
    assert easy["mbit_s"] == pytest.approx(easy["packets_s"] * 0.012)
    assert {"xor_cd", "sic", "joint"} <= {row["commonest"] for row in rows}
    for liquid in rows[len(receiver.CASES) :]:
        assert liquid["errors_percent"] == 0
        for row in rows:
            if row["mcs"].startswith(liquid["mcs"]):
                ratio = row["packets_s"] / liquid["packets_s"]
                assert row["packets_over_liquid"] == pytest.approx(ratio)
