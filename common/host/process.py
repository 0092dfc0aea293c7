"""What this process takes from its host: a name, a priority, processor time and memory."""

import contextlib
import ctypes
import fcntl
import os
import resource
import sys
import time
from pathlib import Path
from typing import BinaryIO

from common.config.schema import Config
from common.errors import RunError
from common.host.paths import run_dir, share_with_folder


def claim_name(config: Config, name: str) -> BinaryIO:
    """A lock that lasts until the file is closed or the process dies, however it dies."""
    lock = _open_lock(run_dir(config) / f"{name}.lock")
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        lock.close()
        raise RunError(
            f"{name} is already running in {run_dir(config)}: stop it, or give this cell a "
            "cell.run_dir of its own"
        ) from None
    return lock


def _open_lock(path: Path) -> BinaryIO:
    with contextlib.suppress(FileExistsError):
        path.touch(exist_ok=False)
        share_with_folder(path)
    try:
        # Only NFS needs a lock's file to be writable, and another user may have left this one.
        return path.open("r+b" if os.access(path, os.W_OK) else "rb", buffering=0)
    except PermissionError:
        raise RunError(
            f"cannot open {path}, which is another user's: remove it, unless their node runs"
        ) from None


def raise_priority(priority: int) -> str | None:
    """Run the calling thread alone in real time. Return why not, if that is refused."""
    if sys.platform != "linux":
        return "real-time priority needs Linux"
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(priority))
    except OSError as error:
        return f"{error.strerror}: raise the rtprio limit (LimitRTPRIO, or limits.conf)"
    return None


def scheduling_policy() -> str:
    """The calling thread's, as the kernel reports it."""
    priority = os.sched_getparam(0).sched_priority if sys.platform == "linux" else 0
    return f"realtime:{priority}" if priority else "normal"


def release_free_memory() -> None:
    """glibc otherwise keeps what lies below its last block in use. Other C libraries lack this."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def usage() -> dict[str, float]:
    """/proc is memory, so the frame loop may read it."""
    if sys.platform == "linux":
        # Unlike ru_maxrss, VmHWM doesn't start from the size of the parent process.
        with open("/proc/self/status", "rb", buffering=0) as file:
            text = file.read(4096)
        rss, peak = (
            1024 * int(text.partition(key)[2].split(None, 1)[0]) for key in (b"VmRSS:", b"VmHWM:")
        )
    else:
        rss = peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "cpu_seconds": round(time.process_time(), 4),
        "rss_mb": round(rss / 1e6, 1),
        "peak_rss_mb": round(peak / 1e6, 1),
    }
