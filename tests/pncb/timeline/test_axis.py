import pytest

from pncb.timeline.axis import alignments


def test_hosts_with_unrelated_clocks_agree_through_the_cells_time():
    def base(cell):
        return 7000 + cell * (1 + 80e-6)

    def relay(cell):
        return 12 + cell * (1 - 50e-6)

    times = [500 + n / 100 for n in range(500)]
    readings = {name: [(clock(t), t) for t in times] for name, clock in (("b", base), ("r", relay))}
    readings["r"][-1] = (relay(times[-1]) + 0.03, times[-1])  # It was interrupted.
    readings["r"].insert(0, (relay(499), 90_000))  # Of an earlier base station.
    axes = alignments({"air": [], **readings}, {"air": 1e9 + 2, "b": 1e9, "r": 5})
    for time in (500, 505):
        walls = {"b": base(time), "r": relay(time), "air": base(time) - 2}
        for name, wall in walls.items():
            assert axes[name].seconds(wall) == pytest.approx(time, abs=1e-6)
    assert [axis.source for axis in axes.values()] == ["calendar", "cell", "cell"]


def test_without_the_cells_time_the_calendar_serves():
    axes = alignments({"a": [], "b": []}, {"a": 1000, "b": 1300})
    assert axes["a"].seconds(400) == axes["b"].seconds(100)
