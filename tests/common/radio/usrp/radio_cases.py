"""The radio on the real `uhd`, over a loopback cable. test_radio.py runs these where uhd loads."""

import time
from collections import Counter
from itertools import groupby
from unittest.mock import Mock

import numpy as np
import pytest

from common.config.load import checked
from common.errors import RunError, UsageError
from common.radio.drivers import open_radio
from common.radio.interface import Burst, NoSamples, Window

FRAME, DELAY, EDGE = 50_000, 77, 40
X310 = ",model=X310,board=UBX"
RX_FRONT_END = "/mboards/0/dboards/A/rx_frontends/0"


class Bench:
    def __init__(self, folder):
        self.folder, self.radio = folder, None

    def open(self, more_args="", lead_frames=2, **settings):
        args = f"type=pncb_soft,addr={self.folder},delay={DELAY},edge={EDGE}{more_args}"
        radio = {"driver": "uhd", "args": args, "frequency": 915e6, **settings}
        config = checked({"radio": radio, "cell": {"lead_frames": lead_frames}})
        self.radio = open_radio(config, "basestation")
        self.hear(self.radio.now, 100)
        return self.radio

    def inject(self, fault):
        (self.folder / fault).touch()

    def journal(self):
        return (self.folder / "journal").read_text().splitlines()

    def hear(self, origin, count=FRAME):
        window = Window(origin, ((0, count),))
        while (samples := self.radio.receive(window)) is NoSamples.WAITING:
            pass
        return samples if samples is NoSamples.LOST else samples[:count].copy()

    def echo(self, samples):
        """Send a burst, and return what comes back in its place."""
        at = self.radio.now + 2 * FRAME + 1
        self.radio.transmit(Burst(at, samples))
        return self.hear(at + DELAY, len(samples))

    def is_sound(self):
        samples = noise(5000)
        return np.array_equal(self.echo(samples), samples)

    def events(self):
        return Counter(event.kind for event in self.radio.events())


@pytest.fixture
def bench(tmp_path):
    bench = Bench(tmp_path)
    yield bench
    if bench.radio:
        bench.radio.close()


def noise(count):
    return np.random.default_rng(count).uniform(-0.5, 0.5, 2 * count).astype("f").view("F")


def test_it_starts_and_stops_in_the_order_that_uhd_needs_and_sends_nothing(bench):
    bench.open(clock_source="external").close()
    side = ["set rate", "set bandwidth", "set freq", "set antenna"]
    assert [line for line, _ in groupby(bench.journal())] == [
        *("set clock_source", *side, *side, "set gain", "make streamer", "set time", "start rx"),
        *("stop rx", "release streamer", "release device"),
    ]


def test_a_window_goes_on_whole_after_a_pause(bench):
    radio, sent = bench.open(), noise(5000)
    at = radio.now + 2 * FRAME
    radio.transmit(Burst(at, sent))
    window = Window(at + DELAY, ((0, len(sent)),))
    while (fate := radio.receive(window, pause_at=at + 2000)) is NoSamples.WAITING:
        pass
    assert (fate, radio.now) == (NoSamples.PAUSED, at + 2000)
    assert np.array_equal(bench.hear(window.origin, len(sent)), sent)


def test_bursts_one_guard_apart_arrive_whole_and_to_the_sample(bench):
    radio = bench.open(lo_offset=4e6)
    first, second = noise(9001), noise(300)
    at, gap = radio.now + FRAME, np.zeros(159, np.complex64)
    radio.transmit(Burst(at, first))
    radio.transmit(Burst(at + len(first) + len(gap), second))
    expected = np.concatenate([gap, first, gap, second, gap])
    assert np.array_equal(bench.hear(at + DELAY - len(gap), len(expected)), expected)
    assert [line for line in bench.journal() if "send" in line] == ["send timed start end"] * 2
    assert not bench.events()


def test_without_pads_the_device_cuts_the_edges(bench):
    bench.open(lead_pad_us=0, tail_pad_us=0)
    assert np.count_nonzero(bench.echo(noise(1000))) == 1000 - 2 * EDGE


def test_any_array_is_sent_as_complex64_within_full_scale(bench):
    bench.open()
    strided = noise(2000).astype(np.complex128)[::2]
    assert np.array_equal(bench.echo(strided), strided)
    assert not bench.events()
    assert bench.echo(np.full(9, 1.5 - 1e30j, np.complex64))[0] == 1 - 1j
    assert bench.events() == {"clipped": 2}  # As it was sent, and as it was received.


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_samples_that_are_not_finite_never_reach_the_device(bench, value):
    bench.open()
    with pytest.raises(RunError, match="NaN or infinity"):
        bench.echo(np.array([0.1, value, 0.1], np.complex64))
    assert not [line for line in bench.journal() if "send" in line]


@pytest.mark.parametrize(
    ("fault", "kind"),
    [("overflow", "overflow"), ("drop", "sequence"), ("gap", "overflow"), ("stall", "restart")],
)
def test_a_receive_fault_costs_its_window_and_is_counted_once(bench, fault, kind):
    radio = bench.open()
    bench.inject(fault)
    assert bench.hear(radio.now) is NoSamples.LOST
    assert bench.is_sound()
    assert bench.events() == {kind: 1}


def test_a_gap_before_a_window_spares_it(bench):
    radio = bench.open()
    bench.inject("drop")
    assert bench.hear(radio.now + 3 * FRAME) is not NoSamples.LOST
    assert bench.events() == {"sequence": 1}


def test_a_stream_command_that_came_late_is_given_again(bench):
    bench.inject("late_command")
    bench.open()
    assert bench.is_sound()
    assert bench.events() == {"restart": 1}


def test_a_stream_that_starts_after_its_commanded_time_is_no_fault(bench):
    bench.open()
    assert bench.is_sound()
    assert not bench.events()


def test_a_window_that_has_passed_is_lost(bench):
    radio = bench.open()
    assert bench.hear(radio.now - 1) is NoSamples.LOST


@pytest.mark.parametrize(
    ("fault", "events"),
    [
        ("late", {"late": 1, "late_packet": 3}),
        ("underflow", {"underflow": 1}),
        ("tx_drop", {"sequence": 1}),
    ],
)
def test_the_devices_reports_on_a_burst_are_counted(bench, fault, events):
    bench.open()
    bench.inject(fault)
    bench.echo(noise(10_000))
    assert bench.is_sound()
    assert bench.events() == events


def test_a_short_write_is_finished_on_time(bench):
    bench.open()
    bench.inject("short")
    assert bench.is_sound()
    assert bench.journal()[-2:] == ["send timed start", "send timed end"]


def test_bursts_that_are_past_overlapping_or_too_far_ahead_are_never_sent(bench):
    radio = bench.open()
    at = radio.now + FRAME
    for start in (radio.now - 1, at, at + 50, at + 3600 * 5_000_000):
        radio.transmit(Burst(start, noise(100)))
    assert bench.events() == {"late": 3}
    assert sum("send" in line for line in bench.journal()) == 1


def test_in_real_time_samples_and_bursts_each_take_the_transport_delay(bench):
    """Only that nothing is quicker is checked, because a busy host can make all slower."""
    radio = bench.open(",transport_us=20000")
    began = time.monotonic()
    there = radio._clock.read()
    assert time.monotonic() - began >= 0.0399
    bench.hear(there + 5 * FRAME, 100)
    assert time.monotonic() - began >= 0.0199 + 0.05 + 0.02

    # The device is two frames past what has been heard, and a burst takes two more to reach it.
    at = radio.now + 3 * FRAME
    radio._sender._is_too_late = lambda _: False
    radio.transmit(Burst(at, noise(1000)))
    assert not bench.hear(at + DELAY, 1000).any()
    while not (events := bench.events()):
        bench.hear(radio.now)
    assert events == {"late": 1, "late_packet": 1}


def test_a_continuous_stream_leaves_room_for_a_burst_at_the_last_call(bench):
    radio = bench.open(continuous_tx=True, rx_antenna="RX2")
    assert bench.is_sound()
    last_call, sent = radio.now + FRAME, noise(1000)
    window = Window(radio.now, ((FRAME + 9, FRAME + 10),))
    while radio.receive(window, last_call) is NoSamples.WAITING:
        pass
    at = last_call + 3 * FRAME // 2  # All but one of the four slots of lead.
    radio.transmit(Burst(at, sent))
    assert np.array_equal(bench.hear(at + DELAY, len(sent)), sent)


def test_a_continuous_stream_that_is_too_late_to_begin_seldom_asks_the_device_the_time(bench):
    radio = bench.open(",transport_us=15000", continuous_tx=True, rx_antenna="RX2")
    radio._clock.read = Mock(wraps=radio._clock.read)
    began = radio.now
    for _ in range(30):
        bench.hear(radio.now)
    assert radio._clock.read.call_count <= 3 + (radio.now - began) / (4 * FRAME)
    assert bench.events()["underflow"]


def test_a_backlog_counts_against_the_deadline_and_is_given_up(bench):
    radio = bench.open()
    bench.inject("lag")
    bench.hear(radio.now, 100)
    time.sleep(0.08)
    at = radio.now + 2 * FRAME
    assert radio.seconds_until(at) < 0
    radio.transmit(Burst(at, noise(100)))
    assert bench.events() == {"late": 1}
    assert radio.now > at
    assert bench.is_sound()


def test_continuous_transmission_is_one_burst_until_it_falls_behind(bench):
    radio = bench.open(continuous_tx=True, rx_antenna="RX2", lead_pad_us=0, tail_pad_us=0)
    assert all(bench.is_sound() for _ in range(3))
    assert sum("send timed start" in line for line in bench.journal()) == 1
    assert not bench.events()
    bench.inject("overflow")
    bench.hear(radio.now)
    bench.hear(radio.now)
    assert bench.is_sound()
    radio.close()
    assert bench.journal()[-5:-3] == ["send timed end", "stop rx"]


@pytest.mark.parametrize(
    "settings",
    [{}, {"continuous_tx": True, "rx_antenna": "RX2"}, {"sample_rate": 20e6}],
    ids=["bursts", "continuous", "bursts longer than the buffer"],
)
@pytest.mark.parametrize("model", ["X300", "X310"])
def test_an_x3x0_is_never_sent_more_than_it_has_room_for(bench, model, settings):
    radio = bench.open(f",model={model},board=UBX", lead_frames=3, **settings)
    frame = round(settings.get("sample_rate", 5e6) / 100)
    origin = radio.now
    bursts = [noise(frame * 9 // 10 + n) for n in range(8)]
    for n in range(12):
        if n < 8:
            radio.transmit(Burst(origin + (n + 4) * frame, bursts[n]))
        heard = bench.hear(origin + n * frame + DELAY, frame * 19 // 20)
        if n >= 4:
            assert np.array_equal(heard[: len(bursts[n - 4])], bursts[n - 4])
    assert "wait for room" not in bench.journal()
    assert not bench.events()


def test_held_bursts_whose_time_passes_are_late_once_each_and_block_no_others(bench):
    radio = bench.open(X310, lead_frames=3)
    origin = radio.now
    for n in range(1, 5):
        radio.transmit(Burst(origin + n * FRAME, noise(45_000)))
    radio.transmit(Burst(origin + 4 * FRAME + 100, noise(100)))
    assert bench.events() == {"late": 1}  # It overlaps one that is held.
    bench.inject("overflow")
    bench.hear(radio.now)
    bench.hear(radio.now)
    assert bench.is_sound()
    assert bench.events() == {"overflow": 1, "underflow": 1, "late": 2}


@pytest.mark.parametrize(
    ("args", "frequency", "clocks"),
    [
        (X310, 915e6, ["20000000"]),
        (X310, 2.4e9, []),
        (X310 + ",dboard_clock_rate=50e6", 915e6, ["50e6"]),
        (",model=X310", 915e6, []),
        (",model=N210r4,board=UBX", 915e6, []),
    ],
)
def test_a_ubx_in_an_x310_gets_a_slower_clock_below_1_ghz(bench, args, frequency, clocks):
    bench.open(args, frequency=frequency)
    journal = bench.journal()
    assert [line.split()[-1] for line in journal if "dboard clock" in line] == clocks
    assert (journal[0] == "release device") == (clocks == ["20000000"])


@pytest.mark.parametrize("args", [X310, ",model=N210r4,board=UBX"])
def test_tdd_mode_spares_a_burst_the_amplifiers_settling(bench, args):
    bench.open(args + ",settle=1000")
    assert not bench.is_sound()
    bench.radio.close()
    bench.open(args + ",settle=1000", xcvr_mode="tdd")
    assert bench.is_sound()


@pytest.mark.parametrize(
    ("frequency", "lo_offset"), [(915e6, 0), (915e6, 4e6), (400e6, 0), (4400e6, 0)]
)
def test_an_oscillator_that_does_not_lock_at_first_is_tuned_again(bench, frequency, lo_offset):
    bench.inject("no_lo_until_retuned")
    radio = bench.open(X310, frequency=frequency, lo_offset=lo_offset, timeout_seconds=1)
    assert bench.is_sound()
    oscillator = radio._device.get_tree().access_double(f"{RX_FRONT_END}/freq/value")
    assert oscillator.get() == frequency + lo_offset
    journal = bench.journal()
    assert journal[journal.index("temperature compensation enabled") + 1] == "set freq"


@pytest.mark.parametrize(
    ("fault", "retunes"), [("no_lo_blip", False), ("no_lo_until_retuned", True)]
)
def test_a_lock_that_is_lost_is_regained_but_one_bad_reading_changes_nothing(bench, fault, retunes):
    radio = bench.open(sample_rate=1e6, timeout_seconds=0.5)
    tunings = bench.journal().count("set freq")
    bench.inject(fault)
    for _ in range(9):
        bench.hear(radio.now + 250_000, 100)
    assert set(bench.events()) == {"unlocked"}
    assert (bench.journal().count("set freq") > tunings) == retunes


def test_gains_are_read_back(bench):
    radio = bench.open(rx_gain_db=20)
    assert radio.set_gains(200, None) == (76, 20)
    assert radio.set_gains(10.6, -3) == (10.5, 0)


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"sample_rate": 1.92e6}, "makes 1923076.923, not 1920000"),
        ({"frequency": 5.8e9}, r"tunes to 44\d+ Hz"),
        ({"rx_antenna": "RX3"}, "has RX2, TX/RX, not RX3"),
        ({"subdev": "B:0"}, "radio.subdev"),
        ({"lo_offset": 19e6}, "analog band is 40000000"),
        ({"xcvr_mode": "tdd"}, "radio.xcvr_mode: .* has no such mode"),
        ({"more_args": ",master_clock_rate=40e6"}, "master clock is 100000000"),
    ],
)
def test_a_setting_that_the_device_bends_is_refused(bench, settings, complaint):
    with pytest.raises(UsageError, match=complaint):
        bench.open(**settings)
    assert "make streamer" not in bench.journal()


@pytest.mark.parametrize(
    ("fault", "source", "complaint"),
    [
        ("no_lo", "none", "RX oscillator did not lock .* retuning did not help"),
        ("no_reference", "none", "10 MHz reference did not lock"),
        ("no_gps", "gpsdo", "GPS receiver did not lock"),
        ("no_pps", "external", "no PPS"),
    ],
)
def test_nothing_streams_without_its_references(bench, fault, source, complaint):
    bench.inject(fault)
    with pytest.raises(RunError, match=complaint):
        bench.open(clock_source="external", time_source=source, timeout_seconds=0.05)
    assert "start rx" not in bench.journal()


def test_time_from_gps_is_the_calendars_and_the_frame_loop_never_waits_for_gps(bench):
    began = time.time()
    radio = bench.open(clock_source="gpsdo", time_source="gpsdo")
    assert began < radio.now / 5e6 < time.time() + 1
    assert bench.is_sound()
    for _ in range(6):
        bench.hear(radio.now + 26 * FRAME, 100)
    journal = bench.journal()
    assert "wait for GPS" in journal
    assert "wait for GPS" not in journal[journal.index("start rx") :]


@pytest.mark.parametrize(
    ("fault", "complaint", "warning"),
    [
        ("silent", "no samples for 1 s", None),
        ("blocked", "taken no burst", "late"),
        ("no_lo", "out of lock", "unlocked"),
        ("half_rate", "don't follow its sample rate", "overflow"),
        ("vanished", "unplugged", None),
    ],
)
def test_a_fault_that_lasts_ends_the_run(bench, fault, complaint, warning):
    radio = bench.open(timeout_seconds=1)
    bench.inject(fault)
    seen = Counter()

    def run():
        for _ in range(300):
            bench.echo(noise(100))
            seen.update(bench.events())

    with pytest.raises(RunError, match=complaint):
        run()
    assert warning is None or seen[warning]
    radio.close()
    assert "release device" not in bench.journal()


def test_an_absent_device_is_named(bench):
    bench.folder /= "absent"
    with pytest.raises(
        RunError, match=r"cannot open the USRP type=pncb_soft.* subnet .* FPGA image"
    ):
        bench.open()
