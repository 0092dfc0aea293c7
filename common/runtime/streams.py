"""The standard streams of a process that was started with some of them closed."""

import os
import sys


def fill_closed_streams() -> None:
    """Call this first. Otherwise the next file or socket to be opened takes a closed stream's
    descriptor, and gets what is written to that stream."""
    for descriptor, (name, mode) in enumerate((("stdin", "r"), ("stdout", "w"), ("stderr", "w"))):
        try:
            os.fstat(descriptor)
        except OSError:
            # A new descriptor is the lowest that is free.
            os.set_inheritable(os.open(os.devnull, os.O_RDWR), True)
        if getattr(sys, name) is None:
            setattr(sys, name, os.fdopen(descriptor, mode, errors="replace", closefd=False))
