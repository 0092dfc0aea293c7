import argparse
import json
import re

import pytest

from common.config.load import load_tables
from pncb.compare import run
from pncb.plan.options import load_network
from pncb.results.runner import run_tasks
from pncb.study import command
from pncb.study.runner import study_tasks

#: A change in every table of the cell file.
CHANGES = [
    *("cell.strategy=direct", "cell.mcs=qpsk-1/2", "cell.code=ldpc", "cell.stages=sic"),
    *("cell.outage_snr_db=12", "cell.frame_ms=40", "cell.block_bytes=200", "cell.selection=best"),
    *("model.noise_dbm=-101", "radio.sample_rate=5e5", "basestation.power_dbm=43"),
    *("air.fading=rayleigh", "air.delay_spread_ns=300", "air.seed=5", "air.radios=b210"),
    *("air.shadowing_db=3", "air.clock=realtime", "log.frames=true", "radio.tx_gain_db=-9"),
    'relay=[{name="a", position=500, power_dbm=27}]',
    'ue=[{name="b", position=700, power_dbm=20, ma_mcs="bpsk-1/2"}]',
]
FLAGS = {
    "error-rate": ["--snr-db=6", "--gap-db=3"],
    "goodput": ["--seconds=0.2", "--cases=both"],
    "scheduling": ["--seconds=0.2", "--ues=2", "--doppler-hz=5", "--strategies=pnc-b"],
    "mobility": ["--seconds=0.2"],
    "multi-cell": ["--seconds=0.2", "--strategies=pnc-b", "--remedies=cut", "--trials=20"],
}


def prepare(name, overrides):
    command.add_arguments(parser := argparse.ArgumentParser())
    words = [name, "--trials=2", *FLAGS.get(name, ()), *(f"--set={text}" for text in overrides)]
    args = parser.parse_args(words)
    return command._prepare(name, *load_network(args), args)


def test_the_record_says_what_ran_and_the_rest_is_named(capsys):
    *_, record = prepare(
        "sensitivity", ["cell.mcs=qpsk-1/2", "air.fading=rayleigh", "cell.code=ldpc"]
    )
    cell, air = record["config"]["cell"], record["config"]["air"]
    assert (cell["mcs"], cell["code"], air["fading"]) == ("bpsk-1/3", "ldpc", "none")
    assert record["unused"] == ["cell.mcs", "air.fading"]
    assert "cell.mcs, air.fading" in capsys.readouterr().err


@pytest.mark.parametrize("name", command.STUDIES)
def test_the_recorded_settings_alone_give_the_same_result(name, monkeypatch):
    def result(module, settings):
        tasks = study_tasks(module, settings)
        (row,) = run_tasks([tasks[len(tasks) // 2]], None)
        row = {key: value for key, value in row.items() if not re.search("load|slow", key)}
        return json.dumps([len(tasks), row])

    monkeypatch.setattr(run, "_ATTACH_SECONDS", 0.3)
    monkeypatch.setattr("pncb.study.multi_cell._WARM_UP_SECONDS", 0.6)
    monkeypatch.setattr(run, "_SETTLE_SECONDS", 0.05)
    monkeypatch.setattr("pncb.study.scheduling.WARM_UP_SECONDS", 0.05)
    monkeypatch.setitem(run.WARM_UP_SECONDS, "rayleigh", 0.05)
    module, settings, record = prepare(name, CHANGES)
    recorded = load_tables(record["config"])
    monkeypatch.setattr("pncb.plan.options.load_config", lambda *_: recorded)
    assert record["unused"]
    assert result(*prepare(name, [])[:2]) == result(module, settings)


@pytest.mark.parametrize("profile", ["eva", "tdl-c"])
def test_goodput_takes_a_profile_in_every_case(profile, monkeypatch):
    monkeypatch.setitem(FLAGS, "goodput", ["--distance-m=900", "--cases", "fading"])
    module, settings, record = prepare("goodput", [f"air.profile={profile}"])
    airs = {task.config.air for task in study_tasks(module, settings)}
    assert {(air.profile, air.fading) for air in airs} == {(profile, "rayleigh")}
    assert (record["unused"], record["config"]["air"]["profile"]) == ([], profile)
