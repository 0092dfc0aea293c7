"""The three daemons as they run on a lab's hosts."""

import os
import random
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import zmq

from pncb.client import Cell
from tests.common.fake_cell import wait_for
from tests.lab import NODES, PATIENCE_SECONDS, ROOT, Lab, require, works
from tests.soft_usrp import uhd_python

DOWN, UP = (random.Random(seed).randbytes(30_000) for seed in (1, 2))
# On a USRP the joint stage runs only while there is time, so the rate is one that never needs it.
USRP_CELL = """
cell = {{ run_dir = "run", lead_slots = 2, mcs = "qpsk-3/4" }}
radio = {{ driver = "uhd", frequency = 915e6, sample_rate = 2e6, timeout_seconds = 600 }}

[basestation]
pipeline_samples = 45
radio.args = "{basestation}"

[[relay]]
name = "r1"
position = [400, 0]
pipeline_samples = 190
radio.args = "{r1}"

[[ue]]
name = "u1"
position = [600, 0]
pipeline_samples = 103

[ue.radio]
args = "{u1}"
clock_source = "external"
time_source = "external"
continuous_tx = true
rx_antenna = "RX2"
"""
TCP_CELL = """
cell.run_dir = "run"
cell.frame_ms = 20
radio.sample_rate = 1e6
control = { keys_dir = "keys", allow = ["alice"] }
basestation.address = "192.0.2.1:5550"
relay = [{ name = "r1", position = [400, 0], address = "192.0.2.2:5550" }]
ue = [{ name = "u1", position = [600, 0], address = "192.0.2.3:5550" }]
"""


def soft_args(name):
    air = f"air=FOLDER/run/air.radio,node={name},frame=20000"
    return f"type=pncb_soft,addr=FOLDER/{name},{air},edge=12"


def patiently(condition):
    return wait_for(condition, PATIENCE_SECONDS)


@pytest.mark.uhd
def test_on_usrps_they_exchange_files_outlive_faults_and_exit_with_the_device():
    python = uhd_python()
    with Lab(USRP_CELL.format(**{name: soft_args(name) for name in NODES})) as lab:
        lab.start("air")
        lab.await_line("air", "started")
        daemons = {}
        for name in NODES:
            (lab.folder / name).mkdir()
            daemons[name] = lab.start(name, python)
        for name in NODES:
            lab.await_line(name, "started")
        cell = lab.enter_context(Cell(lab.config, timeout=PATIENCE_SECONDS))
        assert lab.exchange(DOWN, UP) == (DOWN, UP)
        assert cell.status("r1")["decoded_by"]["xor_cd"] > 0

        cell.reset_counters()
        for name in NODES:
            for fault in ("overflow", "late"):
                (lab.folder / name / fault).touch()
        assert lab.exchange(UP, DOWN) == (UP, DOWN)
        for name in NODES:
            patiently(lambda name=name: cell.status(name)["overflows"])
            patiently(lambda name=name: cell.status(name)["radio_events"].get("late_packet"))
        assert all(cell.status(name)["late_bursts"] for name in ("basestation", "r1"))
        # The PPS gave the UE the calendar's time, while the others count from their own start.
        times = [lab.await_line(name, "radio_overflow")["sample"] / 2e6 for name in NODES]
        assert times[0] != times[1] < 1e4 < 1e9 < times[2]

        cell.strategy("four-slot")
        patiently(lambda: cell.status()["plans"].get("u1", {}).get("strategy") == "four-slot")
        assert lab.exchange(DOWN, UP) == (DOWN, UP)

        for name, daemon in daemons.items():
            (lab.folder / name / "vanished").touch()
            assert daemon.wait(PATIENCE_SECONDS) == 1
            assert "the USRP failed or is gone" in daemon.stderr.read()
            assert {"failed", "stats", "stopped"} <= {
                line["event"] for line in lab.lines(name)[-6:]
            }


@pytest.mark.uhd
def test_a_stop_is_clean_though_an_n210_takes_long_to_let_go():
    python = uhd_python()
    args = "type=pncb_soft,addr=FOLDER,model=N210r4,transport_us=100"
    radio = f'driver = "uhd", frequency = 915e6, sample_rate = 1e6, args = "{args}"'
    with Lab(f'cell.run_dir = "run"\nradio = {{ {radio} }}') as lab:
        daemon = lab.start("basestation", python)
        lab.await_line("basestation", "started")
        (lab.folder / "just_claimed").touch()
        daemon.terminate()
        assert daemon.wait(PATIENCE_SECONDS) == 0
        assert lab.await_line("basestation", "stopped")["reason"] == "SIGTERM"
        assert (lab.folder / "journal").read_text().endswith("release device\n")


def ip(words):
    subprocess.run(["ip", *words.split()], check=True, capture_output=True)


def lay_network(lab, hosts):
    """Give each host a namespace, all on one bridge. Returns the command that runs Python there."""
    spaces = {name: f"pncb-lab-{os.getpid()}-{name}" for name in ("switch", *hosts)}
    for space in spaces.values():
        require(works("ip", "netns", "add", space), "network namespaces need iproute2 and root")
        lab.callback(ip, f"netns delete {space}")
    switch = spaces.pop("switch")
    ip(f"-n {switch} link add lan up type bridge")
    for n, space in enumerate(spaces.values(), start=1):
        ip(f"-n {switch} link add port{n} up master lan type veth peer name lan netns {space}")
        ip(f"-n {space} address add 192.0.2.{n}/24 dev lan")
        ip(f"-n {space} link set lan up")
        ip(f"-n {space} link set lo up")
    return {name: ["ip", "netns", "exec", space, sys.executable] for name, space in spaces.items()}


PLAIN_CLIENT = f"""
import zmq
client = zmq.Context().socket(zmq.REQ)
client.linger = 0
refusals = client.get_monitor_socket({zmq.EVENT_DISCONNECTED.value})
client.connect("tcp://192.0.2.1:5550")
client.send_json({{"command": "stop"}})
assert refusals.poll({PATIENCE_SECONDS}_000) and not client.poll(0)
"""


def test_over_tcp_they_form_a_cell_that_only_a_listed_key_controls():
    with Lab(TCP_CELL) as lab:
        python = lay_network(lab, [*NODES, "operator"])
        lab.pncb("keygen")
        lab.pncb("keygen", "mallory")
        daemons = [lab.start(name, python[name]) for name in NODES]
        for name in NODES:
            lab.await_line(name, "started")
            # From here on, only the network leads to it.
            for kind in ("control", "events", "peers"):
                Path(lab.folder, "run", f"{name}.{kind}").unlink(missing_ok=True)
        air = lab.start("air")
        assert lab.exchange(DOWN, UP) == (DOWN, UP)
        connections = subprocess.check_output(
            [*python["basestation"][:-1], "ss", "-Htn", "state", "established"], text=True
        )
        assert all(f"192.0.2.{host}:" in connections for host in (2, 3))

        def stop_as(key, *names):
            cell = f"Cell({str(lab.file)!r}, key={key!r}, timeout={PATIENCE_SECONDS})"
            script = f"from pncb.client import Cell; list(map({cell}.stop, {names}))"
            process = subprocess.Popen([*python["operator"], "-c", script], cwd=ROOT)
            lab.enter_context(process)
            lab.callback(process.kill)
            return process

        air.send_signal(signal.SIGSTOP)  # The cell would run flat out while the clients start.
        stranger = stop_as("mallory", "basestation")
        assert lab.await_line("basestation", "client_refused")["address"] == "192.0.2.4"
        stranger.kill()
        subprocess.run([*python["operator"], "-c", PLAIN_CLIENT], check=True)
        air.send_signal(signal.SIGCONT)
        assert lab.exchange(UP, DOWN) == (UP, DOWN)

        air.send_signal(signal.SIGSTOP)
        assert stop_as("alice", *NODES).wait() == 0
        assert [daemon.wait(PATIENCE_SECONDS) for daemon in daemons] == [0, 0, 0]
