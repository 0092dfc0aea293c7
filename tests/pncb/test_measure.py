"""Error rates from a script, and from the study."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from common.config.load import load_config
from common.errors import UsageError
from common.fec.mcs import parse_mcs
from common.notices import SettingWarning
from common.phy.waveform import Shape
from pncb.cli import main
from pncb.experiment.trials import Impairments, Trials
from pncb.measure import error_rates
from pncb.study import error_rate
from pncb.study.study import StudySettings

ROOT = Path(__file__).parents[2]


def point(snr_db, *settings, bursts=40, blocks=1, **arguments):
    (row,) = error_rates(
        [snr_db], None, settings, bursts=bursts, blocks_per_burst=blocks, **arguments
    )
    return row


def test_overrides_that_no_burst_uses_are_named():
    used = ["air.seed=2", "cell.mcs=64qam-1/2", "cell.strategy=four-slot"]
    with pytest.warns(SettingWarning) as caught:
        point(20, *used, "cell.selection=best", "air.shadowing_db=4", bursts=1)
    assert [str(warning.message) for warning in caught] == [
        "unused here, so ignored: cell.selection, air.shadowing_db"
    ]


def test_the_virtual_air_gives_what_a_plain_collision_gives():
    trials = Trials(Shape.of(parse_mcs("qpsk-1/2"), 4, 500), Impairments(200, 3))
    rng = np.random.default_rng(1)
    outcomes = [trials.receive(trials.send(rng, 2.7, None)).outcomes for _ in range(200)]
    plain = np.mean(np.array(outcomes) != "single")
    assert 0.2 < plain < 0.8
    assert point(2.7, bursts=200, blocks=4)["bler"] == pytest.approx(plain, abs=0.08)


@pytest.mark.parametrize("gap_db", [None, 10])
def test_a_failed_block_is_scored_by_its_guess_and_a_missed_one_by_chance(gap_db):
    missed, edge, clean = error_rates([12, -40, 2], gap_db=gap_db, bursts=20, blocks_per_burst=1)
    assert (missed["bler"], missed["ber"]) == (1, pytest.approx(0.5, abs=0.02))
    assert edge["bler"] > 0.5
    assert 0 < edge["ber_low"] < edge["ber"] < edge["ber_high"] < 0.02
    assert clean["bler"] == clean["ber"] == 0 < clean["ber_high"] < edge["ber_high"]


def test_flat_rayleigh_fading_loses_the_bursts_that_theory_says():
    row = point(10, "air.fading=rayleigh", "air.doppler_hz=0", bursts=150, blocks=2)
    outage = 1 - np.exp(-(10 ** ((2.7 - 10) / 10)))  # Below the waterfall's middle.
    assert row["bler_low"] < outage < row["bler_high"] < 2 * outage
    # A fade takes whole bursts, so counting bits as trials would give an interval of about 2%.
    assert row["ber_high"] > 1.5 * row["ber"]


def test_doppler_stages_and_seed_take_effect():
    fading = ("air.fading=rayleigh", "air.delay_spread_ns=400")
    slow, fast = (point(20, *fading, f"air.doppler_hz={hz}", bursts=6, blocks=6) for hz in (0, 500))
    assert slow["bler"] < fast["bler"]
    alone, every = (
        point(7, "cell.stages=xor_cd", gap_db=0, bursts=15),
        point(7, gap_db=0, bursts=15),
    )
    assert every["bler"] < alone["bler"]
    assert "by_sic" in every.keys() - alone.keys()
    assert point(2, bursts=5) == point(2, bursts=5) != point(2, "air.seed=2", bursts=5)


def test_a_point_and_its_intervals_are_the_same_alone_in_a_curve_and_in_the_study(monkeypatch):
    curve = error_rates([1, 3, 9], bursts=12, blocks_per_burst=1)
    assert 0 < curve[1]["block_errors"] < 10
    assert [point(snr_db, bursts=12) for snr_db in (3, 9)] == curve[1:]
    monkeypatch.setattr(error_rate, "_BATCH", 5)
    flags = {"lone": True, "snr_db": [3.0, 9.0], "blocks_per_burst": 1}
    settings = error_rate.resolve(StudySettings(load_config(None), None, 1, 12, flags))
    results = [t | error_rate.measure(settings, t, None) for t in error_rate.tasks(settings)]
    assert error_rate.tabulate(settings, results) == {"error-rate": curve[1:]}


def test_numpy_arguments_give_the_same_json():
    plain = error_rates([5, 6], gap_db=6, bursts=2, blocks_per_burst=1)
    numbers = {"gap_db": np.int64(6), "bursts": np.uint8(2), "blocks_per_burst": np.int8(1)}
    assert json.dumps(error_rates(np.float32([5, 6]), **numbers)) == json.dumps(plain)


def traced_cell(path, between, **ue):
    return {
        "relay": [{"name": "r1", "position": 450}, {"name": "r2", "position": 620}],
        "ue": [{"name": "u1", "position": 900, **ue}, {"name": "u2", "position": 800}],
        "air": {"link": [{"between": between, "trace": path}]},
    }


@pytest.mark.parametrize(
    ("between", "ue", "strong_at"),
    [
        (["u1", "r1"], {}, "start"),
        (["u1", "r1"], {}, "end"),
        (["u1", "r2"], {"relay": "r2"}, "start"),
        (["r2", "u2"], {}, "start"),
    ],
)
def test_a_long_trace_is_used_whole_on_whichever_hop_has_it(tmp_path, between, ue, strong_at):
    gain = np.where(np.arange(60) < 15, 1, 0.01)[:: 1 if strong_at == "start" else -1]
    np.savez(tmp_path / "t.npz", time_s=10 * np.arange(60), delay_s=[0], gain=gain[:, None])
    cell = traced_cell(tmp_path / "t.npz", between, **ue)
    (row,) = error_rates([10], cell, bursts=80, blocks_per_burst=1)
    assert row["bler"] == pytest.approx(0.75, abs=0.13)


def test_a_trace_or_an_interferer_that_no_burst_meets_is_named(tmp_path):
    np.savez(tmp_path / "t.npz", time_s=[0], delay_s=[0], gain=[[1]])
    cell = traced_cell(tmp_path / "t.npz", ["basestation", "r2"])
    cell["air"]["interferer"] = [{"inr_db": 10, "at": ["u1"]}]
    with pytest.warns(RuntimeWarning) as alone:
        error_rates([-20], cell, bursts=10, blocks_per_burst=1)
    assert [str(note.message) for note in alone] == [
        f"the trace {tmp_path}/t.npz is not used: the bursts go from u1 to r2",
        "the interferer at u1 is not used: the bursts go from u1 to r2",
    ]
    with pytest.warns(RuntimeWarning, match="interferer .* u1 and basestation to r2") as colliding:
        error_rates([-20], cell, bursts=10, blocks_per_burst=1, gap_db=0)
    assert len(colliding) == 1


def test_the_waterfall_is_found():
    rows = error_rates(config={"cell": {"mcs": "16qam-1/2"}}, bursts=5, blocks_per_burst=1)
    assert (rows[0]["bler"], rows[-1]["bler"]) == (1, 0)
    assert rows[-1]["snr_db"] - rows[0]["snr_db"] <= 10


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"snrs_db": [float("nan")]}, "an SNR"),
        ({"snrs_db": 5}, "list of numbers"),
        ({"bursts": 0}, "above zero"),
        ({"blocks_per_burst": 1000}, "cell.frame_ms"),
        ({"gap_db": float("inf")}, "a gap"),
        ({"gap_db": [0, 6]}, "gap_db is a number"),
        ({"gap_db": 0, "overrides": ["cell.strategy=four-slot", "cell.mcs=64qam-1/2"]}, "16qam"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(UsageError, match=cause):
        error_rates(**arguments)


def test_the_study_runs_a_plug_in_in_its_workers_and_records_what_it_used(tmp_path):
    plugin = ROOT / "examples/plugins/exact_xor.py"
    settings = [f"--set=cell.plugins={plugin}", "--set=cell.stages=exact_xor"]
    flags = ["--snr-db", "-5", "15", "--gap-db=6", "--blocks-per-burst=1", "--trials=3"]
    assert main(["study", "error-rate", f"--out={tmp_path}", "--workers=1", *flags, *settings]) == 0
    rows = csv.DictReader((tmp_path / "error-rate.csv").read_text().splitlines())
    assert [(row["bler"], row["by_exact_xor"]) for row in rows] == [("1", "0"), ("0", "3")]
    record = json.loads((tmp_path / "error-rate.json").read_text())
    cell = record["config"]["cell"]
    assert (cell["mcs"], cell["code"]) == ("qpsk-1/2", "convolutional")
    assert record["options"]["curves"] == [{"gap_db": 6, "snr_db": [-5, 15]}]
    assert list(record["plugins"]) == [str(plugin)]
