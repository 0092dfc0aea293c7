import json
import re
import subprocess

import numpy as np
import pytest

from common.config.load import checked
from common.radio.usrp.settings import UsrpSettings
from pncb.cli import main
from pncb.doctor import host
from pncb.doctor.peers import check_network
from tests.lab import ROOT, Lab, python_on_loopback
from tests.pncb.doctor.signals import carrier, noise
from tests.soft_usrp import uhd_python

USRP = """
[radio]
driver = "uhd"
frequency = 915e6
sample_rate = 2e6
tail_pad_us = 40
args = "type=pncb_soft,addr=FOLDER,delay=77,settle=400,model=X310,board=UBX"

[cell]
guard_us = 60
"""


def doctor(python, lab, *words):
    command = [*python, "-m", "pncb", "doctor", *lab.flags, "--json", *words]
    run = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    report = json.loads(run.stdout)
    assert run.returncode == (0 if report["ok"] else 1)
    assert report["ok"] == all(check["status"] != "failed" for check in report["checks"])
    assert all(check["remedy"] for check in report["checks"] if check["status"] != "ok")
    return {check["check"]: (check["status"], check["detail"]) for check in report["checks"]}


@pytest.mark.uhd
def test_it_opens_the_device_and_surveys_the_band_without_transmitting():
    with Lab(USRP) as lab:
        (lab.folder / "overflow").touch()
        for megahertz in range(911, 920, 2):
            band = noise(-70, 200_000, seed=megahertz)
            if megahertz == 915:
                band += carrier(-60, 0.25, len(band))
            if megahertz in (913, 915):
                band[:40_000] += noise(-40, 40_000)
            band.astype(np.complex64).tofile(lab.folder / f"band-{megahertz}000000")
        found = doctor(uhd_python(), lab, "--name=basestation", "--set=radio.lo_offset=2e6")
        assert "send" not in (lab.folder / "journal").read_text()
    assert [found[check][0] for check in ("kernels", "uhd", "device")] == ["ok"] * 3
    assert "locked: RX oscillator, TX oscillator" in found["device"][1]
    assert found["rate"] == ("failed", "2 MS/s for 1 s: 1 overflow")
    assert found["transmit"] == ("ok", "the device holds 52.4 ms of bursts")
    assert found["noise"] == ("ok", "the floor is -70 dBFS at a receive gain of 0 dB")
    assert found["spurs"] == ("warning", "915.50 MHz at -60 dBFS, 27 dB above a tone's noise")
    assert found["band"][0] == "warning"
    assert re.findall(r"(\d+) MHz is busy", found["band"][1]) == ["915", "913"]
    assert re.findall(r"(\d+) MHz is clear", found["band"][1]) == ["911", "917", "919"]


@pytest.mark.uhd
def test_the_loopback_measures_the_delay_and_the_settling_that_the_node_will_have():
    with Lab(USRP) as lab:
        found = doctor(uhd_python(), lab, "--name=basestation", "--loopback")
    assert found["rate"][0] == "ok"
    assert found["loopback"] == ("ok", "the pipeline delay is 77 samples")
    # The error starts at 0.197 and falls to -30 dB in 200 us * ln(0.197 / 0.0316) = 366 us.
    assert found["settling"][0] == "warning"
    assert found["settling"][1].startswith("settled 360 us after the 10 us pad")


@pytest.mark.uhd
def test_a_loopback_without_its_cable_fails():
    with Lab(USRP.replace("delay=77", "delay=9000")) as lab:
        found = doctor(uhd_python(), lab, "--name=basestation", "--loopback")
        assert found["loopback"] == ("failed", "no echo")
        assert "settling" not in found


def test_it_finds_missing_keys_a_wrong_address_and_peers_out_of_reach():
    cell = """
        control = { keys_dir = "keys", allow = ["alice"] }
        basestation.address = "192.0.2.1:5550"
        relay = [{ name = "r1", address = "192.0.2.2:5550", radio.driver = "uhd" }]
        ue = [{ name = "u1", address = "127.0.0.1:5550" }]
    """
    with Lab(cell) as lab:
        found = doctor(python_on_loopback(), lab, "--name=r1")
    for check in ("device", "keys", "address", "peer basestation"):
        assert found[check][0] == "failed"
    assert found["peer u1"] == ("warning", "127.0.0.1 answers, but nothing listens on port 5550")


@pytest.mark.parametrize(
    ("args", "limit", "status"),
    [
        ("type=usrp2,addr=192.0.2.9", 212_992, "failed"),
        ("type=usrp2,addr=192.0.2.9", 1 << 25, "ok"),
        ("type=b200,serial=1,num_recv_frames=256", 1 << 25, "failed"),
        ("type=b200,serial=1,num_recv_frames=256,num_send_frames=256", 212_992, "ok"),
    ],
)
def test_buffers_are_judged_by_the_devices_transport(tmp_path, monkeypatch, args, limit, status):
    monkeypatch.setattr(host, "NET_SETTINGS", tmp_path)
    for name in ("rmem_max", "wmem_max"):
        (tmp_path / name).write_text(f"{limit}\n")
    config = checked({"radio": {"driver": "uhd", "frequency": 915e6, "args": args}})
    assert host.check_buffers(UsrpSettings.of(config, "basestation")).status == status


def test_debians_limits_suit_an_n210_and_a_remedy_lowers_nothing(tmp_path, monkeypatch):
    def finding(args):
        config = checked({"radio": {"driver": "uhd", "frequency": 915e6, "args": args}})
        return host.check_buffers(UsrpSettings.of(config, "basestation"))

    monkeypatch.setattr(host, "NET_SETTINGS", tmp_path)
    (tmp_path / "rmem_max").write_text("50000000\n")
    (tmp_path / "wmem_max").write_text("1048576\n")
    assert finding("type=usrp2,addr=192.0.2.9").status == "ok"
    x310 = finding("type=x300,addr=192.0.2.9")
    assert x310.status == "failed"
    assert re.findall(r"net.core.(\w+)=(\d+)", x310.remedy) == [("wmem_max", "50000000")]
    assert "/etc/sysctl.d/" in x310.remedy


def test_bad_usage_is_named(capsys):
    assert main(["doctor", "--name", "r9"]) == main(["doctor", "--loopback"]) == 2
    assert "no node 'r9'" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "driver", "check", "status"),
    [
        ("basestation", "uhd", "address", "failed"),
        ("r1", "uhd", "peer basestation", "failed"),
        ("basestation", "air", "address", "warning"),
    ],
)
def test_a_host_name_that_means_loopback_is_named(name, driver, check, status):
    # The resolver reads 127.1 as 127.0.0.1, and asks nobody.
    config = checked(
        {
            "control": {"keys_dir": "keys", "allow": ["alice"]},
            "basestation": {"address": "127.1:5550"},
            "relay": [{"name": "r1", "radio": {"driver": driver}}],
        }
    )
    finding = {found.check: found for found in check_network(config, name)}[check]
    assert finding.status == status
    assert finding.detail.startswith("127.1 means 127.0.0.1 here")
    assert "/etc/hosts" in finding.remedy
