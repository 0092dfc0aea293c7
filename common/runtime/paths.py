"""The run folder, which holds a cell's local sockets and locks and keeps other users out."""

import os
import stat
from pathlib import Path

from common.config.schema import Config
from common.errors import UsageError

#: The length of `sun_path`, less its terminator, on the system where it is shortest.
MAX_SOCKET_PATH_BYTES = 103


def run_dir(config: Config) -> Path:
    """The run folder, made if it is missing."""
    folder = _location(config)
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        # Anyone could have planted a link at the default's well-known name.
        found = folder.stat() if config.cell.run_dir else folder.lstat()
    except OSError as error:
        raise UsageError(f"cell.run_dir: cannot use {folder}: {error.strerror}") from None
    if not _trusted(found, chosen=bool(config.cell.run_dir)):
        raise UsageError(f"the run folder {folder} belongs to another user: set cell.run_dir")
    if found.st_mode & stat.S_IXOTH:
        raise UsageError(f"other users can enter the run folder: run `chmod o-rwx {folder}`")
    return folder


def socket_path(config: Config, name: str, kind: str) -> Path:
    """Where the process `name` has its socket of one `kind`, such as "control"."""
    path = _short_enough(_location(config) / f"{name}.{kind}")
    run_dir(config)
    return path


def check_socket_paths(config: Config, name: str) -> None:
    """Raise UsageError if the process's longest socket path won't fit. This creates nothing."""
    _short_enough(_location(config) / f"{name}.control")


def ipc_address(config: Config, name: str, kind: str) -> str:
    """`socket_path` as ZeroMQ spells it."""
    return f"ipc://{socket_path(config, name, kind)}"


def _location(config: Config) -> Path:
    # Not from TMPDIR or XDG_RUNTIME_DIR: those differ between a shell, cron and sudo.
    return Path(os.path.expanduser(config.cell.run_dir or f"/tmp/pncb-{os.geteuid()}")).absolute()


def _short_enough(path: Path) -> Path:
    if (length := len(os.fsencode(path))) > MAX_SOCKET_PATH_BYTES:
        raise UsageError(
            f"the socket path {path} has {length} bytes, and the system allows "
            f"{MAX_SOCKET_PATH_BYTES}: choose a shorter cell.run_dir"
        )
    return path


def _trusted(found: os.stat_result, chosen: bool) -> bool:
    """Ours; or named in the cell file and opened to us by its owner, as a service's folder is."""
    if found.st_uid == os.geteuid():
        return True
    shared = bool(found.st_mode & stat.S_IXGRP) and found.st_gid in (os.getegid(), *os.getgroups())
    return chosen and (shared or os.geteuid() == 0)
