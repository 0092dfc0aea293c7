"""The real processes, killed and frozen with their queues full. These tests share one cell."""

import json
import os
import shutil
import signal
import subprocess
from contextlib import ExitStack, closing
from random import Random

import pytest

from common.config.changes import edited
from common.config.load import checked
from common.config.schema import AIR, BASESTATION
from pncb.demo.local_cell import LocalCell
from pncb.soak import faults
from pncb.soak.rig import SoakRig
from tests.lab import TUN_NEEDS, can_make_tuns, require, works

CELL = {
    "cell": {"frame_ms": 40, "mcs": "qpsk-1/2"},
    "radio": {"sample_rate": 0.5e6},
    "relay": [{"name": "r1", "position": [450, 0]}],
    "ue": [{"name": "u1", "position": [900, 0]}],
}
PROCESSES = [AIR, BASESTATION, "r1", "u1"]
SPACES = {name: f"pncb-faults-{os.getpid()}-{name}" for name in (BASESTATION, "u1")}


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    config = checked(CELL)
    with ExitStack() as stack:
        if can_make_tuns():
            for host, (name, space) in enumerate(SPACES.items(), 1):
                stack.callback(works, "ip", "netns", "delete", space)
                table = name if name == BASESTATION else f"ue.{name}"
                tun = {"address": f"10.45.0.{host}/24", "netns": space}
                config = edited(config, {f"{table}.tun": tun})
        folder = tmp_path_factory.mktemp("cell")
        cell = stack.enter_context(LocalCell(config, folder))
        rig = stack.enter_context(closing(SoakRig(cell)))
        rig.folder = folder
        yield rig


@pytest.fixture
def rig(running):
    running.await_service()
    yield running
    running.await_service()
    assert total(running, "wrong_bytes") == total(running, "lost_silently") == 0


def total(rig, count):
    return sum(getattr(stream.counts, count) for stream in rig.streams.values())


def events(rig, name):
    lines = (rig.folder / f"{name}.jsonl").read_text().split("\n")[:-1]
    return [json.loads(line)["event"] for line in lines]


def await_event(rig, name, event, after):
    rig.await_that(lambda: events(rig, name).count(event) > after, f"{event} at {name}")


@pytest.mark.parametrize(
    ("name", "witness", "event"),
    [
        (AIR, "u1", "radio_restart"),
        (BASESTATION, "u1", "peer_restarted"),
        ("r1", AIR, "node_left"),
        ("u1", BASESTATION, "peer_restarted"),
    ],
)
def test_after_sigkill_and_a_restart_messages_and_ping_return(rig, name, witness, event):
    gaps, logged = total(rig, "gaps"), events(rig, witness).count(event)
    rig.kill(name)
    assert "started" in events(rig, name)
    rig.cell.start(name)
    rig.status(name)
    rig.await_service()
    await_event(rig, witness, event, logged)
    assert (total(rig, "gaps") > gaps) == (name in SPACES)
    require(rig.cell.config.basestation.tun, TUN_NEEDS)
    require(shutil.which("ping"), "this needs ping")
    ping = ["ip", "netns", "exec", SPACES["u1"], "ping", "-c1", "-w60", "-s1472", "10.45.0.1"]
    subprocess.run(ping, check=True, capture_output=True)


@pytest.mark.parametrize("name", PROCESSES)
def test_sigstop_holds_up_nobody_for_long_and_loses_nothing(rig, name):
    gaps, passed_over = total(rig, "gaps"), events(rig, AIR).count("node_passed_over")
    rig.cell.process(name).send_signal(signal.SIGSTOP)
    try:
        if name == AIR:
            while not rig.status("u1")["waiting_for_radio"]:
                rig.pause(0.05)
        else:
            await_event(rig, AIR, "node_passed_over", passed_over)
            rig.run_for(0.4)
    finally:
        rig.cell.process(name).send_signal(signal.SIGCONT)
    rig.await_service()
    assert total(rig, "gaps") == gaps


def test_a_partitioned_cell_keeps_its_plan_and_takes_a_new_one_once_healed(rig):
    faults.partition(rig, Random(1))  # It fails unless messages arrive meanwhile.
    assert "peer_lost" in events(rig, BASESTATION)
    rig.cell.client.rate("qpsk-2/3")
    rig.await_that(lambda: rig.status(BASESTATION)["plans"]["u1"]["ma_mcs"] == "qpsk-2/3", "a plan")


def test_a_lost_beacon_is_logged_and_found_again(rig):
    logged = {event: events(rig, "u1").count(event) for event in ("sync_lost", "synced")}
    rig.cell.client.loss(1)
    await_event(rig, "u1", "sync_lost", logged["sync_lost"])
    rig.cell.client.loss(0)
    await_event(rig, "u1", "synced", logged["synced"])


def test_a_full_disk_costs_only_log_lines(rig):
    log = rig.folder / "r1.jsonl"
    rig.kill("r1")
    kept = log.rename(log.with_suffix(".kept"))
    log.symlink_to("/dev/full")
    rig.cell.start("r1")
    kept.replace(log)
    rig.await_that(lambda: rig.status("r1")["log_drops"], "a dropped line")
