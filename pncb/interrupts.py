"""Lets a command that runs for long tidy up, however it is asked to stop."""

import signal
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager


def interruptible() -> AbstractContextManager[None]:
    """SIGTERM acts as Ctrl-C does. So does SIGINT, which a shell's background jobs ignore."""
    return _handled(signal.default_int_handler)


@contextmanager
def undone() -> Iterator[ExitStack]:
    """For the callbacks that put a cell back. A second Ctrl-C cannot leave it half restored."""
    undo = ExitStack()
    try:
        yield undo
    finally:
        with _handled(signal.SIG_IGN):
            undo.close()


@contextmanager
def _handled(handler: "signal._HANDLER") -> Iterator[None]:
    with ExitStack() as stack:
        for number in (signal.SIGINT, signal.SIGTERM):
            stack.callback(signal.signal, number, signal.signal(number, handler))
        yield
