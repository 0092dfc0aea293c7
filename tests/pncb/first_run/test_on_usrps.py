"""`pncb first-run` on three daemons with software USRPs: healthy, and with each of five faults."""

import json
import subprocess
import sys

import pytest

from pncb.client import Cell
from tests.lab import NODES, OFFLINE, PATIENCE_SECONDS, ROOT, Lab
from tests.soft_usrp import uhd_python
from tests.test_lab import ip, lay_network

pytestmark = pytest.mark.uhd

BENCH = """
cell = { run_dir = "run", selection = "best", lead_slots = 2, guard_us = 160, max_range_m = 100 }
air.radios = "b210"
relay = [{ name = "r1" }]
ue = [{ name = "u1" }]

[radio]
driver = "uhd"
frequency = 915e6
sample_rate = 2e6
lead_pad_us = 100
tail_pad_us = 50
tx_gain_db = 55
rx_gain_db = 40
timeout_seconds = 600
"""
TABLES = {"basestation": "basestation", "r1": "relay.r1", "u1": "ue.u1"}
ON_A_NETWORK = [
    'control={keys_dir = "FOLDER/keys", allow = ["alice"]}',
    *(f"{table}.address=192.0.2.{n}:5550" for n, table in enumerate(TABLES.values(), start=1)),
]


def start(lab, device_args="", own_flags=None, hosts=None):
    python = uhd_python()
    for name, table in TABLES.items():
        (lab.folder / name).mkdir()
        air = f"air={lab.folder}/run/air.radio,node={name},frame={lab.config.frame_samples}"
        device = f"type=pncb_soft,addr={lab.folder / name},{air}{device_args}"
        lab.flags.append(f'--set={table}.radio.args="{device}"')
    lab.start("air")
    lab.await_line("air", "started")
    shared = lab.flags
    for name in NODES:
        lab.flags = shared + (own_flags or {}).get(name, [])
        lab.start(name, [*hosts[name][:-1], *python[len(OFFLINE) :]] if hosts else python)
    lab.flags = shared
    for name in NODES:
        lab.await_line(name, "started")


def first_run(lab, python=(sys.executable,)):
    """The last stage that ran, what failed in it by name, and the gains that are suggested."""
    words = ["-m", "pncb", "first-run", *lab.flags, f"--out={lab.folder}", "--json"]
    ended = subprocess.run([*python, *words], cwd=ROOT, stdout=subprocess.PIPE)
    record = json.loads(ended.stdout)
    last = record["stages"][-1]
    failures = {}
    for finding in last["findings"]:
        if finding["status"] == "failed":
            words = failures.get(finding["check"], "")
            failures[finding["check"]] = f"{words}{finding['detail']} | {finding['remedy']}\n"
    assert ended.returncode == bool(failures) == (not record["ok"])
    return last["name"], failures, record["suggested_gains"]


def test_it_names_too_much_gain_and_passes_with_the_gain_that_it_suggests():
    with Lab(BENCH) as lab:
        start(lab)
        cell = lab.enter_context(Cell(lab.config, timeout=PATIENCE_SECONDS))
        cell.gains("r1", rx_gain_db=62)
        stage, failures, gains = first_run(lab)
        assert (stage, list(failures), list(gains)) == ("beacon", ["r1"], ["r1"])
        assert "too much gain" in failures["r1"]
        cell.gains("r1", **gains["r1"])
        assert first_run(lab) == ("cell", {}, {})


def test_it_names_the_node_without_an_antenna():
    links = (f'{{between = ["r1", "{other}"], snr_db = -60}}' for other in ("basestation", "u1"))
    with Lab(BENCH, f"air.link=[{', '.join(links)}]") as lab:
        start(lab)
        stage, failures, _ = first_run(lab)
    assert (stage, list(failures)) == ("beacon", ["r1"])
    assert "no antenna" in failures["r1"]


def test_it_names_a_wrong_frequency():
    with Lab(BENCH) as lab:
        start(lab, own_flags={"u1": ["--set=radio.frequency=2400e6"]})
        stage, failures, _ = first_run(lab)
    assert (stage, list(failures)) == ("network", ["u1"])
    assert "radio.frequency is 915000000.0 at basestation but 2400000000.0 at u1" in failures["u1"]


def test_it_names_too_short_a_lead():
    """The radios are further from their hosts than the lead allows, so no host is fast enough."""
    with Lab(BENCH, "air.clock=realtime", "cell.lead_slots=1") as lab:
        start(lab, ",transport_us=8000")
        _, failures, _ = first_run(lab)
    assert "too short a lead" in failures["lead"]
    assert "set cell.lead_slots = " in failures["lead"]
    assert "antenna" not in str(failures)


def test_it_names_a_peer_that_cannot_be_reached():
    with Lab(BENCH) as lab:
        lab.flags += [f"--set={x.replace('FOLDER', str(lab.folder))}" for x in ON_A_NETWORK]
        hosts = lay_network(lab, [*NODES, "operator"])
        lab.pncb("keygen")
        space = hosts["u1"][-2]
        ip(f"-n {space} route add blackhole 192.0.2.1")
        start(lab, hosts=hosts)
        stage, failures, _ = first_run(lab, hosts["operator"])
        assert (stage, list(failures)) == ("network", ["u1"])
        assert "cannot reach the base station" in failures["u1"]
        assert "192.0.2.1, port 5552" in failures["u1"]

        ip(f"-n {space} link set lan down")
        stage, failures, _ = first_run(lab, hosts["operator"])
        assert (stage, list(failures)) == ("network", ["u1"])
        assert "cannot reach 192.0.2.3" in failures["u1"]
