"""A small core and radio. Run as a module, they make a daemon: ROLE, then its usual arguments.

The marker file `stall` or `unplug` beside the cell file makes the radio block or vanish, and `late`
makes it call a burst late.
"""

import os
import sys
import time
from pathlib import Path

import common.runtime.lean  # noqa: F401

# isort: split
import numpy as np
from msgspec import Struct

from common.control import peers, server
from common.errors import RunError, UsageError
from common.events import Event
from common.node.core import Annotation, Outbox
from common.radio.interface import Burst, RadioEvent, Window
from common.runtime import daemon


class Note(Struct):
    number: int


class FakeCore:
    """Each frame it sends a burst and a note. Every third frame holds a failed burst."""

    def __init__(self, config, name):
        self.name, self.config, self.outbox = name, config, Outbox()
        self.frame = self.frames = self.slots_elapsed = 0
        self.links, self.heard, self.last_call = {}, {}, None

    @property
    def slot(self):
        return self.frame

    def cell_time(self, radio_time):
        return radio_time

    def listen(self, now):
        self.window = Window(now, ((10, 50), (100, 300)))
        return self.window

    def step(self, samples, seconds_until, pump):
        pump()
        self.frame += 1
        self.frames += 1
        self.outbox.bursts.append(Burst(self.window.end + 500, samples[:8]))
        others = self.config.nodes if self.name == "basestation" else ["basestation"]
        self.outbox.messages += [(other, Note(self.frame)) for other in others]
        self.outbox.events.append(Event("debug", "frame", {"snr_db": np.float32(3)}))

    def take_chores(self):
        return None

    def annotate(self):
        return [Annotation(120, 60, self.frame % 3 == 0, {"frame": self.frame})]

    def flush(self):
        self.outbox.events.append(Event("info", "gathered", {}))

    def on_message(self, sender, message):
        self.heard[sender] = message.number

    def reconfigure(self, config):
        if config.cell.selection == "best":
            raise UsageError("this core knows no best")
        self.config = config

    def status(self):
        return {
            "frames": self.frames,
            "air_seconds": self.frames / 100,
            "heard": self.heard,
            "strategy": self.config.cell.strategy,
            "stages": self.config.cell.stages,
            "plans": {ue.name: {"relay": ue.relay or "r1"} for ue in self.config.ue},
        }

    def reset_counters(self):
        self.frames = 0


class FakeRadio:
    """The real part of a sample is its time."""

    def __init__(self, wait=lambda: None):
        self.now, self.gains, self.wait = 0, (0.0, 0.0), wait
        self.sent, self.pending = [], []

    def receive(self, window, pause_at=None):
        if (fate := self.wait()) is not None:
            return fate
        self.now = window.origin + 50_000
        return np.arange(window.origin, window.end).astype(np.complex64)

    def transmit(self, burst):
        self.sent.append(burst.time)

    def seconds_until(self, time):
        return 0.002

    def events(self):
        events, self.pending = self.pending, []
        return events

    def set_gains(self, *gains):
        self.gains = tuple(
            old if new is None else min(new, 30.0)
            for old, new in zip(self.gains, gains, strict=True)
        )
        return self.gains

    def close(self):
        pass


def main():
    role, *argv = sys.argv[1:]
    folder = Path(argv[argv.index("--config") + 1]).parent

    def wait():
        time.sleep(0.02)
        while (folder / "stall").exists():
            (folder / "stalled").touch()
            time.sleep(0.02)
        if (folder / "unplug").exists():
            raise RunError("the radio is gone")
        if radio.sent and (folder / "late").exists():
            (folder / "late").unlink()
            radio.pending.append(RadioEvent("late", radio.sent[-1]))

    radio = FakeRadio(wait)
    peers.Message = Note
    server.STALL_SECONDS = float(os.environ.get("STALL_SECONDS", server.STALL_SECONDS))
    daemon.open_radio = lambda config, name: radio
    return daemon.run_daemon(role, FakeCore, argv)


if __name__ == "__main__":
    sys.exit(main())
