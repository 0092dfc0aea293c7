"""Starts the air and every daemon of a cell as child processes, and never leaves one behind."""

import ctypes
import math
import os
import resource
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

import msgspec

from common.config.changes import edited
from common.config.load import to_toml
from common.config.schema import AIR, BASESTATION, Config
from common.errors import RunError, UsageError
from common.host.long_lines import last_event
from pncb.client import Cell
from pncb.demo.folder import CELL_FILE
from pncb.experiment.live_testbed import FROZEN_SECONDS, LiveTestbed
from pncb.experiment.runs import Runs, loaded_together, settle_together
from pncb.results.summary import Status
from pncb.traffic.flows import Traffic

_START_SECONDS = 120.0
_STOP_SECONDS = 5.0
_POLL_SECONDS = 0.05
_PRIORITY = 10
_PR_SET_PDEATHSIG = 1


class LocalCell:
    """A context manager. Each process logs to NAME.jsonl in `folder`."""

    def __init__(
        self, config: Config, folder: Path, neighbours: Sequence["LocalCell"] = ()
    ) -> None:
        """It starts and stops its `neighbours` too, and its air serves them."""
        self.config, self._folder = _prioritised(config), folder
        #: Every cell on its air. Its own comes first.
        self.cells = [self, *neighbours]
        #: The file that the processes read, which `pncb ctl` can read too.
        self.path = folder / CELL_FILE
        #: By the monotonic clock, when `stop` was first called.
        self.stopped_at = math.inf
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        with self._stack as stack:
            # The air starts last, so that no air time passes while the daemons load.
            for cell in reversed(self.cells):
                cell._start_daemons(stack)
            for cell in self.cells:
                cell._await_answers()
            if any(self.config.radio_of(name).driver != "uhd" for name in self.config.nodes):
                self.start(AIR)
                self._await_answers()
                for cell in self.cells[1:]:
                    cell._log(AIR).unlink(missing_ok=True)
                    cell._log(AIR).symlink_to(os.path.relpath(self._log(AIR), cell._folder))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def start(self, name: str) -> None:
        """Start one process, or start it again once it has ended."""
        if name in (AIR, BASESTATION):
            words = ["pncb", "air"] if name == AIR else ["basestation"]
        else:
            is_relay = any(relay.name == name for relay in self.config.relay)
            words = ["relayd" if is_relay else "ue", "--name", name]
        others = [f"--config={cell.path}" for cell in self.cells[1:] if name == AIR]
        mode = "ab" if name in self._processes else "wb"
        with self._log(name).open(mode) as log, (self._errors / name).open("wb") as errors:
            self._processes[name] = subprocess.Popen(
                [sys.executable, "-P", "-m", *words, "--config", str(self.path), *others],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=errors,
                start_new_session=True,  # Ctrl-C is for the parent, which stops them in order.
                preexec_fn=_end_with_parent if sys.platform == "linux" else None,
            )

    def process(self, name: str) -> "subprocess.Popen[bytes]":
        return self._processes[name]

    def check(self) -> None:
        """Raise if a process has ended, with what it said."""
        for neighbour in self.cells[1:]:
            neighbour.check()
        for name, process in self._processes.items():
            if (status := process.poll()) is not None:
                said = (self._errors / name).read_text(errors="replace").strip()
                error = UsageError if status == 2 else RunError
                who = f"{name} of cell {self.config.cell.id}" if self.config.cell.id else name
                raise error(f"{who} ended with status {status}" + (f": {said}" if said else ""))

    def watch(
        self,
        done: Callable[[Status], bool],
        until_seconds: float = math.inf,
        sleep: Callable[[float], object] = time.sleep,
    ) -> Status:
        return self._testbed.watch(done, until_seconds, sleep)

    def run_for(self, air_seconds: float) -> Status:
        return self.watch(lambda _: False, self.client.status()["air_seconds"] + air_seconds)

    def await_plans(self) -> Status:
        """Wait until the cell is up. A UE that is out of reach is left without a plan."""
        settle_together([(cell._runs, [ue.name for ue in cell.config.ue]) for cell in self.cells])
        return self.client.status()

    def load(self, traffic: Traffic = None, warm_up_seconds: float | None = None) -> None:
        """Start the traffic of `Cell.run` in every cell, and wait until it is fit to be counted. It
        lasts for as long as the processes."""
        self.load_each([traffic] * len(self.cells), warm_up_seconds)

    def load_each(self, traffics: Sequence[Traffic], warm_up_seconds: float | None = None) -> None:
        for cell in self.cells:
            cell._testbed.lease_seconds = None
        with loaded_together([cell._runs for cell in self.cells], traffics, warm_up_seconds):
            pass

    def begin_count(self) -> float:
        """Returns the monotonic clock's time."""
        air = [AIR] * (AIR in self._processes)
        return max(cell._runs.begin_count([*cell.config.nodes, *air]) for cell in self.cells)

    def stop(self) -> None:
        """The air goes last: without it, the daemons would count their last bursts as late."""
        self.stopped_at = min(self.stopped_at, time.monotonic())
        every = [process for cell in self.cells for process in cell._processes.values()]
        air = [process for name, process in self._processes.items() if name == AIR]
        try:
            for group in ([process for process in every if process not in air], air):
                for process in group:
                    process.terminate()
                deadline = time.monotonic() + _STOP_SECONDS
                for process in group:
                    with suppress(subprocess.TimeoutExpired):
                        process.wait(deadline - time.monotonic())
        finally:
            for process in every:
                process.kill()
                process.wait()

    def last_statuses(self) -> list[Status]:
        """Each daemon's last `stats` line, which it writes as it stops."""
        statuses = []
        for name in self.config.nodes:
            with self._log(name).open("rb") as log:
                last = last_event(log, "stats")
            if last is None:
                raise RunError(f"{self._log(name)} holds no totals: is the disk full?")
            statuses.append(msgspec.json.decode(last))
        return statuses

    def _start_daemons(self, stack: ExitStack) -> None:
        if not self.config.cell.run_dir:
            run_dir = stack.enter_context(tempfile.TemporaryDirectory(None, "pncb-", "/tmp"))
            self.config = edited(self.config, {"cell.run_dir": run_dir})
        self._errors = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self.path.write_text(to_toml(self.config))
        stack.callback(self.stop)
        for name in self.config.nodes:
            self.start(name)
        self.client = stack.enter_context(Cell(self.config, timeout=FROZEN_SECONDS))
        self._testbed = LiveTestbed(self.config, None, FROZEN_SECONDS, self.check)
        stack.callback(self._testbed.close)
        self._runs = Runs(self._testbed)

    def _log(self, name: str) -> Path:
        return self._folder / f"{name}.jsonl"

    def _await_answers(self) -> None:
        deadline = time.monotonic() + _START_SECONDS
        for name in self._processes:
            while b'"started"' not in self._log(name).read_bytes():
                self.check()
                if time.monotonic() > deadline:
                    raise RunError(f"{name} has not started after {_START_SECONDS:g} s")
                time.sleep(_POLL_SECONDS)


def _prioritised(config: Config) -> Config:
    """Processes that share a few cores meet their deadlines far more often in real time."""
    tables = {AIR: config.air.priority, BASESTATION: config.basestation.priority}
    tables |= {f"relay.{relay.name}": relay.priority for relay in config.relay}
    tables |= {f"ue.{ue.name}": ue.priority for ue in config.ue}
    allowed = os.geteuid() == 0 or resource.getrlimit(resource.RLIMIT_RTPRIO)[0] >= _PRIORITY
    if config.air.clock != "realtime" or any(tables.values()) or not allowed:
        return config
    return edited(config, {f"{table}.priority": _PRIORITY for table in tables})


def _end_with_parent() -> None:
    """Even if the parent is killed outright."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
