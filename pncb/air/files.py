"""A study builds a new air for every burst, so what the air makes of a file is kept."""

import functools
import os
import stat
from collections.abc import Callable
from typing import Any, TypeVar

from common.errors import UsageError

T = TypeVar("T")

_KEPT = 8


def cached_until_changed(load: Callable[..., T]) -> Callable[..., T]:
    """For a function of a file's path and of other hashable values."""

    @functools.lru_cache(maxsize=_KEPT)
    def load_version(version: tuple[int, ...], path: str, *others: Any) -> T:
        return load(path, *others)

    def cached(path: str, *others: Any) -> T:
        try:
            about = os.stat(path)
        except OSError:  # The loader says what is missing, or finds it under another suffix.
            return load(path, *others)
        if not stat.S_ISREG(about.st_mode):  # Opening a pipe would wait for ever.
            raise UsageError("not a regular file")
        return load_version((about.st_ino, about.st_size, about.st_ctime_ns), path, *others)

    return cached
