import pytest

from common.config.load import load_config
from common.control.commands import Record
from common.errors import UsageError
from common.record import folder
from common.record.recorder import Recording

MOUNTS = "25 1 8:1 / / rw - ext4 /dev/sda1 rw\n90 25 8:1 {source} {place} rw - ext4 /dev/sda1 rw\n"
PRIVATE = "/tmp/systemd-private-1f-pncb-relayd@r1.service-Ab3/tmp"


def record(path, *overrides):
    return Recording(
        load_config(None, [f"record.dir={path}", *overrides]), "basestation", Record(1)
    )


def test_a_folder_that_vanishes_with_the_service_is_refused(tmp_path, monkeypatch):
    mounts, private = tmp_path / "mountinfo", tmp_path / "tmp"
    (tmp_path / "link").symlink_to(private)
    monkeypatch.setattr(folder, "_MOUNTS", mounts)
    monkeypatch.setattr(folder, "_TEMPORARY", [str(private)])
    mounts.write_text(MOUNTS.format(source=PRIVATE, place=private))
    for path in (private / "iq", tmp_path / "link/iq", "/dev/shm/iq"):
        with pytest.raises(UsageError, match="/var/lib/pncb"):
            record(path)
    mounts.write_text(MOUNTS.format(source="/", place=private))
    assert record(private / "iq").path.parent.is_dir()


def test_a_refused_recording_makes_no_folder(tmp_path):
    with pytest.raises(UsageError, match="no room"):
        record(tmp_path / "iq", "record.max_file_mb=0.001")
    assert not list(tmp_path.iterdir())
