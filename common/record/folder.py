"""Whether a recording that goes into a folder will be there afterwards."""

import os
from pathlib import Path

from common.errors import UsageError
from common.host.paths import check_writable

_MOUNTS = Path("/proc/self/mountinfo")
_TEMPORARY = ("/tmp", "/var/tmp")


def check_folder(folder: Path) -> None:
    """This creates nothing."""
    real = Path(os.path.realpath(folder))
    if any(real.is_relative_to(place) for place in _cleared_on_stop()):
        raise UsageError(
            f"record.dir: systemd deletes this service's files in {folder} when it stops: "
            "choose a folder under /var/lib/pncb"
        )
    check_writable("record.dir", real)


def _cleared_on_stop() -> list[str]:
    """The folders that a unit's PrivateTmp replaces, and the one that its RemoveIPC empties."""
    try:
        mounts = [line.split() for line in _MOUNTS.read_text(errors="replace").splitlines()]
    except OSError:
        return []
    private = [
        place
        for _, _, _, source, place, *_ in mounts
        if place in _TEMPORARY and "/systemd-private-" in source
    ]
    return [*private, "/dev/shm"] if private else []
