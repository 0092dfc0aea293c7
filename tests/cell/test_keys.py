"""A keyed cell on the virtual air. Spoilt payloads go out under a good CRC, as a forger's do."""

import itertools

import pytest

from common.mac.harq_sender import HarqSender
from tests.cell.harness import BS, Flow, both_ways, cell, plan
from tests.common.link.pair import drain
from tests.faults.hostile import CHEAP, HostileCell

KEYED = {"control__keys_dir": "keys", "relays": [(620, 0)]}
CAUSES = ("wrong_key", "replayed", "altered", "stale")


def warnings(sim, node=BS):
    return [
        e for _, name, e in sim.events if name == node and e.name.removeprefix("link_") in CAUSES
    ]


def causes(sim):
    counters = sim.cores[BS].status()["links"]["u1"]
    return {cause for cause in CAUSES if counters[f"{cause}_blocks"]}


def spoil(sim, change):
    """From now on the UE sends `change(payloads)`. Returns what puts that right."""
    link = sim.link("u1", BS)
    fill = link.fill
    link.fill = lambda *arguments: change(fill(*arguments))
    return lambda: delattr(link, "fill")


def served_cell():
    sim = cell(**KEYED, **CHEAP, cell__mcs="qpsk-1/2")
    up, tape = Flow(sim, "u1", BS), []
    restore = spoil(sim, lambda payloads: tape.extend(payloads) or payloads)
    assert sim.run(5, lambda: up.count > 10)
    restore()
    assert (warnings(sim), causes(sim)) == ([], set())
    return sim, up, tape[-8:]


def test_a_ue_with_the_wrong_key_delivers_nothing_and_both_logs_say_so():
    sim = cell(**KEYED, **CHEAP)
    sim.kill("u1")
    sim.keys["u1"][BS] = sim.keys["u1"][BS]._replace(secret=b"another UE's key".ljust(32))
    sim.start("u1")
    flows = both_ways(sim)
    sim.run(1.5)
    assert [flow.count for flow in flows] == [0, 0]
    assert causes(sim) == {"wrong_key"}
    for node in (BS, "u1"):
        assert [event.name for event in warnings(sim, node)] == ["link_wrong_key"]
    assert warnings(sim)[-1].fields["ue"] == "u1"


@pytest.mark.parametrize("cause", ["replayed", "altered"])
def test_a_spoilt_block_delivers_nothing_and_the_log_says_why(cause):
    sim, up, tape = served_cell()
    changes = {
        "replayed": lambda payloads: tape[: len(payloads)],
        "altered": lambda payloads: [p[:30] + bytes([p[30] ^ 1]) + p[31:] for p in payloads],
    }
    restore = spoil(sim, changes[cause])
    sim.run(0.3)  # For the good blocks that are on their way.
    before = up.count
    sim.run(0.5)
    assert up.count == before
    assert causes(sim) == {cause}
    assert [event.name for event in warnings(sim)] == [f"link_{cause}"]
    restore()
    assert sim.run(2, lambda: up.count > before + 5)


def test_a_block_of_an_earlier_session_delivers_nothing_and_the_log_says_why():
    sim, _, tape = served_cell()
    sim.pumps.clear()
    sim.kill("u1")
    sim.start("u1")
    assert sim.run(5, lambda: any(e.name == "peer_restarted" for _, _, e in sim.events))
    spoil(sim, lambda payloads: tape[: len(payloads)])
    link = sim.link(BS, "u1")
    drain(link.receive)
    sim.link("u1", BS).send(b"so that it goes on sending", 0)
    sim.run(0.5)
    assert link.receive() is None
    assert causes(sim) == {"stale"}
    assert [event.name for event in warnings(sim)] == ["link_stale"]


@pytest.mark.parametrize("encrypt", [True, False])
def test_a_relay_decodes_plaintext_only_where_encryption_is_off(encrypt, monkeypatch):
    decoded, forward = [], HarqSender.forward

    def spy(self, uplink, rows, holds, *others):
        decoded.extend(map(bytes, rows[: len(holds)]))
        return forward(self, uplink, rows, holds, *others)

    monkeypatch.setattr(HarqSender, "forward", spy)
    sim = cell(**KEYED, **CHEAP, cell__strategy="four-slot", link__encrypt=encrypt)
    ends = [(BS, "u1"), ("u1", BS)]
    flows = [Flow(sim, *pair, itertools.repeat(b"in the clear" * 100)) for pair in ends]
    assert sim.run(5, lambda: all(flow.count > 5 for flow in flows))
    assert sum(map(len, decoded)) > 12_000
    assert any(b"clear" in block for block in decoded) != encrypt
    assert sim.cores["u1"].status()["encrypted"] == encrypt


def test_either_end_restarts_and_service_returns():
    sim = HostileCell(**KEYED)
    assert sim.serves(5)
    for name in (BS, "u1"):
        sim.kill(name)
        sim.start(name)
        sim.run(0.2)
        assert sim.serves(2)
    assert len(sim.logged("peer_restarted")) == 2


def test_with_the_smallest_blocks_a_light_direction_still_fits_the_seal():
    sim = cell(**KEYED, **CHEAP, cell__block_bytes=100, cell__strategy="four-slot")
    down = Flow(sim, BS, "u1")
    sim.run(2)
    sizes = plan(sim)["burst_bytes"]
    assert sizes["up"] < sizes["down"] / 2
    assert down.count > 10
