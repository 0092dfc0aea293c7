import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest

from tests.lab import OFFLINE, ROOT
from tests.soft_usrp import require_system_abi, system_package

CELL = """
cell.run_dir = "run"
radio = { driver = "uhd", frequency = 915e6, args = "type=pncb_soft,addr=nowhere" }
"""


def start_daemon(folder):
    require_system_abi()
    (folder / "cell.toml").write_text(CELL)
    command = [sys.executable, "-m", "basestation", "--config", folder / "cell.toml"]
    run = subprocess.run(
        [*OFFLINE, "env", f"PYTHONPATH={folder}", *command],
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    (line,) = run.stderr.splitlines()
    assert run.returncode == 2
    assert "make install" in line
    return line


def test_a_daemon_without_uhd_names_the_fix(tmp_path_factory):
    if find_spec("uhd"):
        pytest.skip("this environment has uhd")
    assert "cannot import the uhd package" in start_daemon(tmp_path_factory.mktemp("a"))


def test_a_uhd_built_for_another_numpy_is_refused_before_it_can_crash(tmp_path_factory):
    folder = tmp_path_factory.mktemp("b")
    for name in ("uhd", "ruamel"):
        (folder / name).symlink_to(system_package(name))
    if np.__version__ < "2" or (system_package("numpy") / "_core" / "numeric.py").exists():
        pytest.skip("this needs numpy 2 here and numpy 1 on the system")
    assert f"not built for numpy {np.__version__}" in start_daemon(folder)
