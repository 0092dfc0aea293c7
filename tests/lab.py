"""Runs the real daemons as a lab would: each a process, in a network namespace of its own."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import pytest

from common.config.load import load_config
from pncb.client import DataClient
from tests.common.fake_cell import FakeCell

ROOT = Path(__file__).parents[1]
PROGRAMS = {
    "air": ["pncb", "air"],
    "basestation": ["basestation"],
    "r1": ["relayd", "--name", "r1"],
    "u1": ["ue", "--name", "u1"],
}
NODES = ("basestation", "r1", "u1")
PATIENCE_SECONDS = 120
MESSAGE_BYTES = 30_000
#: Runs a command with no network at all.
OFFLINE = ["unshare", "--net", *(["--map-root-user"] if os.geteuid() else [])]
TUN_NEEDS = "TUN devices need root, iproute2 and access to /dev/net/tun"


def require(met, remedy):
    """Skip the test, unless this run must have everything."""
    __tracebackhide__ = True  # The summary then names the caller.
    if not met:
        (pytest.fail if os.environ.get("PNCB_REQUIRE_LAB_TESTS") else pytest.skip)(remedy)


def works(*command):
    return shutil.which(command[0]) and not subprocess.run(command, capture_output=True).returncode


@cache
def can_make_tuns():
    """In a named namespace. Root in a container may lack the device, or the right to either."""
    space = f"pncb-probe-{os.getpid()}"
    if not works("ip", "netns", "add", space):
        return False
    try:
        return works("ip", "-n", space, "tuntap", "add", "mode", "tun")
    finally:
        works("ip", "netns", "delete", space)


def python_on_loopback():
    """The start of a command line that has no network but a loopback of its own."""
    require(works(*OFFLINE, "ip", "link", "set", "lo", "up"), "this needs `unshare` and iproute2")
    return [*OFFLINE, "sh", "-c", 'ip link set lo up; exec "$@"', "-", sys.executable]


class Lab(FakeCell):
    def __init__(self, cell_file, *overrides):
        super().__init__()
        self.file.write_text(cell_file.replace("FOLDER", str(self.folder)))
        self.flags += [f"--set={item}" for item in overrides]
        self.config = load_config(self.file, overrides)

    def start(self, name, python=(sys.executable,)):
        with (self.folder / f"{name}.jsonl").open("ab") as log:
            process = subprocess.Popen(
                [*python, "-m", *PROGRAMS[name], *self.flags],
                cwd=ROOT,
                stdout=log,
                stderr=subprocess.PIPE,
                text=True,
            )
        self.enter_context(process)
        self.callback(process.kill)
        return process

    def exchange(self, down, up):
        """Carry a file each way at once, and return what arrived."""
        with (
            DataClient(self.config, "basestation", "u1") as base,
            DataClient(self.config, "u1", "basestation") as ue,
            ThreadPoolExecutor(4) as pool,
        ):
            jobs = [(_send, base, down), (_send, ue, up)]
            jobs += [(_receive, ue, len(down)), (_receive, base, len(up))]
            results = [job.result() for job in [pool.submit(*job) for job in jobs]]
            return tuple(results[2:])


def _send(client, file):
    for start in range(0, len(file), MESSAGE_BYTES):
        client.send(file[start : start + MESSAGE_BYTES], PATIENCE_SECONDS)


def _receive(client, size):
    return b"".join(client.receive(PATIENCE_SECONDS) for _ in range(0, size, MESSAGE_BYTES))
