import os

import pytest

from common.config.schema import CellSettings, Config
from common.errors import UsageError
from common.host.paths import ipc_address, run_dir


def config_in(folder):
    return Config(cell=CellSettings(run_dir=str(folder)))


def test_a_new_folder_is_private(tmp_path):
    assert run_dir(config_in(tmp_path / "a" / "b")).stat().st_mode & 0o777 == 0o700


def test_a_group_may_enter_but_others_may_not(tmp_path):
    tmp_path.chmod(0o770)
    assert run_dir(config_in(tmp_path)) == tmp_path
    tmp_path.chmod(0o755)
    with pytest.raises(UsageError, match="chmod o-rwx"):
        run_dir(config_in(tmp_path))


def test_another_users_folder_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: tmp_path.stat().st_uid + 1)
    with pytest.raises(UsageError, match="another user"):
        run_dir(config_in(tmp_path))


def test_a_long_socket_path_is_named(tmp_path):
    with pytest.raises(UsageError, match="shorter"):
        ipc_address(config_in(tmp_path / ("x" * 100)), "r1", "control")
