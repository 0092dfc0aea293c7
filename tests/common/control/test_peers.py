import contextlib
import select
import time
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
import zmq

from common.config.changes import edited
from common.control import greeting, peers
from common.control.server import CommandServer
from common.control.sockets import destination
from tests.common.fake_cell import FakeCell, free_address, wait_for
from tests.common.fake_node import Note


class Network:
    """Ends of the transport in one thread, on a clock that moves only when told to."""

    def __init__(self, fake, clock):
        self.fake, self.clock, self.ends = fake, clock, []
        self.context = zmq.Context()
        fake.callback(self.context.destroy, linger=0)

    def join(self, name, **settings):
        config = edited(self.fake.config, settings)
        end = peers.open_peers(self.context, config, name, Mock())
        end.inbox = []
        self.ends.append(end)
        return end

    def leave(self, end):
        self.ends.remove(end)
        end.close()

    def until(self, condition):
        def turn():
            self.clock.now += 0.02
            for end in self.ends:
                end.receive(lambda sender, note, end=end: end.inbox.append((sender, note.number)))
            return condition()

        return wait_for(turn)


@pytest.fixture
def make_network(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(peers, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(peers, "Message", Note)
    monkeypatch.setattr(peers, "HEARTBEAT_SECONDS", 0.05)
    with contextlib.ExitStack() as stack:
        yield lambda *overrides: Network(stack.enter_context(FakeCell(*overrides)), clock)


def refusals(end):
    return " ".join(end.status()["refused_peers"].values())


def test_any_order_of_starts_and_restarts_and_no_backlog(make_network):
    net = make_network()
    relay = net.join("r1")
    relay.send("basestation", Note(1))
    hub = net.join("basestation")
    hub.send("r1", Note(2))
    net.until(lambda: relay.status()["peers"])
    relay.send("basestation", Note(3))
    hub.send("r1", Note(4))
    net.until(lambda: hub.inbox and relay.inbox)
    assert (hub.inbox, relay.inbox) == ([("r1", 3)], [("basestation", 4)])

    net.leave(relay)
    relay = net.join("r1")
    net.until(lambda: hub.send("r1", Note(5)) or relay.inbox)
    net.leave(hub)
    net.until(lambda: not relay.status()["peers"])
    relay.send("basestation", Note(6))
    hub = net.join("basestation")
    net.until(lambda: relay.send("basestation", Note(7)) or hub.inbox)
    assert hub.inbox[0] == ("r1", 7)


@pytest.mark.parametrize("name", ["basestation", "r1"])
def test_sending_hides_no_message_that_has_come(make_network, name):
    net = make_network()
    ends = {each: net.join(each) for each in ("basestation", "r1")}
    net.until(lambda: all(end.status()["peers"] for end in ends.values()))
    end, got = ends.pop(name), []
    ((other_name, other),) = ends.items()

    def receive():  # The clock stands still, so no heartbeat comes to help.
        end.receive(lambda _, note: got.append(note.number))
        return got

    for number in range(3):
        receive()
        other.send(name, Note(number))
        select.select([end._socket.fileno()], (), (), 5)
        time.sleep(0.01)  # A send takes the descriptor's news only once in a millisecond or so.
        end.send(other_name, Note(-1))
        wait_for(receive)
        assert got.pop() == number


def test_a_peer_that_never_reads_holds_nobody_up(make_network):
    net = make_network()
    hub, relay = net.join("basestation"), net.join("r1")
    net.until(lambda: relay.status()["peers"])
    for number in range(5000):
        hub.send("r1", Note(number))
    net.until(lambda: hub.send("r1", Note(-1)) or ("basestation", -1) in relay.inbox)
    assert len(relay.inbox) < 5000


@pytest.mark.parametrize("term", ["cell.guard_us", "radio.frequency", "protocol version"])
def test_a_difference_is_named_on_both_sides(make_network, monkeypatch, term):
    net = make_network()
    hub = net.join("basestation")
    if term == "protocol version":
        monkeypatch.setattr(greeting, "PROTOCOL_VERSION", 999)
    values = {"cell.guard_us": 40, "radio.frequency": 2.4e9}
    relay = net.join("r1", **{key: value for key, value in values.items() if key == term})
    net.until(lambda: relay.send("basestation", Note(1)) or (refusals(hub) and refusals(relay)))
    assert all(refusals(end).startswith(f"{term} is") for end in (hub, relay))
    assert hub.inbox == []


def test_a_second_node_of_one_name_waits_for_the_first_to_go(make_network):
    net = make_network()
    hub, first = net.join("basestation"), net.join("r1")
    net.until(lambda: first.status()["peers"])
    second = net.join("r1")
    net.until(lambda: second.send("basestation", Note(2)) or refusals(second))
    assert "two running nodes" in refusals(second)
    assert "two running nodes" in refusals(hub)
    assert hub.inbox == []
    net.leave(first)
    net.until(lambda: second.send("basestation", Note(2)) or hub.inbox)


def test_malformed_messages_are_dropped(make_network):
    net = make_network()
    hub, relay = net.join("basestation"), net.join("r1")
    with net.context.socket(zmq.DEALER) as stray:
        destination(net.fake.config, "basestation", "peers", None).connect(stray)
        for parts in ([b""], [b"\xff\n\xff"], [b"{}", b"more"], [b'{"name": "\xff"}\n']):
            stray.send_multipart(parts)
        net.until(lambda: hub._log.warning.call_count >= 4)
    net.until(lambda: relay.send("basestation", Note("text")) or hub._log.warning.call_count >= 5)
    assert hub.inbox == []


def test_over_tcp_a_node_needs_its_own_key(make_network):
    net = make_network(f"basestation.address={free_address()}")
    net.fake.pncb("keygen")
    log = Mock(stream=[])
    server = CommandServer(net.context, net.fake.config, "basestation", log)
    server.start({}, {})
    net.fake.callback(server.close)
    hub, relay = net.join("basestation"), net.join("r1")
    net.until(lambda: relay.send("basestation", Note(1)) or hub.inbox)

    keys = net.fake.folder / "keys"
    for suffix in ("key", "key_secret"):  # The base station has read the true ones.
        (keys / f"r1.{suffix}").replace(keys / f"r2.{suffix}")
        (keys / f"alice.{suffix}").replace(keys / f"u1.{suffix}")
    mixed_up, unlisted = net.join("r2"), net.join("u1")
    net.until(lambda: refusals(mixed_up) and log.warning.called)
    assert refusals(mixed_up) == "r2 has the key of r1"
    assert (hub.status()["peers"], unlisted.status()["peers"]) == (["r1"], [])
