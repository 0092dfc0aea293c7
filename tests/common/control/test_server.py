import contextlib
import json
import time
from collections import Counter, deque
from unittest.mock import Mock

import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from common.control import server as server_module
from common.control.commands import COMMANDS_BY_ROLE, Marker, by_name, parse_command
from common.control.keys import key_pair, link_keys
from common.control.server import CommandServer
from common.control.sockets import destination
from common.errors import UsageError
from pncb.doctor.peers import check_network
from tests.common.fake_cell import FakeCell, free_address, wait_for

GOOD = b'{"command": "marker", "text": "x"}'


@pytest.fixture
def rig():
    with FakeCell(f"basestation.address={free_address()}") as rig:
        rig.pncb("keygen", "basestation", "alice", "bob")
        rig.pncb("keygen")
        context = zmq.Context()
        rig.callback(context.destroy, linger=0)
        rig.log, rig.done = Mock(stream=deque()), []
        rig.server = CommandServer(context, rig.config, "basestation", rig.log)
        rig.server.start({Marker: rig.done.append}, {})
        rig.callback(rig.server.close)

        def client(key=None, plain_tcp=False, before_connecting=lambda opened: None, kind=zmq.REQ):
            target = destination(rig.config, "basestation", "control", key)
            opened = rig.enter_context(context.socket(kind))
            opened.linger = 0
            before_connecting(opened)
            (target._replace(curve=None) if plain_tcp else target).connect(opened)
            return opened

        def ask(client, *parts):
            client.send_multipart(parts)
            wait_for(lambda: rig.server.serve() or client.poll(5))
            return client.recv_json()

        rig.client, rig.ask = client, ask
        yield rig


def test_bad_commands_get_an_error_and_never_reach_the_owner(rig):
    client = rig.client()
    for parts, message in [
        ([b""], "bad command"),
        ([b"\xff"], "bad command"),
        ([b"[" * 4000], "bad command"),
        ([b"[]"], "a JSON object"),
        ([b'{"command": "markr"}'], "did you mean 'marker'"),
        ([b'{"command": "marker", "text": 1}'], "Expected `str`"),
        ([b'{"command": "marker", "text": "x", "y": 1}'], "unknown field `y`"),
        ([GOOD + b" " * 5000], "at most 4096 bytes"),
        ([GOOD + b" " * 20_000], "at most 4096 bytes"),
        ([GOOD.ljust(65_536)], "at most 4096 bytes"),
        ([GOOD, GOOD], "one part"),
        ([GOOD] * 100, "one part"),
        ([b'{"a":' * 800], "bad command"),
    ]:
        reply = rig.ask(client, *parts)
        assert (reply["ok"], reply["bad_request"]) == (False, True)
        assert message in reply["error"]
    huge = rig.client()
    monitor = rig.enter_context(huge.get_monitor_socket(zmq.EVENT_DISCONNECTED))
    huge.send_multipart([bytes(65_537)] * 30)
    assert monitor.poll(60_000)
    assert rig.ask(client, GOOD) == {"ok": True}
    assert rig.done == [Marker("x")]


def test_a_command_answered_as_stalled_never_runs(rig, monkeypatch):
    monkeypatch.setattr(server_module, "STALL_SECONDS", 0)
    client = rig.client()
    client.send(GOOD)
    assert "stalled" in client.recv_json()["error"]
    rig.server.serve()
    assert rig.done == []


def test_a_burst_gets_every_answer_with_its_true_reason(rig, monkeypatch):
    clock = Mock(monotonic=lambda: clock.now, now=time.monotonic())
    monkeypatch.setattr(server_module, "time", clock)
    client = rig.client(kind=zmq.DEALER)
    for _ in range(600):
        client.send(GOOD)

    def answers(count):
        return [client.recv_json() for _ in range(count)]

    client.rcvtimeo = 30_000
    got = answers(400)
    for _ in range(10):  # The loop turns, but slowly.
        rig.server.serve()
        clock.now += 0.21
    got += answers(200)
    reasons = Counter(answer.get("error", "ok").partition(",")[0] for answer in got)
    assert reasons == {
        "too many commands: the limit is 200 a second": 400,
        "ok": 10,
        "too many commands are waiting": 190,
    }
    assert len(rig.done) == 10


def test_a_subscriber_gets_no_line_from_before_it_connected(rig):
    rig.log.stream.append(("stats", b"old"))
    subscriber = rig.enter_context(rig.client().context.socket(zmq.SUB))
    subscriber.subscribe("stats")
    destination(rig.config, "basestation", "events", None).connect(subscriber)
    wait_for(lambda: rig.log.stream.append(("stats", b"new")) or subscriber.poll(5))
    assert subscriber.recv_multipart() == [b"stats", b"new"]


def test_commands_are_limited_in_rate(rig, monkeypatch):
    monkeypatch.setattr(server_module, "MAX_COMMANDS_PER_SECOND", 2)
    client = rig.client()
    assert any("too many" in rig.ask(client, GOOD).get("error", "") for _ in range(50))


def test_tcp_admits_listed_keys_alone(rig):
    assert rig.ask(rig.client("alice"), GOOD) == {"ok": True}
    failures = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_DISCONNECTED
    monitors = []

    def watch(opened):
        monitors.append(rig.enter_context(opened.get_monitor_socket(failures)))

    for key, plain_tcp in (("bob", False), ("r1", False), ("alice", True)):
        client = rig.client(key, plain_tcp, watch)
        with contextlib.suppress(zmq.Again):
            client.send(GOOD, zmq.NOBLOCK)
        assert monitors[-1].poll(60_000)
    assert rig.ask(rig.client("alice"), GOOD) == {"ok": True}
    assert len(rig.done) == 2
    rig.log.warning.assert_called_with("client_refused", address="127.0.0.1")


def test_keys_are_private_kept_and_checked(rig):
    secret = rig.folder / "keys" / "alice.key_secret"
    before = key_pair(rig.config, "alice")
    assert (rig.pncb("keygen", "alice"), rig.pncb("keygen", "../alice")) == (0, 2)
    assert (key_pair(rig.config, "alice"), secret.stat().st_mode & 0o777) == (before, 0o600)
    secret.chmod(0o644)
    with pytest.raises(UsageError, match="other users can read"):
        key_pair(rig.config, "alice")
    secret.write_text('curve\n    public-key = "short"\n')
    with pytest.raises(UsageError, match="not a key"):
        key_pair(rig.config, "alice")


@pytest.mark.parametrize("name", ["basestation", "u1"])
def test_a_secret_from_another_pair_is_refused_by_name(name):
    with FakeCell() as cell:
        old = f"--set=control.keys_dir={cell.folder}/old"
        assert cell.pncb("keygen") == cell.pncb("keygen", old) == 0
        link_keys(cell.config, name)
        secret = f"{name}.key_secret"
        (cell.folder / "old" / secret).replace(cell.folder / "keys" / secret)
        with pytest.raises(UsageError, match=f"{secret} is not the secret behind .*{name}.key"):
            link_keys(cell.config, name)
        (finding,) = check_network(cell.config, name)
        assert (finding.status, secret in finding.detail) == ("failed", True)


KNOWN = by_name(COMMANDS_BY_ROLE["basestation"])
FIELDS = st.sampled_from(sorted({f for kind in KNOWN.values() for f in kind.__struct_fields__}))
# Characters of each UTF-8 length, and those that JSON escapes. Hypothesis takes seconds to tabulate
# all of Unicode.
TEXT = st.binary().map(lambda data: data.decode(errors="replace")) | st.sampled_from(
    ['"\\\0\n', "\xe9\u4e2d\U0001f4e1", "\ud800"]
)
VALUES = st.recursive(st.none() | st.integers() | st.floats() | TEXT, st.lists, max_leaves=3)


@given(st.sampled_from(sorted(KNOWN)), st.dictionaries(FIELDS, VALUES, max_size=2), st.binary())
def test_parsing_gives_a_command_or_a_usage_error(name, fields, noise):
    for data in (json.dumps({"command": name, **fields}).encode(), noise):
        with contextlib.suppress(UsageError):
            assert type(parse_command(data, KNOWN)) is KNOWN[name]
