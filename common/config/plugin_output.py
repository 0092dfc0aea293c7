"""What a plug-in prints goes to standard error, because standard output holds JSON or a log."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_lock = threading.Lock()
#: The threads that are inside a plug-in, once for each level of nesting.
_inside: list[int] = []


class _Switch:
    """Stands in for `sys.stdout`, which other threads go on using meanwhile."""

    def __init__(self, stdout: Any) -> None:
        self.stdout = stdout

    def __getattr__(self, name: str) -> Any:
        return getattr(sys.stderr if threading.get_ident() in _inside else self.stdout, name)


@contextmanager
def printing_to_stderr() -> Iterator[None]:
    """For the calling thread alone."""
    with _lock:
        _inside.append(threading.get_ident())
        if not isinstance(sys.stdout, _Switch) and sys.stdout is not sys.stderr:
            sys.stdout = _Switch(sys.stdout)
    try:
        yield
    finally:
        with _lock:
            _inside.remove(threading.get_ident())
            if not _inside and isinstance(sys.stdout, _Switch):
                sys.stdout = sys.stdout.stdout
