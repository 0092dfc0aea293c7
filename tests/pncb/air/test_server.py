"""The server and its radios, stepped by hand in one thread against a wall clock of our own."""

import contextlib
import functools
import math
import os
import socket
import struct
import tempfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from common.config.load import checked
from common.errors import UsageError
from common.radio import air, air_wire
from common.radio.air import AirRadio
from common.radio.air_wire import Kind
from common.radio.interface import Burst, NoSamples, Window
from common.runtime.timeline import Timeline
from pncb.air.server import AirServer

BS = "basestation"
FRAME, FRAME_SECONDS = 5000, 1e-2
BURST = np.full(500, 0.25, np.complex64)
HELLO = air_wire.pack(Kind.HELLO, air_wire.VERSION, 5e5, FRAME, b"u")
TURN = air_wire.pack(Kind.TURN, 1, 0, 0, 0, 5, *[0] * 6)


class Lab(contextlib.ExitStack):
    """It stands in for the radios' `time` module too."""

    def __init__(self, clock="lockstep"):
        super().__init__()
        self.wall, self.logged, self.clock = 1000.0, [], clock
        self.folder = self.enter_context(tempfile.TemporaryDirectory())
        patch = self.enter_context(pytest.MonkeyPatch.context())
        patch.setattr(air, "clock", self)
        patch.setattr(air, "WAIT_SECONDS", 0)
        self.start_air()

    def monotonic(self):
        return self.wall

    def monotonic_ns(self):
        return round(self.wall * 1e9)

    def sleep(self, seconds):
        self.wall += seconds

    def config(self, frame_ms=10, relay="r", **radio):
        return checked(
            {
                "cell": {"run_dir": self.folder, "frame_ms": frame_ms},
                "radio": {"sample_rate": 5e5, **radio},
                "air": {"clock": self.clock},
                "relay": [{"name": relay, "position": [300, 0]}],
                "ue": [{"name": "u", "position": [600, 0]}],
            }
        )

    def start_air(self):
        self.server = AirServer([self.config()], [self.logged.append], Timeline(), self.monotonic)
        self.callback(self.server.close)

    def status(self):
        return self.server.status(self.server.cells[0])

    def radio(self, name, **changes):
        radio = AirRadio(self.config(**changes), name)
        self.callback(radio.close)
        return radio

    def join(self, name, **changes):
        radio = self.radio(name, **changes)
        assert self.receive(radio) is NoSamples.LOST
        return radio

    def receive(self, radio, length=FRAME):
        """Ask for the next samples, and give the air every chance to answer."""
        window = Window(radio.now, ((0, length),))
        for _ in range(6):
            if (answer := radio.receive(window)) is not NoSamples.WAITING:
                return answer if answer is NoSamples.LOST else answer[:length].copy()
            self.server.run_once(0)
        return NoSamples.WAITING

    def raw(self, *packets):
        """What the air last says to a node that sends these."""
        with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as link:
            link.connect(f"{self.folder}/air.radio")
            for packet in packets:
                link.send(packet)
            for _ in range(3):
                self.server.run_once(0)
            said = b""
            with contextlib.suppress(OSError):
                while packet := link.recv(1000, socket.MSG_DONTWAIT):
                    said = packet
        self.server.run_once(0)
        return said


@pytest.fixture
def lab():
    with Lab() as lab:
        yield lab


@pytest.fixture
def realtime():
    with Lab("realtime") as lab:
        yield lab


def served(answer):
    return isinstance(answer, np.ndarray)


def kinds(radio):
    return [event.kind for event in radio.events()]


def test_lockstep_waits_only_for_a_node_that_could_still_send_into_the_window(lab):
    sender, receiver = lab.join(BS), lab.join("r")
    sender.transmit(Burst(sender.now + 2000, BURST))
    assert served(lab.receive(receiver, FRAME // 10))
    assert lab.receive(receiver) is NoSamples.WAITING
    assert served(lab.receive(sender))
    assert lab.receive(sender) is NoSamples.WAITING
    assert np.count_nonzero(np.abs(lab.receive(receiver)) > 0.05) == pytest.approx(500, abs=3)
    assert sender.seconds_until(sender.now) == math.inf


def test_lockstep_drops_and_reports_a_burst_inside_the_lookahead_or_too_far_ahead(lab):
    radio = lab.join(BS)
    times = [radio.now + FRAME // 8 - 2, radio.now + 10**9, radio.now + FRAME // 8 + 2]
    for time in times:
        radio.transmit(Burst(time, BURST))
    assert served(lab.receive(radio))
    assert [(event.kind, event.time) for event in radio.events()] == [
        ("late", t) for t in times[:2]
    ]
    assert lab.status().items() >= {"bursts": 3, "late_bursts": 2, "nodes": [BS]}.items()
    lab.server.cells[0].reset_counters()
    assert lab.status()["bursts"] == 0


def heard_with_turns(turns):
    """All that three chattering nodes hear, when they get the processor in this order."""
    with Lab() as lab:
        radios = [lab.join(name) for name in (BS, "r", "u")]
        heard = [[], [], []]
        radios[0].transmit(Burst(radios[0].now + 1000, BURST))
        for n in [*turns, *[0, 1, 2] * 30]:
            radio, length = radios[n], 1500 + 700 * n
            if served(samples := lab.receive(radio, length)):
                heard[n].append(samples)
                radio.transmit(Burst(radio.now + FRAME // 8 + 1, BURST))
        assert lab.status()["late_bursts"] == 0
        return np.concatenate([np.concatenate(windows[:5]) for windows in heard])


@functools.cache
def heard_in_order():
    return heard_with_turns([])


@settings(max_examples=10)
@given(st.lists(st.integers(0, 2), max_size=40))
def test_lockstep_gives_the_same_samples_whichever_node_is_slow(turns):
    assert np.array_equal(heard_with_turns(turns), heard_in_order())


def test_a_frozen_node_is_passed_over_and_comes_back_to_a_loss(lab):
    awake, frozen = lab.join(BS), lab.join("r")
    awake.transmit(Burst(awake.now + FRAME, BURST))
    lab.wall += 1.9
    assert lab.receive(awake) is NoSamples.WAITING
    lab.wall += 0.2
    for _ in range(5):
        assert served(lab.receive(awake))
        lab.wall += 2 * FRAME_SECONDS
    assert lab.status()["passed_over"] == ["r"]
    assert [e.fields for e in lab.logged if e.name == "node_passed_over"] == [{"name": "r"}]
    before = frozen.now
    frozen.transmit(Burst(before + FRAME, BURST))
    assert lab.receive(frozen) is NoSamples.LOST
    assert kinds(frozen) == ["late", "overflow"]
    assert frozen.now - before == pytest.approx(5 * FRAME, abs=2)
    assert lab.receive(awake) is NoSamples.WAITING


def test_a_node_that_leaves_holds_nobody_up_and_can_return(lab):
    staying, leaving = lab.join(BS), lab.join("r")
    assert lab.receive(staying) is NoSamples.WAITING
    leaving.close()
    assert served(lab.receive(staying))
    lab.join("r")
    assert lab.status()["nodes"] == [BS, "r"]


def test_a_lone_node_is_held_to_the_wall_clock(lab):
    radio = lab.join(BS)
    radio.transmit(Burst(radio.now + FRAME, BURST))
    assert served(lab.receive(radio))
    assert lab.receive(radio) is NoSamples.WAITING
    lab.wall += 1.01 * FRAME_SECONDS
    assert served(lab.receive(radio))


@pytest.mark.parametrize("working", [False, True])
def test_a_silent_cell_is_held_to_the_wall_clock_but_a_working_one_is_not(lab, working):
    radios = [lab.join(BS), lab.join("r")]
    if working:
        radios[0].transmit(Burst(radios[0].now + FRAME, BURST))
    for radio in radios * 50:
        lab.receive(radio)
    assert lab.status()["frames"] > 20 if working else lab.status()["frames"] <= 1


def test_the_transmit_area_is_reused_and_never_overrun(lab):
    radio, long = lab.join(BS), np.zeros(FRAME, np.complex64)
    for _ in range(3 * air_wire.TRANSMIT_FRAMES):
        radio.transmit(Burst(radio.now + FRAME, long))
        lab.wall += 1
        assert served(lab.receive(radio))
    assert kinds(radio) == []
    for frame in range(air_wire.TRANSMIT_FRAMES + 1):
        radio.transmit(Burst(radio.now + (frame + 1) * FRAME, long))
    assert kinds(radio) == ["late"]


def test_realtime_serves_a_window_once_it_has_ended_whatever_the_others_do(realtime):
    radio, _frozen = realtime.join(BS), realtime.join("r")
    assert radio.seconds_until(radio.now + FRAME) == pytest.approx(FRAME_SECONDS, abs=2e-6)
    realtime.wall += 0.99 * FRAME_SECONDS
    assert realtime.receive(radio) is NoSamples.WAITING
    realtime.wall += 0.11 * FRAME_SECONDS
    assert served(realtime.receive(radio))
    assert radio.seconds_until(radio.now) == pytest.approx(-0.1 * FRAME_SECONDS, abs=2e-6)


def test_realtime_buffers_a_tenth_of_a_second_and_then_overflows(realtime):
    radio = realtime.join(BS)
    start = radio.now
    realtime.wall += 0.09
    assert served(realtime.receive(radio))
    realtime.wall += 0.04
    assert realtime.receive(radio) is NoSamples.LOST
    assert kinds(radio) == ["overflow"]
    assert radio.now - start == pytest.approx(0.13 * 5e5, abs=5)
    assert realtime.status()["keeping_up"]


def test_realtime_judges_a_burst_by_when_it_was_queued_not_when_the_air_read_it(realtime):
    radio = realtime.join(BS)
    start = radio.now
    radio.transmit(Burst(start + 1000, BURST))
    realtime.wall += FRAME_SECONDS / 2
    radio.transmit(Burst(start + 2000, BURST))
    realtime.wall += FRAME_SECONDS
    assert served(realtime.receive(radio))
    assert [(event.kind, event.time) for event in radio.events()] == [("late", start + 2000)]


def test_an_air_that_cannot_keep_up_says_so(realtime):
    radio = realtime.join(BS)
    assert realtime.receive(radio) is NoSamples.WAITING
    realtime.wall += 0.029
    assert served(realtime.receive(radio))
    assert realtime.status().items() >= {"keeping_up": False, "slow_windows": 1}.items()
    assert realtime.logged[-1] == ("warning", "air_behind", {"lag_ms": 19.0})
    realtime.wall += 2
    assert realtime.status()["keeping_up"]


def test_a_radio_outlives_the_air_and_keeps_its_time_and_gains(realtime):
    radio = realtime.join(BS)
    assert radio.set_gains(-7, None) == (-7, 0)
    realtime.wall += 50
    assert realtime.receive(radio) is NoSamples.LOST
    before = radio.now
    radio.events()
    realtime.server.close()
    assert radio.receive(Window(before, ((0, FRAME),))) is NoSamples.WAITING
    radio.transmit(Burst(before + FRAME, BURST))
    realtime.start_air()
    assert realtime.receive(radio) is NoSamples.LOST
    assert radio.now >= before
    radio.transmit(Burst(radio.now + FRAME, BURST))
    realtime.wall += 2 * FRAME_SECONDS
    assert served(realtime.receive(radio))
    assert kinds(radio) == ["late", "restart"]
    assert realtime.server.cells[0].medium.set_gains(BS, None, None) == (-7, 0)


def test_a_program_that_follows_the_manual_without_turn_is_heard_and_served(lab):
    radio = lab.join("r")
    link = lab.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET))
    link.connect(f"{lab.folder}/air.radio")
    link.send(struct.pack("<IIdQ32s", 1, 1, 5e5, FRAME, BS.encode()))
    for _ in range(2):
        lab.server.run_once(0)
    welcome, (memory,), _, _ = socket.recv_fds(link, 512, 1)
    now = struct.unpack("<IIqqQ", welcome)[2]
    os.pwrite(memory, BURST.tobytes(), 8 * (2 * FRAME + 7))
    os.close(memory)
    link.send(struct.pack("<IIqqQ", 3, len(BURST), now + 1000, 0, 7))
    link.send(struct.pack("<IIqq8I", 2, 9, now, 0, 0, FRAME, *[0] * 6))
    heard = lab.receive(radio, FRAME + 100)
    assert np.count_nonzero(np.abs(heard) > 0.05) == pytest.approx(500, abs=3)
    assert struct.unpack("<IIqqQ", link.recv(512)) == (7, 9, now + FRAME, 0, 1)


def test_a_burst_waits_for_the_next_window_unless_it_is_urgent_or_one_is_open(realtime):
    radio = realtime.join(BS)

    def taken_after_sending(milliseconds):
        radio.transmit(Burst(radio.now + milliseconds * FRAME // 10, BURST))
        realtime.server.run_once(0)
        return realtime.status()["bursts"]

    assert taken_after_sending(4) == 1
    assert taken_after_sending(6) == 1
    assert realtime.receive(radio) is NoSamples.WAITING
    assert realtime.status()["bursts"] == 2
    assert taken_after_sending(7) == 3
    assert realtime.status()["late_bursts"] == 0


def test_a_waiting_burst_is_reported_late_if_the_air_has_gone(lab):
    radio = lab.join(BS)
    radio.transmit(Burst(radio.now + FRAME, BURST))
    lab.server.close()
    assert radio.receive(Window(radio.now, ((0, FRAME),))) is NoSamples.WAITING
    assert kinds(radio) == ["late"]


def test_clipping_is_reported(lab):
    radio = lab.join("r", rx_gain_db=100)
    assert served(lab.receive(radio))
    assert kinds(radio) == ["clipped"]


def test_the_answer_to_an_abandoned_window_is_not_taken_for_the_next(lab):
    radio = lab.join(BS)
    start = radio.now
    assert radio.receive(Window(start, ((0, 100),))) is NoSamples.WAITING
    lab.server.run_once(0)
    lab.server.run_once(0)
    lab.wall += 1
    assert served(lab.receive(radio, 300))
    assert radio.now == start + 300


@pytest.mark.parametrize(
    ("name", "changes", "reason"),
    [
        (BS, {}, "'basestation' is already on the air"),
        ("x", {"relay": "x"}, "no node named 'x'"),
        ("r", {"sample_rate": 1e7}, "sample_rate is 10000000 at r but 500000 at the air"),
        ("r", {"frame_ms": 20}, "frame_ms, in samples, is 10000 at r but 5000 at the air"),
    ],
)
def test_a_node_that_differs_is_refused_by_name(lab, name, changes, reason):
    first = lab.join(BS)
    with pytest.raises(UsageError, match=reason):
        lab.join(name, **changes)
    assert served(lab.receive(first))


@pytest.mark.parametrize(
    ("packets", "reason"),
    [
        ([b"\1\0\0\0\7\0\0\0 of another length"], b"wire version 7, the air version 1"),
        ([air_wire.pack(Kind.GAINS, 0, 0)], b"GAINS is out of place"),
        ([HELLO, air_wire.pack(Kind.GAINS, math.nan, 0)], b"gains must lie within"),
        ([HELLO, air_wire.pack(Kind.TRANSMIT, 10, 0, 0, 2**40)], b"outside the transmit area"),
        ([HELLO, air_wire.pack(Kind.RECEIVE, 1, 0, 0, 9, 5, *[0] * 6)], b"spans in order"),
        ([HELLO, air_wire.pack(Kind.RECEIVE, 1, 2**62, 0, 0, 5, *[0] * 6)], b"5 s from now"),
        ([TURN], b"TURN is out of place"),
        ([HELLO, TURN[:-28]], b"no message of 28 bytes"),
        ([HELLO, TURN + b"x"], b"no message of 57 bytes"),
        ([HELLO, TURN + air_wire.BURST.pack(10, 0, 0, 2**40)], b"outside the transmit area"),
    ],
)
def test_a_broken_message_is_refused_with_its_cause(lab, packets, reason):
    assert reason in lab.raw(*packets)
    assert lab.status()["nodes"] == []


def bodies(kind, size):
    return st.binary(min_size=size, max_size=size).map(kind.to_bytes(4, "little").__add__)


@settings(max_examples=40)
@given(st.binary(min_size=1) | bodies(2, 52) | bodies(3, 28) | bodies(4, 20) | bodies(10, 80))
def test_no_message_harms_another_node(packet):
    with Lab() as lab:
        radio = lab.join(BS)
        lab.raw(HELLO, packet)
        assert served(lab.receive(radio))
