"""Loads the `uhd` package, and refuses one that would crash on its first samples."""

import io
import os
import sys
from contextlib import redirect_stderr
from functools import cache
from typing import Any

import numpy as np

from common.errors import UsageError

#: What numpy prints for an extension that was built for another numpy. The import then succeeds.
_MISMATCH_SIGNS = ("_ARRAY_API", "compiled using NumPy", "compiled against")


class UhdError(UsageError):
    REMEDY = (
        "install the system's binding (`apt install python3-uhd`), then run `make install`, which "
        "builds on the system's Python and numpy, and use the commands that it installs"
    )

    def __init__(self, cause: str) -> None:
        super().__init__(f"{cause}: {self.REMEDY}")
        self.cause = cause


@cache
def load_uhd() -> Any:
    # Each fault is counted and logged, so UHD's console letters would add nothing.
    os.environ.setdefault("UHD_LOG_FASTPATH_DISABLE", "1")
    # Without a home, in which to look for its own settings, UHD opens no device.
    os.environ.setdefault("HOME", "/nonexistent")
    failure = None
    with redirect_stderr(io.StringIO()) as complaints:
        try:
            import uhd
        except ImportError as error:
            failure = error
    if any(sign in complaints.getvalue() for sign in _MISMATCH_SIGNS):
        raise UhdError(f"the uhd package was not built for numpy {np.__version__}")
    if failure or not hasattr(uhd, "usrp"):
        cause = failure or "something else has its name"
        raise UhdError(f"{sys.executable} cannot import the uhd package ({cause})")
    return uhd


def one_line(error: Exception) -> str:
    return " ".join(str(error).split())
