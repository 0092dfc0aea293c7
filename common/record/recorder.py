"""The `record` command: the frame loop copies spans to memory, and another thread writes them."""

import threading
import time
from pathlib import Path
from typing import Any

import numpy as np

from c_kernels.native import Samples
from common.config.load import to_tables
from common.config.schema import Config
from common.control.commands import Record
from common.errors import UsageError
from common.host.logs import Log
from common.node.core import Annotation
from common.phy.numerology import numerology_of
from common.radio.interface import MAX_WINDOW_FRAMES, Window
from common.record.folder import check_folder
from common.record.sigmf import DATA_SUFFIX, META_SUFFIX, Capture, Mark, write_recording

_SAMPLE_BYTES = 8


class Recording:
    """One recording in memory. Making it and saving it may wait; `add` doesn't."""

    def __init__(self, config: Config, node: str, command: Record) -> None:
        if not config.record.dir:
            raise UsageError("set record.dir in the cell file: recordings go nowhere else")
        if command.failed and node not in [relay.name for relay in config.relay]:
            raise UsageError("only a relay has failed bursts to record")
        folder, name = Path(config.record.dir), command.name or time.strftime("%Y%m%dT%H%M%S")
        check_folder(folder)
        self.path = folder / f"{name}-{node}{META_SUFFIX}"
        if self.path.exists():
            raise UsageError(f"{self.path} exists already: choose another name")
        self.remaining = command.count
        self._config, self._node, self._failed_only = config, node, command.failed
        # Filled, so that the frame loop meets no page faults.
        self._samples = np.full(_capacity(config, folder, command.count), 0, np.complex64)
        folder.mkdir(parents=True, exist_ok=True)
        self._used = self._windows = self._frames = self._slots = 0
        self._captures: list[Capture] = []
        self._marks: list[Mark] = []

    def add(self, window: Window, samples: Samples, notes: list[Annotation]) -> bool:
        """False once the recording is complete or full."""
        failures = sum(note.failed for note in notes)
        if self._failed_only and not failures:
            return True
        if self._used + sum(stop - start for start, stop in window.spans) > len(self._samples):
            return False
        first = self._used
        for start, stop in window.spans:
            where = {"window": self._windows, "window_index": start}
            self._captures.append(Capture(self._used, window.origin + start, where))
            self._samples[self._used : self._used + stop - start] = samples[start:stop]
            self._used += stop - start
        for note in notes:
            start, stop = (_held_before(window, i) for i in (note.start, note.start + note.count))
            own = {"window": self._windows, "window_index": note.start, "failed": note.failed}
            self._marks.append(Mark(first + start, stop - start, note.fields | own))
        self._windows += 1
        # A window is a slot, unless its node is searching a whole frame for the beacon.
        config = self._config
        is_frame = any(stop - start >= config.frame_samples for start, stop in window.spans)
        self._slots += config.slots_per_frame if is_frame else 1
        frames, self._slots = divmod(self._slots, config.slots_per_counted_frame)
        self._frames += frames
        self.remaining = max(self.remaining - (failures if self._failed_only else frames), 0)
        return self.remaining > 0

    def save(self, log: Log) -> None:
        config, samples = self._config, self._samples[: self._used]
        if not self._used:
            log.warning("recording_failed", path=str(self.path), error="nothing was recorded")
            return
        fields = {"node": self._node, "settings": to_tables(config)}
        rates = (config.sample_rate, config.carrier_hz)
        try:
            write_recording(
                self.path,
                samples,
                *rates,
                fields,
                self._captures,
                self._marks,
                numerology_of(config),
            )
        except OSError as error:
            log.error("recording_failed", path=str(self.path), error=str(error))
        else:
            frames = self._windows if self._failed_only else self._frames
            log.always("recorded", path=str(self.path), frames=frames, short=self.remaining)


class Recorder:
    """At most one recording is taken or written at a time, which bounds the memory."""

    def __init__(self, log: Log) -> None:
        self.recording: Recording | None = None
        self._log = log
        self._writer: threading.Thread | None = None

    @property
    def busy(self) -> bool:
        return self.recording is not None or (self._writer is not None and self._writer.is_alive())

    def prepare(self, config: Config, node: str, command: Record) -> Recording | None:
        """Off the frame loop. None is the wish to end the recording that runs."""
        if not command.count:
            return None
        self._require_idle()
        return Recording(config, node, command)

    def begin(self, recording: Recording | None) -> dict[str, Any]:
        if recording is None:
            recording = self.recording
            self.finish()
        else:
            self._require_idle()
            self.recording = recording
        return {"path": str(recording.path) if recording else None}

    def finish(self) -> None:
        if self.recording:
            self._writer = threading.Thread(
                target=self.recording.save, args=(self._log,), daemon=True
            )
            self._writer.start()
            self.recording = None

    def close(self) -> None:
        self.finish()
        if self._writer:
            self._writer.join()

    def _require_idle(self) -> None:
        if self.busy:
            raise UsageError("a recording is under way: wait, or end it with `record 0`")


def _capacity(config: Config, folder: Path, frames: int) -> int:
    """In samples."""
    limits = config.record
    held_bytes = sum(file.lstat().st_size for file in folder.glob(f"*{DATA_SUFFIX}"))
    room = int(min(limits.max_file_mb * 1e6, limits.max_dir_mb * 1e6 - held_bytes)) // _SAMPLE_BYTES
    if room < config.frame_samples:
        raise UsageError(
            f"record.max_file_mb or record.max_dir_mb leaves no room for a frame in {folder}"
        )
    return min(room, frames * MAX_WINDOW_FRAMES * config.frame_samples)


def _held_before(window: Window, index: int) -> int:
    """How many of the window's recorded samples lie before `index`."""
    return sum(min(max(index, start), stop) - start for start, stop in window.spans)
