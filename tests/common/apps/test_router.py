"""Real TUN devices, in network namespaces of the tests' own."""

import os
import socket
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock

import pytest

from common.apps import tun
from common.apps.router import Router
from common.config.schema import BaseStationSettings, CellSettings, Config, TunSettings, UeSettings
from common.errors import UsageError
from tests.common.link.pair import Nodes
from tests.lab import TUN_NEEDS, can_make_tuns, require

netns = pytest.importorskip("pyroute2.netns")
A, B, C = (f"pncb-test-{os.getpid()}-{letter}" for letter in "abc")


def cell(folder=None, second=B):
    return Config(
        cell=CellSettings(run_dir=folder),
        basestation=BaseStationSettings(
            tun=TunSettings(address=("10.45.0.1/24", "fd45::1/64"), netns=A)
        ),
        ue=(
            UeSettings(
                name="u1", tun=TunSettings(address=("10.45.0.2/24", "fd45::2/64"), netns=second)
            ),
            UeSettings(name="u2", tun=TunSettings(address=("10.46.0.3", "fd46::3"), netns=C)),
        ),
    )


@pytest.fixture
def namespaces():
    require(can_make_tuns(), TUN_NEEDS)
    subprocess.run(["ip", "netns", "add", A], check=True)
    yield
    for name in {A, B, C} & set(netns.listnetns()):
        netns.remove(name)


def udp_socket(namespace, address):
    def make():
        netns.setns(namespace, flags=0)
        made = socket.socket(
            socket.AF_INET6 if ":" in address else socket.AF_INET, socket.SOCK_DGRAM
        )
        made.settimeout(30)
        made.bind((address, 0))
        return made

    with ThreadPoolExecutor(1) as thread:
        return thread.submit(make).result()


def exchange(source, target, sizes):
    with udp_socket(*source) as out, udp_socket(*target) as into:
        for start in range(0, len(sizes), 20):
            datagrams = [bytes([size % 251]) * size for size in sizes[start : start + 20]]
            for datagram in datagrams:
                out.sendto(datagram, into.getsockname())
            assert [into.recv(9999) for _ in datagrams] == datagrams


def test_every_size_crosses_and_ues_reach_each_other(namespaces, monkeypatch):
    monkeypatch.setattr(os, "fork", Mock(wraps=os.fork))
    own_namespace = os.readlink("/proc/thread-self/ns/net")
    with tempfile.TemporaryDirectory() as folder, Nodes(cell(folder), shape=(16, 4000)) as nodes:
        assert os.readlink("/proc/thread-self/ns/net") == own_namespace
        exchange((A, "10.45.0.1"), (B, "10.45.0.2"), range(1473))
        exchange((B, "fd45::2"), (A, "fd45::1"), [0, 1452])
        exchange((B, "10.45.0.2"), (C, "10.46.0.3"), [1472])
        exchange((C, "fd46::3"), (B, "fd45::2"), [5000])
        exchange((C, "127.0.0.1"), (C, "127.0.0.1"), [1])
        assert nodes.ports["basestation"].status()["undeliverable_packets"] == 0
    os.fork.assert_not_called()  # Beside the daemon's threads, it could deadlock.


def run_router(prelude, postlude=""):
    code = (
        "import os, pyroute2\nfrom common.apps.router import Router\n"
        "from common.config.schema import *\n"
        f"tun = TunSettings(address='10.45.0.1/24', netns={A!r})\n"
        f"station = BaseStationSettings(tun=tun)\n{prelude}\n"
        f"Router(Config(basestation=station), 'basestation', {{}})\n{postlude}"
    )
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)


def test_a_killed_daemon_leaves_nothing_in_the_way(namespaces):
    assert run_router("", "os.kill(os.getpid(), 9)").returncode == -9
    router = Router(cell(), "basestation", {})
    router.close()
    assert router.device == "pncb0"


@pytest.mark.parametrize(
    ("name", "needed"), [(A, "CAP_SYS_ADMIN"), (None, "CAP_NET_ADMIN")], ids=["netns", "device"]
)
def test_a_missing_privilege_is_named(namespaces, name, needed):
    prelude = (
        f"import concurrent.futures.thread; pyroute2.netns.setns({A!r}); os.setuid(65534)\n"
        f"station = BaseStationSettings(tun=TunSettings(address='10.45.0.1/24', netns={name!r}))"
    )
    assert f"takes root or {needed}" in run_router(prelude).stderr


def test_a_missing_clone_device_is_named(namespaces, monkeypatch):
    monkeypatch.setattr(tun, "_CLONE_DEVICE", "/dev/net/absent")
    with pytest.raises(UsageError, match="modprobe tun"):
        Router(cell(), "basestation", {})


def test_two_nodes_cannot_share_a_namespace(namespaces):
    router = Router(cell(second=A), "basestation", {})
    with pytest.raises(UsageError, match="never cross the air"):
        Router(cell(second=A), "u1", {})
    router.close()
