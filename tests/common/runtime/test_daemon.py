import os
import signal
import socket
import subprocess

import pytest
import zmq

from common.host.paths import MAX_SOCKET_PATH_BYTES
from common.runtime.daemon import run_daemon
from pncb.client import Cell, RunError
from tests.common.fake_cell import FakeCell, free_address, wait_for
from tests.common.fake_node import FakeCore
from tests.lab import require, works


@pytest.fixture
def fake():
    with FakeCell() as fake:
        yield fake


def test_check_validates_and_opens_nothing(fake, capsys):
    assert run_daemon("relay", FakeCore, [*fake.flags, "--name", "r1", "--check"]) == 0
    assert run_daemon("relay", FakeCore, [*fake.flags, "--name", "u1", "--check"]) == 2
    assert "no relay named 'u1'" in capsys.readouterr().err
    tcp = "--set=basestation.address=127.0.0.1:5550"
    assert run_daemon("basestation", FakeCore, [*fake.flags, tcp, "--check"]) == 2
    assert "alice.key" in capsys.readouterr().err
    assert not (fake.folder / "run").exists()


@pytest.mark.parametrize(
    ("role", "name", "longest"),
    [
        ("basestation", [], "u1@basestation.receive"),
        ("ue", ["--name=u1"], "basestation@u1.receive"),
        ("relay", ["--name=r1"], "basestation.peers"),
    ],
)
def test_check_measures_the_longest_socket_path(fake, capsys, role, name, longest):
    def check(excess):
        folder = f"{fake.folder}/".ljust(MAX_SOCKET_PATH_BYTES - len(longest) - 1 + excess, "x")
        words = [*fake.flags, *name, f"--set=cell.run_dir={folder}", "--check"]
        return run_daemon(role, FakeCore, words)

    assert (check(0), check(1)) == (0, 2)
    assert f"{longest} has 104 bytes" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("cell.run_dir=FOLDER/open", "other users can enter"),
        ("cell.run_dir=FOLDER/cell.toml", "cell.run_dir: cannot write"),
        ("cell.run_dir=FOLDER/cell.toml/run", "cell.run_dir: cannot write"),
        ("cell.plugins=FOLDER/absent.py", "no plug-in file"),
        ('air.link=[{between=["r1","u1"],snr_db=9,trace="FOLDER/absent.npz"}]', "absent.npz"),
        ('air.interferer=[{inr_db=9,recording="FOLDER/absent.sigmf"}]', "absent.sigmf"),
    ],
)
def test_check_refuses_what_a_start_would(fake, capsys, setting, cause):
    (fake.folder / "open").mkdir()
    (fake.folder / "open").chmod(0o755)
    flag = f"--set={setting.replace('FOLDER', str(fake.folder))}"
    assert fake.pncb("air", flag, "--check") == 2
    assert cause in capsys.readouterr().err
    if setting.startswith("cell"):
        assert run_daemon("basestation", FakeCore, [*fake.flags, flag, "--check"]) == 2
        assert cause in capsys.readouterr().err


def test_check_warns_of_a_folder_that_no_recording_could_go_to(fake, capsys):
    words = [*fake.flags, f"--set=record.dir={fake.file}/iq", "--check"]
    assert run_daemon("basestation", FakeCore, words) == 0
    assert "warning: record.dir: cannot write" in capsys.readouterr().err


def test_with_its_streams_closed_a_daemon_writes_into_none_of_its_files(fake):
    process = fake.start("r1", prefix=["sh", "-c", 'exec "$@" <&- >&- 2>&-', "-"])
    wait_for((fake.folder / "run" / "r1.events").exists)
    with Cell(fake.config, timeout=60) as cell:
        assert cell.status("r1")["log_drops"] == 0
        assert {os.readlink(f"/proc/{process.pid}/fd/{n}") for n in range(3)} == {os.devnull}
        cell.stop("r1")
    assert process.wait(30) == 0
    assert (fake.folder / "run" / "r1.lock").read_bytes() == b""


def test_a_name_that_means_loopback_is_logged():
    # The resolver reads 127.1 as 127.0.0.1, and asks nobody.
    with FakeCell(f"basestation.address={free_address().replace('.0.0', '')}") as fake:
        fake.pncb("keygen")
        fake.start("basestation")
        fake.await_line("basestation", "started")
        (warning,) = fake.lines("basestation", "address_unreachable")
    assert warning["reason"].startswith("127.1 means 127.0.0.1 here, a loopback address")


def test_a_message_of_many_parts_leaves_no_memory_behind(fake):
    fake.start("r1")
    fake.await_line("r1", "started")
    with Cell(fake.config, timeout=60) as cell, zmq.Context() as context:
        before_mb = cell.status("r1")["rss_mb"]
        with context.socket(zmq.DEALER) as sender:
            sender.connect(f"ipc://{fake.folder}/run/r1.control")
            sender.send_multipart([b"x" * 4000] * 8000)
            wait_for(lambda: cell.status("r1")["peak_rss_mb"] > before_mb + 25)
            wait_for(lambda: cell.status("r1")["rss_mb"] < before_mb + 10, 20)


def test_one_name_runs_once_and_can_follow_a_killed_process(fake, capsys):
    first = fake.start("r1")
    fake.await_line("r1", "started")
    assert run_daemon("relay", FakeCore, [*fake.flags, "--name", "r1"]) == 1
    assert "r1 is already running" in capsys.readouterr().err
    first.kill()
    first.wait()
    second = fake.start("r1")
    wait_for(lambda: len(fake.lines("r1", "started")) == 2)
    second.send_signal(signal.SIGINT)
    assert second.wait(30) == 0
    stats, stopped = fake.lines("r1")[-2:]
    assert (stats["event"], stopped["event"], stopped["reason"]) == ("stats", "stopped", "SIGINT")


def test_a_lost_radio_is_logged_and_fails_the_run(fake):
    (fake.folder / "unplug").touch()
    process = fake.start("u1")
    assert process.wait(60) == 1
    assert process.stderr.read() == "pncb-ue: the radio is gone\n"
    assert fake.lines("u1", "failed")[0]["error"] == "the radio is gone"


def test_a_stalled_loop_starves_the_watchdog_refuses_commands_and_still_stops(fake):
    manager = fake.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    manager.bind(str(fake.folder / "notify"))
    manager.settimeout(60)
    process = fake.start(
        "r1", NOTIFY_SOCKET=manager.getsockname(), WATCHDOG_USEC="200000", STALL_SECONDS="0.2"
    )
    assert [manager.recv(99) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]

    (fake.folder / "stall").touch()
    wait_for((fake.folder / "stalled").exists)
    with Cell(fake.config, timeout=60) as cell, pytest.raises(RunError, match="stalled"):
        cell.gains("r1", tx_gain_db=9)
    manager.setblocking(False)
    with pytest.raises(BlockingIOError):
        list(iter(lambda: manager.recv(99), None))
    manager.settimeout(0.5)
    with pytest.raises(TimeoutError):
        manager.recv(99)

    manager.settimeout(60)
    process.terminate()
    assert manager.recv(99) == b"STOPPING=1"
    assert process.wait(30) == 1
    assert "blocked" in fake.lines("r1", "stopped")[0]["reason"]


def test_a_closed_log_pipe_costs_only_lines(fake):
    reader, writer = os.pipe()
    process = fake.start("r1", stdout=writer)
    os.close(reader)
    os.close(writer)
    wait_for((fake.folder / "run" / "r1.events").exists)
    with Cell(fake.config, timeout=60) as cell:
        wait_for(lambda: cell.status("r1")["log_drops"])
        cell.stop("r1")
    assert process.wait(30) == 0


def ip(words):
    subprocess.run(["ip", *words.split()], check=True, capture_output=True)


def test_nodes_in_their_own_namespaces_meet_again_after_a_partition():
    spaces = {name: f"pncb-test-{os.getpid()}-{name}" for name in ("basestation", "r1")}
    base, relay = spaces.values()
    with FakeCell("basestation.address=192.0.2.1:5550") as fake:
        require(works("ip", "netns", "add", base), "network namespaces need iproute2 and root")
        fake.callback(ip, f"netns delete {base}")
        ip(f"netns add {relay}")
        fake.callback(ip, f"netns delete {relay}")
        ip(f"-n {base} link add lan type veth peer name lan netns {relay}")
        fake.pncb("keygen")
        (fake.folder / "keys" / "alice.key_secret").unlink()  # So that we ask locally.
        for host, (name, space) in enumerate(spaces.items(), start=1):
            ip(f"-n {space} address add 192.0.2.{host}/24 dev lan")
            ip(f"-n {space} link set lan up")
            fake.start(name, prefix=("ip", "netns", "exec", space))
        for name in spaces:
            fake.await_line(name, "peer_joined")
        ip(f"-n {relay} link set lan down")
        for name in spaces:
            fake.await_line(name, "peer_lost")
        with Cell(fake.config, timeout=60) as cell:
            frames = {name: cell.status(name)["frame"] for name in spaces}
            ip(f"-n {relay} link set lan up")
            wait_for(lambda: cell.status()["heard"].get("r1", 0) > frames["r1"])
            wait_for(
                lambda: cell.status("r1")["heard"].get("basestation", 0) > frames["basestation"]
            )
