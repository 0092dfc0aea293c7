"""The run folder, which holds a cell's local sockets and locks and keeps other users out."""

import contextlib
import os
import stat
from collections.abc import Iterable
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
    except OSError as error:
        raise UsageError(f"cell.run_dir: cannot use {folder}: {error.strerror}") from None
    _check_private(config)
    return folder


def share_run_dir(one: Config, other: Config) -> bool:
    return os.path.realpath(_location(one)) == os.path.realpath(_location(other))


def check_run_dir(config: Config, sockets: Iterable[tuple[str, str]]) -> None:
    """Raise UsageError unless these sockets, each a name and a kind, can be in the run folder.

    This creates nothing.
    """
    folder = _location(config)
    for name, kind in sockets:
        _short_enough(folder / f"{name}.{kind}")
    if os.path.isdir(folder):
        _check_private(config)
    check_writable("cell.run_dir", folder)


def check_writable(setting: str, folder: Path) -> None:
    """Raise UsageError unless this process can write in `folder`, or make it."""
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not (os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)):
        raise UsageError(f"{setting}: cannot write in {nearest}")


def share_with_folder(path: Path) -> None:
    """Open a new socket or lock to the run folder's owner and group, whoever made it and under
    whatever umask. So a run by hand, even as root, leaves nothing that a service cannot use."""
    folder = path.parent.stat()
    os.chmod(path, 0o660)
    owner = folder.st_uid if os.geteuid() == 0 else -1
    with contextlib.suppress(OSError):  # The folder's owner need not be in its group.
        os.chown(path, owner, folder.st_gid, follow_symlinks=False)


def socket_path(config: Config, name: str, kind: str) -> Path:
    """Where the process `name` has its socket of one `kind`, such as "control"."""
    path = _short_enough(_location(config) / f"{name}.{kind}")
    run_dir(config)
    return path


def ipc_address(config: Config, name: str, kind: str) -> str:
    """`socket_path` as ZeroMQ spells it."""
    return f"ipc://{socket_path(config, name, kind)}"


def _location(config: Config) -> Path:
    # Not from TMPDIR or XDG_RUNTIME_DIR: those differ between a shell, cron and sudo.
    default = f"/tmp/pncb-{os.geteuid()}" + (f"-cell-{config.cell.id}" if config.cell.id else "")
    return Path(os.path.expanduser(config.cell.run_dir or default)).absolute()


def _check_private(config: Config) -> None:
    folder = _location(config)
    # Anyone could have planted a link at the default's well-known name.
    found = folder.stat() if config.cell.run_dir else folder.lstat()
    if not _trusted(found, chosen=bool(config.cell.run_dir)):
        raise UsageError(f"the run folder {folder} belongs to another user: set cell.run_dir")
    if found.st_mode & stat.S_IXOTH:
        raise UsageError(f"other users can enter the run folder: run `chmod o-rwx {folder}`")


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
