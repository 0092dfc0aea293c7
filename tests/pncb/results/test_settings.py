"""Every command that takes --set uses a setting, or names it as unused."""

import argparse
import importlib
import signal
from contextlib import nullcontext
from pathlib import Path

import pytest

from common.config.load import load_config
from common.errors import UsageError
from pncb.cli import COMMANDS, main
from pncb.results.settings import NOT_SIMULATED, as_used, running_cell, unused_overrides

ROOT = Path(__file__).parents[3]
CELL = ROOT / "examples/cell.toml"
#: Each command's words; what it does after reading its settings, if that is slow; and a setting
#: that it has no use for, and one that it has.
CASES = {
    "demo": ("", "RunFolder", "air.doppler_hz=9", "air.seed=2"),
    "soak": ("", "RunFolder", "radio.rx_antenna=RX2", "cell.mcs=qpsk-1/2"),
    "compare": ("", "RunFolder", "cell.strategy=direct", "air.fading=rayleigh"),
    "sweep": ("", "RunFolder", "air.fading=rayleigh", "control.keys_dir=k"),
    "study": ("thresholds", "run_tasks", "cell.mcs=qpsk-1/2", "cell.code=ldpc"),
    "ctl": ("all status", "Remote", "cell.mcs=qpsk-1/2", "cell.run_dir=r"),
    "load": ("", "LiveTestbed", "air.burst_loss=0.1", "cell.run_dir=r"),
    "scope": ("", "print", "cell.strategy=direct", "cell.frame_ms=20"),
    "timeline": ("--out=t.json", "Remote", "cell.mcs=qpsk-1/2", "cell.run_dir=r"),
    "doctor": ("", "_examine", "air.seed=2", "radio.sample_rate=1e6"),
    "first-run": ("", "RunFolder", "cell.mcs=qpsk-1/2", "cell.run_dir=r"),
    "keygen": ("", "convert", "cell.frame_ms=20", "control.keys_dir=k"),
    "burst": (
        f"--node=ue --payload={CELL} --out=x",
        "lone_block",
        "cell.mcs=qpsk-1/2",
        "radio.frequency=1e9",
    ),
    "replay": (f"{CELL} --raw=ci8 --bytes=9", None, "cell.code=ldpc", "cell.stages=sic"),
    "locate": (
        " ".join(f"--{name}={ROOT}/examples/survey/{name}.csv" for name in ("receivers", "levels")),
        None,
        "model.noise_dbm=-100",
        "model.path_loss_exponent=3",
    ),
    "plan": (
        f"--relays={ROOT}/examples/relays.csv --users={ROOT}/examples/users.csv",
        None,
        "cell.selection=best",
        "model.noise_dbm=-100",
    ),
}


def stop(*_, **__):
    raise UsageError("that is far enough")


@pytest.mark.parametrize("name", CASES)
def test_a_command_names_what_it_does_not_use(name, tmp_path, monkeypatch, capsys):
    words, slow_part, unused, used = CASES[name]
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setattr("pncb.scope.command.serving", lambda *_: nullcontext())
    if slow_part:
        monkeypatch.setattr(f"{COMMANDS[name][0]}.{slow_part}", stop, raising=slow_part != "print")
    main([name, *words.split(), f"--config={CELL}", f"--set={unused}", f"--set={used}"])
    assert f"unused here, so ignored: {unused.partition('=')[0]}\n" in capsys.readouterr().err


def test_no_command_is_missing():
    """The air is one of the cell's processes, which all take the same settings."""
    for name in COMMANDS.keys() - CASES.keys() - {"air"}:
        importlib.import_module(COMMANDS[name][0]).add_arguments(
            parser := argparse.ArgumentParser()
        )
        assert "--set" not in parser.format_help()


def test_a_table_that_is_set_whole_is_looked_into():
    overrides = ['air={seed=2, clock="realtime"}', 'ue=[{name="a.b", position=9, priority=1}]']
    used = [*running_cell(load_config(None, overrides)), *NOT_SIMULATED]
    assert unused_overrides(overrides, used) == ["air.clock", "ue.a.b.priority"]


def test_a_record_keeps_only_what_was_used():
    config = load_config(CELL, ["ue.u1.power_dbm=3", "cell.mcs=qpsk-1/2", "air.seed=9"])
    tables = as_used(config, ["ue.*.power_dbm"], {"cell.mcs": "bpsk-1/3"})
    assert (tables["cell"]["mcs"], tables["air"]["seed"]) == ("bpsk-1/3", 1)
    assert tables["ue"][0]["power_dbm"] == 3
    assert "position" not in tables["ue"][0]
