import subprocess
from pathlib import Path

import pytest

from tests.lab import ROOT
from tests.soft_usrp import uhd_python


@pytest.mark.uhd
def test_the_radio_on_the_real_binding(tmp_path, monkeypatch):
    python = uhd_python()
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    monkeypatch.delenv("HOME", raising=False)  # As under some supervisors.
    cases = Path(__file__).with_name("radio_cases.py")
    flags = ["-q", "--noconftest", "-p", "no:cacheprovider", "--basetemp", tmp_path / "cases"]
    command = [*python, "-m", "pytest", *flags, cases]
    run = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=300)
    assert run.returncode == 0, run.stdout + run.stderr
