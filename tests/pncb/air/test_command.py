import json
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pytest
import zmq

from common.config.load import load_config
from common.host.paths import ipc_address
from common.radio.air import AirRadio
from common.radio.interface import NoSamples, Window
from pncb.cli import main


@pytest.fixture
def cell_file():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "cell.toml")
        path.write_text(f'cell.run_dir = "{folder}"\n[[ue]]\nname = "u"\nposition = [900, 0]\n')
        yield path


@pytest.fixture
def start_air(cell_file):
    started = []

    def start():
        words = [sys.executable, "-m", "pncb", "air", "--config", cell_file]
        started.append(subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


def ask(config, command, **fields):
    with zmq.Context() as context, context.socket(zmq.REQ) as link:
        link.linger, link.rcvtimeo = 0, 60_000
        link.connect(ipc_address(config, "air", "control"))
        link.send_json({"command": command, **fields})
        return link.recv_json()


def next_samples(radio):
    deadline = time.monotonic() + 60
    while isinstance(answer := radio.receive(Window(radio.now, ((0, 50_000),))), NoSamples):
        assert time.monotonic() < deadline
    return answer[:50_000]


def test_the_air_serves_obeys_and_can_be_killed_and_restarted(cell_file, start_air, capsys):
    config = load_config(cell_file)
    radio = AirRadio(config, "u")
    assert radio.receive(Window(radio.now, ((0, 10),))) is NoSamples.WAITING
    first = start_air()
    for _ in range(3):
        next_samples(radio)
    assert main(["air", "--config", str(cell_file)]) == 1
    assert "air is already running" in capsys.readouterr().err
    before = radio.now
    first.kill()
    first.wait()

    second = start_air()
    far_noise = np.std(next_samples(radio))
    assert radio.now > before
    assert [event.kind for event in radio.events()] == ["restart"]
    assert ask(config, "status").items() >= {"clock": "lockstep", "nodes": ["u"]}.items()
    assert ask(config, "move", node="u", position=[100, 0])["ok"]
    assert np.std(next_samples(radio)) < far_noise / 10
    assert ask(config, "link", **{"from": "basestation", "to": "u", "snr_db": -20})["ok"]
    assert np.std(next_samples(radio)) > far_noise
    assert ask(config, "loss", probability=0.5)["ok"]
    assert "no node named 'x'" in ask(config, "move", node="x", position=[0, 0])["error"]

    second.send_signal(signal.SIGTERM)
    lines = [json.loads(line) for line in second.communicate(timeout=60)[0].splitlines()]
    assert second.returncode == 0
    changes = [line["by"] for line in lines if line["event"] == "air_changed"]
    assert [change["command"] for change in changes] == ["move", "link", "loss"]
    assert changes[0]["node"] == "u"
    radio.close()
