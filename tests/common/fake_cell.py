"""Runs fake daemons as processes."""

import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from common.config.load import load_config
from pncb.cli import main

ROLES = {"basestation": "basestation", "r1": "relay", "u1": "ue"}
CELL = """\
cell.run_dir = "run"
record.dir = "iq"
control = { keys_dir = "keys", allow = ["alice"] }
relay = [{ name = "r1" }, { name = "r2" }]
ue = [{ name = "u1" }]
"""


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return result


def free_address():
    """Three free ports in a row on loopback, below those that the system hands out."""
    for port in range(20000 + os.getpid() % 1000 * 10, 32000, 3):
        with suppress(OSError), ExitStack() as probes:
            for offset in range(3):
                probes.enter_context(socket.socket()).bind(("127.0.0.1", port + offset))
            return f"127.0.0.1:{port}"
    raise AssertionError("no free port")


class FakeCell(ExitStack):
    def __init__(self, *overrides):
        super().__init__()
        # pytest's own folders are too deep for socket paths.
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        self.file = self.folder / "cell.toml"
        self.file.write_text(CELL)
        self.flags = ["--config", str(self.file), *(f"--set={item}" for item in overrides)]
        self.config = load_config(self.file, overrides)

    def start(self, name, prefix=(), stdout=None, **environment):
        role = ROLES[name]
        command = [*prefix, sys.executable, "-m", "tests.common.fake_node", role, *self.flags]
        with (self.folder / f"{name}.jsonl").open("ab") as log:
            process = subprocess.Popen(
                command + ([] if role == "basestation" else ["--name", name]),
                cwd=Path(__file__).parents[2],
                stdout=stdout or log,
                stderr=subprocess.PIPE,
                env=os.environ | environment,
                text=True,
            )
        self.enter_context(process)
        self.callback(process.kill)
        return process

    def lines(self, name, event=None):
        whole = (self.folder / f"{name}.jsonl").read_text().split("\n")[:-1]
        return [line for line in map(json.loads, whole) if event in (None, line["event"])]

    def await_line(self, name, event):
        return wait_for(lambda: self.lines(name, event))[-1]

    def pncb(self, command, *words):
        return main([command, *self.flags, *words])
