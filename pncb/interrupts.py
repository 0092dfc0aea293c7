"""Lets a command that runs for long tidy up, however it is asked to stop."""

import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


@contextmanager
def interruptible() -> Iterator[None]:
    """SIGTERM acts as Ctrl-C does. So does SIGINT, which a shell's background jobs ignore."""
    with ExitStack() as stack:
        for number in (signal.SIGINT, signal.SIGTERM):
            stack.callback(signal.signal, number, signal.signal(number, signal.default_int_handler))
        yield
