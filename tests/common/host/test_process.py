"""What a run by hand leaves in a service's run folder."""

import os
import subprocess
import sys

import pytest

from common.errors import RunError
from common.host.process import claim_name
from tests.common.fake_cell import FakeCell
from tests.lab import ROOT, require

NOBODY = 65534
#: Opens all that a UE and the air keep there, first as root, and then as the folder's owner.
TWO_RUNS = f"""
import os, socket, sys
from unittest.mock import Mock
import zmq
from common.apps.ports import Ports
from common.config.load import load_config
from common.control.server import CommandServer
from common.host.process import claim_name
from common.runtime.timeline import Timeline
from pncb.air.server import AirServer

config, kept = load_config(sys.argv[1]), []

def start():
    context = zmq.Context()
    with claim_name(config, "u1"):
        kept.append(CommandServer(context, config, "u1", Mock()))
        kept.append(Ports(config, "u1", {{"basestation": Mock()}}, context))
        kept.append(AirServer([config], [print], Timeline()))

os.umask(0o077)
start()
older = os.path.join(config.cell.run_dir, "r1.lock")  # As the first release left it.
open(older, "w").close(), os.chmod(older, 0o644)
os.setgroups([]), os.setgid({NOBODY}), os.setuid({NOBODY})
with claim_name(config, "u1"), claim_name(config, "r1"):
    os.remove(older)
    left = list(os.scandir(config.cell.run_dir))
    print(len(left), [entry.name for entry in left if not os.access(entry, os.R_OK | os.W_OK)])
start()
os._exit(sys.stdout.flush() or 0)
"""


def test_what_root_leaves_is_open_to_the_folders_owner():
    with FakeCell() as fake:
        fake.folder.chmod(0o755)
        (fake.folder / "run").mkdir(0o700)
        require(
            os.geteuid() == 0 and can_give_away(fake.folder / "run"), "playing two users needs root"
        )
        command = [sys.executable, "-c", TWO_RUNS, fake.file]
        run = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=60)
    assert (run.returncode, run.stdout, run.stderr) == (0, "6 []\n", "")


def can_give_away(path):
    try:
        os.chown(path, NOBODY, NOBODY)
    except OSError:  # Root of a user namespace may be its only user.
        return False
    return True


def test_a_lock_that_cannot_be_written_still_locks():
    with FakeCell() as fake:
        claim_name(fake.config, "r1").close()
        (fake.folder / "run" / "r1.lock").chmod(0o444)
        with claim_name(fake.config, "r1"), pytest.raises(RunError, match="already running"):
            claim_name(fake.config, "r1")
