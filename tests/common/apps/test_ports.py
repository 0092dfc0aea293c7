import subprocess
import sys
import tempfile
from contextlib import ExitStack, closing

import pytest
import zmq

from common.apps.data_client import DataClient, GapError
from common.config.schema import CellSettings, Config, UeSettings
from common.errors import UsageError
from common.link.link import MAX_MESSAGE_BYTES
from tests.common.link.pair import Nodes
from tests.lab import ROOT

WAIT = 30


@pytest.fixture
def config():
    with tempfile.TemporaryDirectory() as folder:
        yield Config(
            cell=CellSettings(run_dir=folder), ue=(UeSettings(name="u1"), UeSettings(name="u2"))
        )


@pytest.fixture
def nodes(config):
    with Nodes(config, shape=(16, 4000), loss=0.05) as running:
        yield running


def down(config, ue="u1"):
    return DataClient(config, "basestation", ue)


def at_ue(config, ue="u1"):
    return DataClient(config, ue, "basestation")


@pytest.fixture
def plain(config):
    """Connects a plain REQ socket."""
    context = zmq.Context()
    sockets = []

    def connect(name):
        sockets.append(socket := context.socket(zmq.REQ))
        socket.rcvtimeo = 1000 * WAIT
        socket.connect(f"ipc://{config.cell.run_dir}/{name}")
        return socket

    yield connect
    context.destroy(0)


def test_plain_sockets_work_as_documented(nodes, plain):
    out, into = plain("u1@basestation.send"), plain("basestation@u1.receive")
    sent = [b"hello", b"", bytes(MAX_MESSAGE_BYTES)]
    for message in sent:
        out.send(message)
        assert out.recv() == b"ok"
    position, received = b"", []
    while len(received) < len(sent):
        into.send(position)
        kind, position, *messages = into.recv_multipart()
        assert kind == b"data"
        received += messages
    assert received == sent


@pytest.mark.parametrize(
    ("name", "frames"),
    [
        ("send", [bytes(MAX_MESSAGE_BYTES + 1)]),
        ("send", [b"two", b"frames"]),
        ("receive", [b"-1"]),
        ("receive", [b"9" * 5000]),
    ],
)
def test_a_bad_request_gets_an_error(nodes, plain, name, frames):
    socket = plain(f"u1@basestation.{name}")
    socket.send_multipart(frames)
    kind, reason = socket.recv_multipart()
    assert kind == b"error"
    assert b"one frame" in reason


def test_nothing_is_lost_or_doubled_when_applications_come_and_go(config, nodes):
    sent = [b"%d" % number * 200 for number in range(600)]
    for start in range(0, 600, 200):
        with down(config) as writer:
            for message in sent[start : start + 200]:
                writer.send(message, WAIT)
    received = []
    for count in (1, 130, 69, 400):
        with at_ue(config) as reader:
            received += [reader.receive(WAIT) for _ in range(count)]
    assert received == sent
    with at_ue(config) as reader, pytest.raises(TimeoutError):
        reader.receive(0.05)


def test_a_stalled_reader_holds_back_its_own_sender_alone(config, nodes):
    def message(number):
        return number.to_bytes(2) * 30_000

    with closing(down(config)) as writer, at_ue(config) as reader:
        writer.send(message(0), WAIT)
        count = 1
        while count < 100:
            try:
                writer.send(message(count), 0.1)
                count += 1
            except TimeoutError:
                if nodes.pairs["u1"].ends[1].counters["unread_bytes"] > 1_000_000:
                    break
        assert 35 < count < 100
        with down(config, "u2") as other, at_ue(config, "u2") as other_reader:
            other.send(b"not blocked", WAIT)
            assert other_reader.receive(WAIT) == b"not blocked"
        assert all(reader.receive(WAIT) == message(number) for number in range(count))


@pytest.mark.parametrize("restarted", ["basestation", "u1"])
def test_a_restart_is_a_gap_and_the_clients_carry_on(config, nodes, restarted):
    with down(config) as writer, at_ue(config) as reader:
        writer.send(b"before", WAIT)
        assert reader.receive(WAIT) == b"before"
        nodes.restart(restarted)
        gaps, message = [], None
        while message is None:
            try:
                writer.send(b"after", WAIT)
            except GapError:
                gaps.append("writer")
            try:
                message = reader.receive(0.05)
            except GapError:
                gaps.append("reader")
            except TimeoutError:
                pass
        assert message == b"after"
        assert set(gaps) == ({"reader", "writer"} if restarted == "basestation" else {"reader"})


def test_a_client_names_its_mistakes(config):
    with pytest.raises(UsageError, match="no link joins u1 and u2"):
        DataClient(config, "u1", "u2")
    with down(config) as client:
        with pytest.raises(UsageError, match="at most"):
            client.send(bytes(MAX_MESSAGE_BYTES + 1))
        with pytest.raises(TimeoutError, match=r"u1@basestation\.send"):
            client.send(b"nobody is there", 0)


#: Holds both ends of every link, as a demo, a load, a soak and `Cell.run` do, and asks every node.
LARGEST_CELL = """
import resource, sys
from common.config.load import checked
from common.control.commands import Status
from pncb.client import DataClient
from pncb.ctl.remote import Remote

resource.setrlimit(resource.RLIMIT_NOFILE, (1024, 1024))
names = [f"u{n}" for n in range(63)]
config = checked({"cell": {"run_dir": sys.argv[1]}, "ue": [{"name": name} for name in names]})
clients = [DataClient(config, *("basestation", ue)[::way]) for ue in names for way in (1, -1)]
for client in clients:
    client.send(b"there", 30)
    assert client.receive(30) == b"back"
remote = Remote(config)
print(sum(reply["ok"] for reply in remote.ask(config.nodes, Status(), 30).values()))
"""


def test_a_client_of_every_link_in_the_largest_cell_fits_in_1024_files(config):
    folder = config.cell.run_dir
    ends = [("basestation", f"u{n}")[::way] for n in range(63) for way in (1, -1)]
    paths = {
        "send": [f"{peer}@{node}" for node, peer in ends],
        "receive": [f"{peer}@{node}" for node, peer in ends],
        "control": {node for node, _ in ends},
    }
    answers = {"send": [b"ok"], "receive": [b"data", b"1", b"back"], "control": [b'{"ok": true}']}
    with ExitStack() as stack:
        context, poller, servers = stack.enter_context(zmq.Context()), zmq.Poller(), {}
        for kind, names in paths.items():
            server = stack.enter_context(context.socket(zmq.REP))
            server.linger, servers[server] = 0, answers[kind]
            poller.register(server, zmq.POLLIN)
            for name in names:
                server.bind(f"ipc://{folder}/{name}.{kind}")
        command = [sys.executable, "-c", LARGEST_CELL, folder]
        user = stack.enter_context(subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE))
        stack.callback(user.kill)
        while user.poll() is None:
            for server, _ in poller.poll(50):
                server.recv()
                server.send_multipart(servers[server])
        assert (user.returncode, user.stdout.read()) == (0, b"64\n")


def test_a_client_made_before_its_daemon_finds_it(config):
    with closing(down(config)) as writer:
        with pytest.raises(TimeoutError):
            writer.send(b"too early", 0.15)
        with Nodes(config, shape=(16, 4000)), at_ue(config) as reader:
            writer.send(b"in time", WAIT)
            assert reader.receive(WAIT) == b"in time"
