"""A setting is used or named, whether it came from a file, a flag or Python."""

import pickle
import subprocess
import sys
import warnings

import numpy as np
import pytest

from common.config.load import load_config, to_toml
from common.config.uses import process, unused_overrides
from common.errors import UsageError, exit_status
from common.notices import SettingWarning
from pncb.cli import main
from pncb.client import Cell, SimulatedCell
from pncb.demo.network import with_tuns
from pncb.experiment.settings import config_loader
from tests.lab import ROOT

NODES = {"relay": [{"name": "r1", "position": 620}], "ue": [{"name": "u1", "position": 900}]}


def said(settings, *overrides):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        config_loader(settings, overrides)(None)
    assert all(warning.filename == __file__ for warning in caught)
    return [str(warning.message) for warning in caught]


@pytest.fixture
def still(tmp_path):
    path = tmp_path / "still.toml"
    path.write_text('[air]\ndoppler_hz = 300\n[[ue]]\nname = "u1"\nposition = 900\n')
    return path


@pytest.mark.parametrize(
    ("key", "value", "switch"),
    [
        ("air.doppler_hz", 300, "air.fading=rayleigh"),
        ("air.rician_k_db", 6, "air.profile=eva"),
        ("air.shadowing_distance_m", 20, "air.shadowing_db=4"),
        ("air.phase_noise_bandwidth_hz", 1e4, "air.radios=b210"),
        ("air.turn_on_us", 50, "air.turn_on_deg=5"),
        ("link.encrypt", "false", "control.keys_dir=keys"),
    ],
)
def test_a_detail_of_what_is_switched_off_is_named_once(key, value, switch):
    table, name = key.split(".")
    in_file = NODES | {table: {name: value}}
    for (note,) in said(in_file), said(NODES, f"{key}={value}"), said(in_file, f"{key}={value}"):
        assert note.startswith("unused without")
        assert note.endswith(key)
    assert said(in_file, switch) == []


def test_tables_inside_lists_are_looked_into():
    ue = {"name": "u1", "position": 900, "radio": {"args": "type=b200"}}
    notes = said({"ue": [ue], "air": {"interferer": [{"inr_db": 3, "burst_ms": 5}]}})
    assert [note.split()[-1] for note in notes] == ["air.interferer.0.burst_ms", "ue.u1.radio.args"]


@pytest.mark.parametrize(
    ("override", "unit"),
    [
        ("air.delay_spread_ns=300e-9", "nanoseconds"),
        ("air.delay_spread_ns=0.3", "nanoseconds"),
        ("cell.guard_us=32e-6", "microseconds"),
        ("radio.frequency=2.4e6", "Hz"),
        ("cell.max_range_m=2", "metres"),
        ("ue.u1.power_dbm=200", "dBm"),
        ("model.noise_dbm=-174", "whole band"),
        ("ue.u1.oscillator_ppm=-2e-6", "per million"),
        ("ue.u1.position=0.9", "kilometres"),
    ],
)
def test_an_implausible_unit_is_named(override, unit):
    (note,) = said({"ue": NODES["ue"]}, override)
    assert unit in note


@pytest.mark.parametrize("override", ["radio.frequency=915", "radio.sample_rate=5"])
def test_a_refusal_names_the_unit_that_the_key_does_not(override):
    with pytest.raises(UsageError, match="in Hz"):
        load_config(None, [override])


def test_the_examples_and_what_we_write_raise_no_doubt(tmp_path):
    for path in (ROOT / "examples").glob("*.toml"):
        (tmp_path / "written.toml").write_text(to_toml(load_config(path)))
        assert said(path) == said(tmp_path / "written.toml") == [], path


def test_a_file_may_hold_settings_for_others_but_an_override_may_not():
    assert said(NODES | {"air": {"clock": "realtime"}}, "air.control_delay_ms=5") == []
    with pytest.warns(SettingWarning, match=r"ignored: air\.clock$"):
        SimulatedCell(NODES, ["air.clock=realtime", "radio.sample_rate=1e6"]).close()
    with pytest.warns(SettingWarning, match=r"ignored: air\.burst_loss$"):
        Cell(NODES, np.array(["air.burst_loss=0.1", "cell.frame_ms=20"])).close()


def test_a_worker_repeats_no_doubt_about_the_config_that_it_gets(still):
    with pytest.warns(SettingWarning):
        config = load_config(still, ["cell.guard_us=0.03"])
    assert said(pickle.loads(pickle.dumps(config))) == []
    assert len(said(config, "air.turn_on_us=9")) == 1


@pytest.mark.parametrize("overrides", ["air.seed=2", {"air.seed": 2}, [2], None])
def test_overrides_are_a_list_of_text(overrides):
    with pytest.raises(UsageError, match="overrides are a list"):
        config_loader(NODES, overrides)


def test_a_command_says_it_once_and_its_children_not_again(still, capfd):
    child = f"from common.config.load import load_config; load_config({str(still)!r})"

    def run():
        assert load_config(still) == load_config(still)
        return subprocess.call([sys.executable, "-c", child], cwd=ROOT)

    assert exit_status("pncb x", run) == 0
    note = "pncb x: unused without air.fading, so ignored: air.doppler_hz\n"
    assert capfd.readouterr().err == note


def test_the_air_names_what_it_does_not_use(still, capsys):
    flags = ["air.doppler_hz=9", "air.seed=2", "cell.mcs=qpsk-1/2", "air.control_delay_ms=5"]
    assert main(["air", "--check", f"--config={still}", *(f"--set={f}" for f in flags)]) == 0
    assert capsys.readouterr().err.splitlines()[:-1] == [
        "pncb air: unused here, so ignored: air.doppler_hz, cell.mcs, air.control_delay_ms"
    ]


@pytest.mark.parametrize(
    ("override", "users"),
    [
        ("cell.frame_ms=20", "basestation r1 u1 air"),
        ("air.clock=realtime", "basestation r1 u1 air"),
        ("air.seed=2", "air"),
        ("cell.strategy=direct", "basestation"),
        ("cell.stages=sic", "r1"),
        ("ue.u1.position=800", "basestation air"),
        ("ue.u1.priority=5", "u1"),
        ('traffic=[{ue="u1"}]', ""),
    ],
)
def test_each_process_knows_what_it_uses(override, users):
    config = config_loader(NODES, [])(None)
    roles = {"basestation": "basestation", "r1": "relay", "u1": "ue", "air": "air"}
    uses = {name: process(config, name, role) for name, role in roles.items()}
    assert [name for name in roles if not unused_overrides([override], uses[name])] == users.split()


def test_the_demo_names_the_clock_that_ip_replaces():
    with pytest.warns(SettingWarning, match=r"air\.clock"):
        assert with_tuns(config_loader(NODES, [])(None)).air.clock == "realtime"


def test_a_slot_longer_than_its_frame_is_named():
    assert said(NODES, "cell.slot_ms=20") == ["cell.slot_ms is cut to cell.frame_ms, which is 10"]
    assert not said(NODES, "cell.slot_ms=20", "cell.frame_ms=20")
