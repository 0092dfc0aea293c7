import subprocess
import sys
from importlib.util import find_spec

import pytest

from tests.lab import OFFLINE, ROOT, require, works
from tests.soft_usrp import ENVIRONMENT, PYTHON, uhd_python

CELL = """
cell.run_dir = "run"
radio = { driver = "uhd", frequency = 915e6, args = "type=pncb_soft,addr=nowhere" }
"""


def start_daemon(folder, python=sys.executable, *variables):
    require(works(*OFFLINE, "true"), "this needs root, or user namespaces, for `unshare`")
    (folder / "cell.toml").write_text(CELL)
    command = [python, "-m", "basestation", "--config", folder / "cell.toml"]
    run = subprocess.run(
        [*OFFLINE, "env", *variables, *command],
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


@pytest.mark.uhd
def test_a_uhd_built_for_another_numpy_is_refused_before_it_can_crash(tmp_path_factory):
    python = uhd_python()
    own = subprocess.check_output([*python, "-c", "import numpy; print(numpy.__version__)"])
    if not own.startswith(b"1."):
        pytest.skip("this needs a uhd that was built for numpy 1")
    line = start_daemon(tmp_path_factory.mktemp("b"), PYTHON, f"PYTHONPATH={ENVIRONMENT}/newest")
    assert "not built for numpy 2." in line
