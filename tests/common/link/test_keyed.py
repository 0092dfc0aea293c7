import hmac
import random
import subprocess
import sys

import numpy as np
import pytest
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from hypothesis import given, settings
from hypothesis import strategies as st

from common.config.changes import draft, edited
from common.control.greeting import disagreement, greeting_of
from common.control.keys import link_keys
from common.errors import UsageError
from common.link.keyed import REPLAY_WINDOW, Cipher, KeyedSealer, public_key_of
from common.link.link import DataLink, Gap
from common.link.rejections import WARNING_SECONDS
from common.link.seal import KEYED, LinkKeys, Rejection
from common.link.session import CALL
from tests.common.fake_cell import FakeCell
from tests.common.link.pair import FRAME_SECONDS, Pair, drain, key_pairs
from tests.lab import ROOT

LEAST = KEYED.min_payload_bytes


def ciphers(first_number=0):
    secret = bytes(32) + first_number.to_bytes(4)
    return Cipher(secret, secret), Cipher(secret, secret)


def recorded(pair):
    """Every payload that each end sends from now on."""
    tapes = [], []
    pair.taps.append(lambda side, payloads: tapes[side].extend(payloads))
    return tapes


def exchange(pair, message, frames=40):
    for end in pair.ends:
        end.send(message, pair.now)
    pair.step(frames)
    return [[m for m in drain(end.receive) if m is not Gap.GAP] for end in pair.ends]


def test_a_block_is_sealed_as_documented():
    statics, ephemerals = (b"a" * 32, b"b" * 32), (b"c" * 32, b"d" * 32)
    keys = LinkKeys("u1", statics[0], "basestation", public_key_of(statics[1]), lambda _: b"c" * 32)
    sealer = KeyedSealer(keys)
    ids = sealer.new_id() + public_key_of(ephemerals[1])
    (payload,) = sealer.seal_with(ids[32:]).close([b"body"])

    def product(own, other):
        own, other = map(X25519PrivateKey.from_private_bytes, (own[0], other[1]))
        return own.exchange(other.public_key())

    def hkdf(secret, info):  # RFC 5869
        key = hmac.digest(b"pncb-keyed-link-1", secret, "sha256")
        first = hmac.digest(key, info + b"\1", "sha256")
        return first + hmac.digest(key, first + info + b"\2", "sha256")

    products = [(statics, statics), (ephemerals, ephemerals)]
    products += [(ephemerals, statics), (statics, ephemerals)]
    secret = hkdf(b"".join(product(*p) for p in products), b"data u1>basestation" + ids)
    nonce = (1).to_bytes(8) + secret[32:36]
    assert payload == nonce[8:] + ChaCha20Poly1305(secret[:32]).encrypt(nonce, b"body", None)
    assert len(payload) == len(b"body") + KEYED.seal_bytes
    hello_key = hkdf(product(statics, statics), b"hello u1>basestation")[:32]
    hello = bytes(range(41))
    assert (
        sealer.close_hello(hello, LEAST)[4:] == hmac.digest(hello_key, hello, "sha256")[:16] + hello
    )


@settings(max_examples=20)
@given(st.lists(st.integers(0, 19), max_size=60))
def test_a_block_opens_once_in_any_order_and_across_the_wrap(arrivals):
    sender, receiver = ciphers(first_number=2**32 - 10)
    payloads = sender.close([bytes([n]) for n in range(20)])
    expected = [None if n in arrivals[:i] else bytes([n]) for i, n in enumerate(arrivals)]
    assert receiver.open([payloads[n] for n in arrivals]) == expected


def test_a_block_that_has_left_the_window_is_refused():
    sender, receiver = ciphers()
    first, second, *_, last = sender.close([b"x"] * (REPLAY_WINDOW + 1))
    assert receiver.open([last, first, second]) == [b"x", None, b"x"]
    assert receiver.diagnose(first) is Rejection.REPLAYED


def test_no_altered_or_cut_block_is_taken_or_spends_its_number():
    pair = Pair(keyed=True)
    pair.step(40)
    sender, receiver = pair.ends
    sender.send(b"secret", 40)
    (payload,) = sender.fill(1, LEAST, 40)
    wrong = [(int.from_bytes(payload) ^ 1 << bit).to_bytes(LEAST) for bit in range(8 * LEAST)]
    wrong += [payload[:size] for size in range(LEAST)]
    receiver.absorb(wrong, 41)
    assert receiver.receive() is None
    assert receiver.counters["altered_blocks"] + receiver.counters["stale_blocks"] == len(wrong)
    assert sorted(event.name for event in receiver.drain_events()) == ["link_altered", "link_stale"]
    receiver.absorb([payload], 41)
    assert receiver.receive() == b"secret"
    receiver.reset_counters()
    assert not any(receiver.counters.values())


@pytest.mark.parametrize("restarted", [(), (0,), (1,), (0, 1)])
def test_a_replay_of_all_that_was_ever_sent_delivers_nothing_and_the_link_lives(restarted):
    pair = Pair(keyed=True, shape=(3, LEAST))
    tapes = recorded(pair)
    for side in (0, 1):  # So that there is every kind of handshake to replay.
        exchange(pair, b"old")
        pair.restart(side)
    pair.step(40)
    assert exchange(pair, b"old") == [[b"old"]] * 2
    for side in restarted:
        pair.restart(side)
    for end, tape in zip(pair.ends, [tape.copy() for tape in tapes[::-1]], strict=True):
        end.drain_events()
        end.reset_counters()
        for payload in tape + random.Random(0).sample(tape, len(tape)):
            end.absorb([payload], pair.now)
            pair.step(not restarted)
        assert set(drain(end.receive)) <= ({Gap.GAP} if restarted else set())
    pair.step(80)
    assert exchange(pair, b"new") == [[b"new"]] * 2
    if not restarted:
        for end in pair.ends:
            assert "peer_restarted" not in [event.name for event in end.drain_events()]
            assert min(end.counters["replayed_blocks"], end.counters["stale_blocks"]) > 0


@pytest.mark.parametrize("side", [0, 1])
def test_a_replayed_call_costs_no_queued_message_and_fakes_no_restart(side):
    pair = Pair(keyed=True)
    tapes = recorded(pair)
    pair.step()
    old_call = tapes[1 - side][0]
    pair = Pair(keyed=True)  # The same static keys, and then new ephemeral ones.
    for each in (0, 1):
        pair.restart(each)
    sender, receiver = pair.ends[side], pair.ends[1 - side]
    messages = [bytes([number]) * 100 for number in range(5)]
    for message in messages:
        sender.send(message, pair.now)
    sender.absorb([old_call], pair.now)
    pair.step(60)
    assert drain(receiver.receive) == messages
    assert not drain(sender.receive)
    assert not [event for end in pair.ends for event in end.drain_events()]


def test_sessions_and_directions_share_no_key_stream_even_with_one_seed():
    """Zeros show the key stream. The daemons' entropy is the system's, whatever their `rng`."""
    with FakeCell() as fake:
        fake.pncb("keygen")
        keys = [link_keys(fake.config, "basestation")["u1"], *link_keys(fake.config, "u1").values()]
    streams = []
    for _ in range(3):
        pair = Pair()
        pair.ends = [DataLink(np.random.default_rng(0), FRAME_SECONDS, own) for own in keys]
        pair.step(40)
        tapes = recorded(pair)
        assert exchange(pair, bytes(2000)) == [[bytes(2000)]] * 2
        streams += [payload[200:232] for tape in tapes for payload in tape]
    assert len(set(streams)) == len(streams) > 30


def test_an_end_takes_nothing_of_its_own_even_where_both_have_one_pair():
    keys = key_pairs(np.random.default_rng(0))[0]
    end = DataLink(None, FRAME_SECONDS, keys._replace(peer_public=public_key_of(keys.secret)))
    end.send(b"mine", 0)
    for now in range(10):
        end.absorb(end.fill(4, 100, now), now)
    assert end.receive() is None
    assert end.counters["wrong_key_blocks"] == 20


def test_a_cause_is_logged_at_once_and_then_seldom_with_its_count():
    end = Pair(keyed=True).ends[0]
    frames = round(WARNING_SECONDS / FRAME_SECONDS)
    for now in range(2 * frames):
        end.absorb([bytes(LEAST)], now)
    assert [event.fields["blocks"] for event in end.drain_events()] == [1, frames + 1]


def test_an_end_without_keys_cannot_talk_a_keyed_one_out_of_them():
    pair = Pair(keyed=True)
    pair.ends[1] = DataLink(pair.rng, FRAME_SECONDS)
    assert exchange(pair, b"plain") == [[], []]


def test_a_point_of_small_order_makes_no_session():
    ours, theirs = key_pairs(np.random.default_rng(0))
    end, weak = DataLink(None, FRAME_SECONDS, ours), (1).to_bytes(32, "little")
    end.absorb([KeyedSealer(theirs).close_hello(bytes([CALL]) + weak, LEAST)], 0)
    assert end._session.seal is None
    with pytest.raises(UsageError, match=r"u1\.key is not a key"):
        KeyedSealer(ours._replace(peer_public=weak))


def test_the_setting_needs_a_restart_and_agreement_and_spares_the_keys():
    with FakeCell() as fake:
        keyed, plain = fake.config, edited(fake.config, {"link.encrypt": False})
        with pytest.raises(UsageError, match=r"u1\.key_secret.*unless link\.encrypt is false"):
            link_keys(keyed, "u1")
        assert link_keys(plain, "u1") == {}
    with pytest.raises(UsageError, match=r"need a restart: link\.encrypt"):
        draft(keyed, {"link.encrypt": False})
    reason = disagreement(greeting_of(keyed, "basestation"), greeting_of(plain, "u1"))
    assert "link.encrypt" in reason
    assert reason.endswith("is on at basestation but off at u1")


def test_an_end_without_keys_does_not_load_the_library():
    script = """
import sys, numpy, basestation.__main__, relayd.__main__, ue.__main__, common.link.link
common.link.link.DataLink(numpy.random.default_rng(), 0.01).fill(1, 40, 0)
sys.exit("cryptography" in sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)
