from pncb.client import SimulatedCell

PING = [{"ue": "u1", "model": "ping", "interval_ms": 47}]


def test_pings_are_as_quick_as_before_once_a_host_has_woken_late():
    with SimulatedCell("examples/cell.toml") as cell:

        def median_ms():
            return cell.run(0.5, PING, warm_up_seconds=0.7)["flows"][0]["delay_ms"]["median"]

        before_ms, sim = median_ms(), cell._testbed._sim
        in_time, sim.seconds_left = sim.seconds_left, -0.001
        cell.run(0.02, PING, warm_up_seconds=0)
        sim.seconds_left = in_time
        assert median_ms() < before_ms + 1.5  # A slot more would be 5.
