from pncb.bench import receiver


def test_each_stage_is_timed_on_bursts_that_need_it():
    rows = receiver.measure(frames=20, timed=1, rounds=1).rows
    assert [row["receiver"][:4] for row in rows[:3]] == ["pncb"] * 3
    assert all(row["msamples_s"] > 0 for row in rows)
    assert rows[0]["errors_percent"] == 0 < rows[2]["errors_percent"]
