"""Memory that processes share by passing its descriptor."""

import ctypes
import fcntl
import os

# Linux's numbers, and libc's own call: a Python built for old systems, as conda's is, lacks them.
_MFD_CLOEXEC, _MFD_ALLOW_SEALING = 1, 2
_F_ADD_SEALS, _F_SEAL_SHRINK = 1033, 2
_LIBC = ctypes.CDLL(None, use_errno=True)


def sealed_memory(name: str, size_bytes: int) -> int:
    """A descriptor of zeros that nobody can shrink, which would crash whoever has mapped them."""
    memory: int = _LIBC.memfd_create(name.encode(), _MFD_CLOEXEC | _MFD_ALLOW_SEALING)
    if memory < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    try:
        os.ftruncate(memory, size_bytes)
        fcntl.fcntl(memory, _F_ADD_SEALS, _F_SEAL_SHRINK)
    except OSError:
        os.close(memory)
        raise
    return memory
