"""A script's comparison on real workers."""

import json
import os
import subprocess
import sys
import threading

import pytest

from common.errors import UsageError
from pncb.extend import selection
from pncb.measure import compare
from tests.lab import ROOT

#: It has no `__main__` guard, and its rule keeps state, which no run may pass to the next.
SCRIPT = """
import json, multiprocessing
from pncb.extend import scheduler, selection
from pncb.measure import compare

calls = []

@selection("fickle")
def fickle(relays):
    calls.append(print("choosing"))
    return [relay.bs_relay_db * (1 if len(calls) < 12 else -1) for relay in relays]

@scheduler("nobody")
def nobody(ues):
    return [float("-inf")] * len(ues)

def rows(**where):
    cell = ["cell.selection=fickle", "radio.sample_rate=5e5", "cell.frame_ms=20"]
    over = {"cell.scheduler": ["round-robin", "nobody"]}
    return compare(None, cell, over=over, strategies=["pnc-b"], seconds=0.1, seeds=2, **where)
"""
CALLS = """
with multiprocessing.get_context("fork").Pool(1) as pool:
    in_a_daemon = pool.apply_async(rows, kwds={"workers": 1})
    print(json.dumps([rows(workers=2), in_a_daemon.get()]))
"""


@pytest.fixture(scope="module")
def from_stdin():
    # Without a cache, so that neither call resumes the other.
    environment = os.environ | {"XDG_CACHE_HOME": os.devnull}
    options = {"input": SCRIPT + CALLS, "cwd": ROOT, "env": environment}
    done = subprocess.run([sys.executable, "-"], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_a_scripts_rule_gives_the_same_rows_on_any_workers_and_from_a_pool(from_stdin):
    on_two, on_one = from_stdin
    assert on_two == on_one
    assert on_two[0]["relay"] == "r1"
    assert on_two[0]["goodput_mbps"] > 0


def test_a_scripts_scheduler_reaches_the_workers(from_stdin):
    in_turn, starved = from_stdin[0]
    assert in_turn["goodput_mbps"] > starved["goodput_mbps"] == 0


def test_a_dask_cluster_gives_them_too(from_stdin, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed", reason="the dask extra is not installed")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    exec(SCRIPT, script := {})
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(1, threads_per_worker=1, processes=False, **local) as cluster:
        assert script["rows"](dask=cluster.scheduler_address) == from_stdin[0]


def test_a_rule_that_cannot_travel_is_named(tmp_path):
    lock = threading.Lock()
    selection("locked")(lambda relays: [lock.locked()] * len(relays))
    with pytest.raises(UsageError, match=r"'locked' cannot be sent .* cell\.plugins"):
        compare(None, ["cell.selection=locked"], strategies=["pnc-b"], out=tmp_path)
