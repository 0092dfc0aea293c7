"""A cell started as the README says, by the installed commands."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

PATIENCE_SECONDS = 120
COMMAND_LINES = {
    "basestation": "pncb-basestation",
    "r1": "pncb-relayd --name r1",
    "u1": "pncb-ue --name u1",
    "air": "pncb air",
}


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < deadline, "the cell never got there"
        time.sleep(0.02)


def log_of(folder, name):
    *whole_lines, _ = (folder / f"{name}.jsonl").read_text().split("\n")
    return [json.loads(line) for line in whole_lines]


@contextmanager
def started(folder, name):
    """One process of the folder's cell.toml, which logs to NAME.jsonl."""
    program, *words = COMMAND_LINES[name].split()
    words = [Path(sys.executable).with_name(program), *words, "--config", "cell.toml"]
    with (folder / f"{name}.jsonl").open("w") as log:
        process = subprocess.Popen(words, cwd=folder, stdout=log)
    try:
        wait_until(lambda: log_of(folder, name) or process.poll() is not None)
        assert process.poll() is None, f"{name} did not start"
        yield process
    finally:
        process.kill()
        process.wait()
