"""Doubts about settings: a script gets a Python warning, and a command a line on standard error."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

#: The product's own packages.
PACKAGES = ("basestation", "c_kernels", "common", "pncb", "relayd", "ue")
#: Set while a command runs. Its workers and daemons inherit it, and repeat none of its doubts.
_TOLD_VARIABLE = "PNCB_SETTINGS_CHECKED"
_IS_CHILD = _TOLD_VARIABLE in os.environ


class SettingWarning(UserWarning):
    """A setting does nothing, or seems to be in the wrong unit."""


class ScriptWarning(SettingWarning):
    """One that only a script gets, because each command has a line of its own for it."""


def warn(message: str, category: type[SettingWarning] = SettingWarning) -> None:
    """At the line of the user's script that led here."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in PACKAGES:
        frame, level = frame.f_back, level + 1
    if not _IS_CHILD:
        warnings.warn(message, category, stacklevel=level)


@contextmanager
def as_lines(program: str) -> Iterator[None]:
    """Print each of these warnings once, after the program's name."""
    said: set[str] = set()
    show_others = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if not issubclass(category, SettingWarning):
            show_others(message, category, *place, **more)
        elif str(message) not in said:
            said.add(str(message))
            print(f"{program}: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", SettingWarning)
        warnings.simplefilter("ignore", ScriptWarning)
        warnings.showwarning = show
        os.environ[_TOLD_VARIABLE] = "1"
        try:
            yield
        finally:
            os.environ.pop(_TOLD_VARIABLE, None)
