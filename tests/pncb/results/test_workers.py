import os
import signal
import subprocess
import sys

import pytest

from common.errors import RunError
from pncb.cli import main
from pncb.results.workers import local_workers

SCHEDULER = """
import asyncio, sys
from distributed import Scheduler

class NotInstalled:
    def find_spec(self, name, *_):
        if name == "pncb":
            raise ModuleNotFoundError("No module named 'pncb'", name=name)

sys.meta_path.insert(0, NotInstalled())

async def serve():
    async with Scheduler(host="127.0.0.1", port=0, dashboard_address="127.0.0.1:0") as scheduler:
        print(scheduler.address, flush=True)
        await scheduler.finished()

asyncio.run(serve())
"""


def test_a_dask_scheduler_without_pncb_is_named_in_one_line(tmp_path, capsys):
    pytest.importorskip("distributed", reason="the dask extra is not installed")
    command = [sys.executable, "-c", SCHEDULER]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as scheduler:
        try:
            address = scheduler.stdout.readline().strip()
            assert address.startswith("tcp://127.0.0.1:")
            status = main(["study", "selection-map", f"--dask={address}", f"--out={tmp_path}"])
        finally:
            scheduler.kill()
    (line,) = capsys.readouterr().err.splitlines()
    assert status == 2
    assert "the scheduler cannot import pncb" in line


def test_a_worker_that_dies_is_named_and_a_busy_one_is_not_waited_for():
    with local_workers(2) as workers:
        endless = workers.submit(signal.pause)
        with pytest.raises(RunError, match="a worker died"):
            workers.submit(os._exit, 1).result()
    assert endless.done()
