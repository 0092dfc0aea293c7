"""Flows in a simulated cell. tests/pncb/experiment runs them on real daemons."""

import json

import numpy as np
import pytest

from pncb.cli import main
from pncb.client import SimulatedCell, UsageError
from pncb.results.flows import jains_index

CELL = {
    "radio": {"sample_rate": 1e6},
    "cell": {"frame_ms": 20, "mcs": "qpsk-1/2"},
    "relay": [{"name": "r1", "position": 620}],
    "ue": [{"name": "u1", "position": 900}],
}
PAIR = CELL | {"ue": [{"name": "u1", "position": 900}, {"name": "u2", "position": 850}]}
VOICE = {"ue": "u1", "model": "periodic", "bytes": 60, "interval_ms": 23}
PING = {"ue": "u1", "model": "ping", "interval_ms": 411}


def test_each_model_sends_what_it_should_and_its_packets_agree_with_its_row(tmp_path):
    (trace := tmp_path / "trace.csv").write_text("time_s,bytes\n0,100\n0.5,3000\n9,60\n")
    poisson = {"ue": "u1", "model": "poisson", "direction": "up", "bytes": np.int64(40)}
    traffic = [VOICE, poisson, PING, {"ue": "u1", "trace": trace, "direction": "down"}]
    cut = "a run of 3 s sends only 2 of the 3 packets of u1's trace, which lasts from 0 to 9 s"
    with SimulatedCell(CELL) as cell, pytest.warns(UserWarning, match=cut):
        totals, packets = cell.run(np.float32(3), traffic), cell.packets()
    rows = json.loads(json.dumps(totals))["flows"]
    assert [(row["model"], row["direction"]) for row in rows] == [
        *(("periodic", "down"), ("periodic", "up"), ("poisson", "up")),
        *(("ping", "both"), ("trace", "down")),
    ]
    down, up, random, _, traced = packets
    assert np.diff(down.sent_s) == pytest.approx(0.023, abs=1e-5)
    assert rows[0]["bps"] == pytest.approx(8 * 60 / 0.023, rel=0.02)
    assert abs(len(up) - 3 / 0.023) < 1.5
    gaps = np.diff(random.sent_s)
    assert (gaps.mean(), gaps.std()) == pytest.approx((0.02, 0.02), rel=0.25)
    assert traced.bytes.tolist() == [100, 3000]
    assert np.diff(traced.sent_s) == pytest.approx(0.5, abs=1e-5)
    for row, own in zip(rows, packets, strict=True):
        delays_ms = own.delay_ms[~np.isnan(own.delay_ms)]
        assert (len(own), len(delays_ms), row["lost"]) == (row["sent"], row["delivered"], 0)
        median_ms = np.quantile(delays_ms, 0.5, method="inverted_cdf")
        assert row["delay_ms"]["median"] == pytest.approx(median_ms, rel=0.015)
        assert row["delay_ms"]["max"] == pytest.approx(delays_ms.max(), abs=0.01)
        assert delays_ms.min() > 37  # Crossing the relay takes two frames, less a frame's head.
    assert totals["fairness"] is None


def test_the_cell_files_traffic_is_the_default_and_a_seed_repeats_it():
    def delays(seed, *traffic):
        tables = CELL | {"traffic": [{"ue": "u1", "model": "poisson"}]}
        with SimulatedCell(tables, [f"air.seed={seed}"]) as cell:
            cell.run(0.6, *traffic, warm_up_seconds=1)
            return [own.sent_s.round(4).tolist() for own in cell.packets()]

    assert delays(1) == delays(1, [{"ue": "u1", "model": "poisson"}]) != delays(2)
    assert delays(1, "none") == []


def test_the_last_call_saves_a_ping_most_of_a_frame():
    def median_ms(lead_ms):
        with SimulatedCell(CELL, [f"cell.lead_ms={lead_ms}"]) as cell:
            return cell.run(4, [PING])["flows"][0]["delay_ms"]["median"]

    assert 10 < median_ms(40) - median_ms(3) < 25


def test_control_messages_take_time():
    def first_plan_seconds(delay_ms):
        with SimulatedCell(CELL, [f"air.control_delay_ms={delay_ms}"]) as cell:
            next(cell.events("plan"))
            return cell.status()["air_seconds"]

    # Reports, then the plan, then its acknowledgement.
    assert first_plan_seconds(200) - first_plan_seconds(1) >= 0.5


def test_shares_of_the_air_and_fairness():
    with SimulatedCell(PAIR) as cell:
        both = cell.run(1)
        assert [ue["air_share"] for ue in both["ues"]] == [0.5, 0.5]
        assert both["fairness"] > 0.99
        alone = cell.run(0.4, [{"ue": "u2"}])
        assert [ue["air_share"] for ue in alone["ues"]] == [0, 1]
        assert (alone["fairness"], alone["ues"][0]["longest_gap_s"]) == (1, 0)
        cell.plan("u1", ma_mcs="bpsk-1/3", bc_mcs="bpsk-1/3")
        uneven = cell.run(1)
    goodputs = [ue["down_bps"] + ue["up_bps"] for ue in uneven["ues"]]
    assert uneven["fairness"] == pytest.approx(jains_index(goodputs), abs=0.002)
    assert uneven["fairness"] < 0.9
    assert jains_index([1, 0, 0, 0]) == 0.25


def test_an_outage_shows_as_a_gap_and_as_loss_but_a_slow_flow_does_not():
    slow = VOICE | {"interval_ms": 700}
    with SimulatedCell(CELL) as cell:
        assert 0.04 <= cell.run(2, [slow])["ues"][0]["longest_gap_s"] < 0.2
        assert cell.run(0.5)["ues"][0]["longest_gap_s"] == 0.02
        cell.run(0.1, [VOICE])
        cell.loss(1)
        totals = cell.run(2, [VOICE], warm_up_seconds=0)
    assert totals["ues"][0]["longest_gap_s"] == pytest.approx(2, abs=0.1)
    for row in totals["flows"]:
        assert (row["delivered"], row["loss"], row["delay_ms"]["median"]) == (0, 1, None)
        assert row["lost"] == pytest.approx(row["sent"] / 2, abs=3)


def test_more_than_the_link_carries_is_dropped_and_gone_by_the_next_run():
    flood = VOICE | {"direction": "up", "bytes": 1000, "interval_ms": 1}
    with SimulatedCell(CELL) as cell:
        (row,) = cell.run(2, [flood])["flows"]
        assert row["loss"] > 0.5
        assert row["bps"] > 2e5
        # None of the warm-up's drops counts.
        assert row["sent"] == len(cell.packets()[0]) == pytest.approx(2000, abs=1)
        assert cell.run(0.2, "none")["ues"][0]["longest_gap_s"] == 0
        assert cell.status("u1")["links"]["basestation"]["queued_bytes"] == 0


def test_a_flow_to_a_ue_that_is_off_keeps_its_row():
    with SimulatedCell(PAIR) as cell:
        cell.stop("u2")
        totals = cell.run(0.2, [{"ue": "u2", "direction": "down"}, {"ue": "u1"}])
    assert [row["bps"] and row["bps"] > 0 for row in totals["flows"]] == [None, True, True]
    assert totals["fairness"] is None


@pytest.mark.parametrize(
    ("flow", "cause"),
    [
        ({"ue": "u2"}, r"traffic\[1\].ue: no UE is 'u2'"),
        ({"ue": "r1"}, "no UE is 'r1'"),
        ({"model": "ping"}, "needs `ue`"),
        ({"ue": "u1", "model": "voice"}, "choose from .*periodic"),
        ({"ue": "u1", "intervall_ms": 3}, "interval_ms"),
        ({"ue": "u1", "interval_ms": 3}, "a saturated flow has none"),
        (VOICE | {"bytes": 5}, "bytes"),
        (VOICE | {"bytes": 1500, "interval_ms": 0.05}, "in seconds"),
        (PING | {"direction": "down"}, "starts at the UE"),
        ({"ue": "u1", "model": "trace"}, "needs `trace`"),
        ({"ue": "u1", "trace": "absent.csv"}, "absent.csv: No such file"),
    ],
)
def test_a_bad_flow_is_named_before_anything_runs(flow, cause):
    with SimulatedCell(CELL) as cell:
        with pytest.raises(UsageError, match=cause) as refusal:
            cell.run(1, [VOICE, flow])
        assert "\n" not in str(refusal.value)
        assert cell.status()["air_seconds"] == 0


@pytest.mark.parametrize("command", ["compare", "demo", "load"])
def test_a_command_says_that_it_cuts_a_trace_before_it_starts(command, tmp_path, capsys):
    (tmp_path / "late.csv").write_text("time_s,bytes\n120.5,100\n")
    (cell_file := tmp_path / "cell.toml").write_text(
        '[[relay]]\nname = "r1"\nposition = 620\n[[ue]]\nname = "u1"\nposition = 900\n'
        '[[traffic]]\nue = "u1"\ntrace = "late.csv"\n'
    )
    # A file where a folder must be ends each command early.
    blocked = f"--set=cell.run_dir={cell_file}" if command == "load" else f"--out={cell_file}"
    assert main([command, f"--config={cell_file}", "--seconds=2", blocked]) == 2
    assert "a run of 2 s sends only 0 of the 1 packets" in capsys.readouterr().err
