"""The folder that `--out` names. It holds one run, and a refused command leaves it as it was."""

import fcntl
import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import Self

from common.errors import UsageError

_ASIDE = ".pncb-earlier-run"


class RunFolder:
    """A context manager, which keeps every other run out. UsageError inside it calls `undo`."""

    def __init__(self, path: Path) -> None:
        self.path, self._aside = path, path / _ASIDE
        self._claimed: set[str] = set()
        self._made: list[Path] = []

    def __enter__(self) -> Self:
        try:
            self._made = list(takewhile(lambda p: not p.exists(), (self.path, *self.path.parents)))
            self.path.mkdir(parents=True, exist_ok=True)
            # The lock is on the folder itself, so no way of ending leaves one behind.
            self._lock = os.open(self.path, os.O_RDONLY)
        except OSError as error:
            raise UsageError(f"--out {self.path}: {error.strerror}") from None
        if refusal := self._why_not():
            os.close(self._lock)
            raise UsageError(f"--out {self.path}: {refusal}")
        shutil.rmtree(self._aside, ignore_errors=True)  # From a run that was killed as it began.
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        try:
            if isinstance(error, UsageError):
                self.undo()
            self.commit()
        finally:
            os.close(self._lock)

    def claim(self, names: Iterable[str]) -> None:
        """Set aside the files of these names: an earlier run's, and those that this one writes."""
        for name in set(names) - self._claimed:
            if (self.path / name).is_dir():
                raise UsageError(f"--out {self.path}: {name} is a folder, where a file must go")
            if os.path.lexists(self.path / name):
                self._aside.mkdir(exist_ok=True)
                (self.path / name).rename(self._aside / name)
            self._claimed.add(name)

    def commit(self) -> None:
        """The run has begun, and what it set aside is gone for good."""
        shutil.rmtree(self._aside, ignore_errors=True)
        self._claimed, self._made = set(), []

    def undo(self) -> None:
        for name in self._claimed:
            (self.path / name).unlink(missing_ok=True)
            if os.path.lexists(self._aside / name):
                (self._aside / name).rename(self.path / name)
        self._claimed = set()
        for folder in (self._aside, *self._made):
            with suppress(OSError):
                folder.rmdir()

    def _why_not(self) -> str | None:
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return "another pncb command is using it: wait for that, or choose another folder"
        except OSError:
            pass  # Some network file systems cannot lock a folder.
        return None if os.access(self.path, os.W_OK) else "cannot write there"
