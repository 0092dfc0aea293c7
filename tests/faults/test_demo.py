"""However `pncb demo` ends, it leaves no process behind, and no file that only seems whole."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.common.fake_cell import wait_for
from tests.lab import PATIENCE_SECONDS, ROOT

CELL = """
cell = { frame_ms = 40, strategy = "direct", run_dir = "run" }
radio.sample_rate = 5e5
ue = [{ name = "u1", position = [300, 0] }]
"""


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def started_pid(log):
    return next(json.loads(s)["pid"] for s in log.read_text().split("\n") if '"started"' in s)


@pytest.mark.parametrize(
    ("victim", "number", "status", "complaint"),
    [
        ("demo", signal.SIGINT, 1, "interrupted"),
        ("demo", signal.SIGKILL, -signal.SIGKILL, ""),
        ("u1", signal.SIGKILL, 1, "pncb demo: "),
    ],
)
def test_a_transfer_that_is_cut_short(tmp_path_factory, victim, number, status, complaint):
    out = tmp_path_factory.mktemp("cut")
    (out / "cell.toml").write_text(CELL)
    words = ["demo", "--config", out / "cell.toml", "--down", "/dev/zero", "--out", out]
    with subprocess.Popen(
        [sys.executable, "-m", "pncb", *words],
        cwd=ROOT,
        env=os.environ | {"TMPDIR": str(out)},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    ) as demo:
        try:
            partial = out / "received-down.part"
            wait_for(lambda: partial.exists() and partial.stat().st_size, PATIENCE_SECONDS)
            pids = {log.stem: started_pid(log) for log in out.glob("*.jsonl")}
            assert sum(map(is_running, pids.values())) == 3
            os.kill(pids.get(victim, demo.pid), number)
            said = demo.communicate(timeout=PATIENCE_SECONDS)[1]
        finally:
            demo.kill()
    assert demo.returncode == status
    assert complaint in said
    assert "Traceback" not in said
    assert not (out / "received-down").exists()
    wait_for(lambda: not any(map(is_running, pids.values())), PATIENCE_SECONDS)
