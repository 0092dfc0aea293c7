"""Every released flag and Python call is still accepted, and means the same."""

import pkgutil
import runpy
import shutil

import numpy as np
import pytest

import pncb.client
from common.fec import decode, encode, rate_match
from pncb.air.collide import Arrival, collide
from pncb.air.medium import Medium
from tests.release.checks import (
    assert_flags_are_accepted,
    assert_takes_the_same_arguments,
    run_program,
)
from tests.release.pinned import DATA, changed_values, stored
from tests.release.pinned import pncb as run_pncb

COMMAND_LINES = stored("command-lines.json")
PYTHON = stored("python.json")


@pytest.mark.parametrize("command", COMMAND_LINES)
def test_a_commands_flags_are_accepted(command, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    assert_flags_are_accepted(monkeypatch, command, COMMAND_LINES[command])


@pytest.mark.parametrize("program", ["pncb", "pncb-basestation", "pncb-relayd", "pncb-ue"])
def test_a_program_gives_its_version(program, monkeypatch, capsys):
    with pytest.raises(SystemExit, match=r"^0$"):
        run_program(monkeypatch, [program, "--version"])
    assert capsys.readouterr().out.startswith(f"{program} ")


@pytest.mark.parametrize("daemon", ["basestation", "relayd --name r1", "ue --name u1"])
def test_a_daemon_takes_every_released_setting(daemon, monkeypatch, tmp_path):
    path = shutil.copy(DATA / "every-setting.toml", tmp_path)
    run_pncb("keygen", "--config", path)
    assert run_program(monkeypatch, [*f"pncb-{daemon}".split(), "--config", path, "--check"]) == 0


@pytest.mark.parametrize("name", PYTHON["signatures"])
def test_a_call_takes_the_same_arguments(name):
    assert_takes_the_same_arguments(name, PYTHON["signatures"][name])


def test_the_client_exports_the_same_names():
    assert set(pncb.client.__all__) >= set(PYTHON["client"])
    for name, base in PYTHON["exceptions"].items():
        assert issubclass(getattr(pncb.client, name), pkgutil.resolve_name(base))


@pytest.mark.parametrize("name", ["architecture", "kernels"])
def test_the_manuals_channel_code_example_runs(name):
    example = runpy.run_path(DATA / f"examples/{name}-1.py.txt")
    assert example["sent"].tolist() == PYTHON["sent"][name]
    bits, sent = example["bits"], example["sent"]
    assert (rate_match(encode(bits), len(sent)) == sent).all()
    assert (decode(1 - 2.0 * sent, len(bits)) == bits).all()


def test_the_manuals_collision_example_runs():
    samples = runpy.run_path(DATA / "examples/air-1.py.txt")["samples"]
    assert (samples.shape, samples.dtype) == ((5000,), np.complex64)
    assert np.var(samples) == pytest.approx(PYTHON["collision_power"], rel=0.05)


def test_an_arrivals_fields_mean_the_same():
    burst = 0.25 * np.exp(0.3j * np.arange(200))
    arrival = Arrival(burst, 70, delay_samples=10.5, frequency=1e-3, clock_ppm=50, taps=(0.8, 0.6j))
    samples = collide([arrival], 230, np.random.default_rng(1))
    # The noise may be drawn in another way, so it is far below the tolerance.
    np.testing.assert_allclose(samples, np.load(DATA / "collide.npy"), rtol=0, atol=3e-4)


def test_a_medium_gives_the_same_snrs(tmp_path):
    with pncb.client.Cell(DATA / "examples/cell.toml", [f"cell.run_dir={tmp_path}"]) as cell:
        medium = Medium(cell.config)
    medium.move("u1", (800, 100))
    medium.set_link("r2", "u1", 7)
    medium.advance_to(0.25)
    snrs = {link: medium.snr_db(*link.split()) for link in PYTHON["medium_snr_db"]}
    assert changed_values(PYTHON["medium_snr_db"], snrs) == []
    assert medium.seconds == pytest.approx(0.25)
