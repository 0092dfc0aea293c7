"""Known impairments go in, and the estimates must match them."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from c_kernels.ofdm import from_grid
from common.fec.mcs import parse_mcs
from common.mac.beacon import Beacon, BeaconReader, BeaconWriter, beacon_shape
from common.mac.blocks import Masks
from common.mac.grants import WHOLE_BAND, Grant, GrantFormat, Phase
from common.phy.numerology import DEFAULT_NUMEROLOGY, FORMAT_1, FORMAT_2, Numerology
from common.phy.receiver import BurstReceiver, training_front_end
from common.phy.search import Searcher
from common.phy.transmitter import BurstTransmitter, Training
from common.phy.waveform import BEACON, BURST_RMS, COLLISION, FROM_RELAY, SOUNDING, Shape
from pncb.air.collide import Arrival, collide, draw_taps
from relayd.cascade import Cascade

DUE = 100


def burst_of(rng, signature, senders, shape):
    burst = BurstTransmitter(signature, shape.data_symbols).prepare(senders, shape)
    burst.blocks[:] = rng.integers(0, 256, burst.blocks.shape, np.uint8)
    return burst.blocks, burst.modulate()


@pytest.mark.parametrize("numerology", [FORMAT_2, DEFAULT_NUMEROLOGY])
@pytest.mark.parametrize(
    ("weak_db", "strong_db", "tones_off"), [(0, 0, 0.0256), (0, 20, 0.0256), (20, 30, 0.00256)]
)
def test_each_senders_snr_delay_and_frequency(weak_db, strong_db, tones_off, numerology):
    rng, offset = np.random.default_rng(1), tones_off / numerology.fft_size
    shape = Shape.of(parse_mcs("bpsk-1/2"), 1, 60, numerology=numerology)
    truth = np.array([[strong_db, -2.3, offset], [weak_db, 5.6, -offset]])
    arrivals = [
        Arrival(burst_of(rng, sender, COLLISION, shape)[1], snr_db, DUE + delay, frequency)
        for sender, (snr_db, delay, frequency) in zip(COLLISION, truth, strict=True)
    ]
    heard = BurstReceiver(shape.data_symbols).prepare(COLLISION, shape)
    found = np.array([heard.hear(collide(arrivals, 3000, rng), DUE) for _ in range(100)])
    errors = found[:, :, :3] - truth
    assert (abs(errors.mean(axis=0)) < [0.5, 0.02, 4e-5]).all()
    assert (errors.std(axis=0) < [0.8, 0.1, 2e-4]).all()


@pytest.mark.parametrize("numerology", [FORMAT_1, FORMAT_2, DEFAULT_NUMEROLOGY])
@pytest.mark.parametrize("clock_ppm", [0, 20])
def test_the_channel_holds_to_the_end_of_a_long_burst(clock_ppm, numerology):
    rng, shape = (
        np.random.default_rng(2),
        Shape.of(parse_mcs("qpsk-1/2"), 4, 1500)._replace(numerology=numerology),
    )
    sender = BurstTransmitter(FROM_RELAY, shape.data_symbols)
    samples = sender.prepare((FROM_RELAY,), shape).modulate()
    arrival = Arrival(samples, 10, DUE + 0.4, 3e-4, clock_ppm, draw_taps(0.7, rng))
    heard = BurstReceiver(shape.data_symbols).prepare((FROM_RELAY,), shape)
    heard.hear(collide([arrival], len(samples) + 2 * DUE, rng), DUE)
    points = from_grid(sender.grid, 48)
    expected = (from_grid(heard.channels(0), 48) * points)[-100:]
    left = from_grid(heard.grid, 48)[-100:] - expected
    assert 10 * np.log10(np.mean(abs(expected) ** 2) / np.mean(abs(left) ** 2)) > 9.4


@settings(max_examples=30)
@given(
    mcs=st.sampled_from(["bpsk-1/4", "qpsk-3/4", "16qam-1/2", "64qam-5/6", "256qam-3/4"]),
    blocks=st.integers(1, 5),
    block_bytes=st.integers(44, 700),
    delay=st.floats(-20, 20),
    frequency=st.floats(-1e-3, 1e-3),
)
def test_any_shape_comes_through(mcs, blocks, block_bytes, delay, frequency):
    rng, shape = np.random.default_rng(3), Shape.of(parse_mcs(mcs), blocks, block_bytes)
    sent, samples = burst_of(rng, FROM_RELAY, (FROM_RELAY,), shape)
    noisy = collide([Arrival(samples, 28, DUE + delay, frequency)], len(samples) + 2 * DUE, rng)
    cascade = Cascade(shape.data_symbols)
    decoded = cascade.receive(noisy + np.complex64(0.05), DUE, (FROM_RELAY,), shape, Masks(0))
    np.testing.assert_array_equal(decoded.blocks, sent)


def hear_alone(rng, shape, spoil, snr_db=25, taps=(1,)):
    """The tones that the estimated channels predict, and what those leave unexplained."""
    burst = BurstTransmitter(FROM_RELAY, shape.data_symbols)
    samples = burst.prepare((FROM_RELAY,), shape).modulate()
    heard = BurstReceiver(shape.data_symbols).prepare((FROM_RELAY,), shape)
    arrivals = spoil(Arrival(samples.copy(), snr_db, DUE, taps=taps))
    heard.hear(collide(arrivals, len(samples) + 2 * DUE, rng), DUE)
    expected = from_grid(heard.channels(0), 48) * from_grid(burst.grid, 48)
    return expected, from_grid(heard.grid, 48) - expected


def sinr_db(expected, left):
    return 10 * np.log10(np.mean(abs(expected) ** 2) / np.mean(abs(left) ** 2))


LONG = Shape.of(parse_mcs("qpsk-1/2"), 1, 1500)


def two_moving_paths(arrival):
    return [
        replace(arrival, snr_db=22, frequency=100 / 5e6),
        replace(arrival, snr_db=22, frequency=-70 / 5e6, delay_samples=DUE + 5.4),
    ]


def test_walking_pilots_follow_paths_that_move_apart(variant):
    walking, fixed = (
        sinr_db(
            *hear_alone(
                np.random.default_rng(6),
                LONG._replace(numerology=Numerology(64, 16, n)),
                two_moving_paths,
            )
        )
        for n in (2, 1)
    )
    assert walking > 24.5
    assert fixed < 10


def test_a_still_flat_channel_costs_the_tracking_nothing():
    expected, left = hear_alone(np.random.default_rng(7), LONG, lambda arrival: [arrival], snr_db=3)
    assert sinr_db(expected, left) == pytest.approx(3, abs=0.2)
    assert np.mean(abs(left) ** 2) == pytest.approx(1, abs=0.1)


def test_a_turn_on_transient_is_absorbed():
    """1 dB and 10 degrees that decay in 200 us, which is 1,000 samples."""

    def settling(arrival):
        decay = np.exp(-np.arange(len(arrival.samples)) / 1000)
        gain = 10 ** (decay / 20) * np.exp(1j * np.radians(10) * decay)
        return [replace(arrival, samples=arrival.samples * gain)]

    expected, left = hear_alone(np.random.default_rng(8), LONG, settling)
    assert sinr_db(expected[:25], left[:25]) > 23.5


@pytest.mark.parametrize("tone", [-21, -7.5, 13.2])
def test_the_tones_under_a_carrier_are_weighted_down(tone):
    def with_carrier(arrival):
        carrier = BURST_RMS * np.exp(2j * np.pi * tone / 64 * np.arange(len(arrival.samples)))
        return [arrival, Arrival(carrier, 10, DUE)]

    expected, left = hear_alone(np.random.default_rng(9), LONG, with_carrier, snr_db=15)
    assert np.mean(abs(left) ** 2, axis=0).max() < 2.5
    assert np.median(abs(expected) ** 2) > 10**1.3


def test_the_window_makes_room_for_a_late_echo():
    echo = np.array([0.95, *[0] * 12, 0.3])
    assert sinr_db(*hear_alone(np.random.default_rng(10), LONG, lambda a: [a], 35, echo)) > 34


def test_zeros_make_no_peak():
    shape = Shape.of(parse_mcs("bpsk-1/3"), 1, 1504)
    for sender in COLLISION:
        samples = BurstTransmitter(sender, shape.data_symbols).prepare(COLLISION, shape).modulate()
        assert np.abs(samples.view(np.float32)).max() < 1
        assert np.std(samples[shape.numerology.burst_samples(2, 0) :]) == pytest.approx(
            BURST_RMS, rel=0.02
        )


@pytest.mark.parametrize("numerology", [FORMAT_2, DEFAULT_NUMEROLOGY])
def test_noise_and_a_carrier_are_not_detected(numerology):
    rng, front_end = np.random.default_rng(4), training_front_end(SOUNDING, numerology)
    samples = collide([], 400_000, rng)
    carrier = (0.1 * np.exp(0.3j * np.arange(len(samples)))).astype(np.complex64)
    for heard in (samples, samples + carrier):
        assert not any(front_end.hear(heard, due)[0] for due in range(DUE, 399_000, 320))


@pytest.mark.parametrize("offset_hz", [0, -19e3, 116e3])
@pytest.mark.parametrize("numerology", [FORMAT_2, DEFAULT_NUMEROLOGY, Numerology(1024, 108)])
def test_the_beacon_is_acquired_at_0_db_and_any_frequency(offset_hz, numerology):
    grant = Grant(1023, WHOLE_BAND, Phase(40, (7, 0)), Phase(37, (63, 1)))
    rng, beacon = np.random.default_rng(5), Beacon(7, 2**32 - 1, ((grant,), ()), relay=63, place=3)
    grants = GrantFormat(entries=2, periods=2, subbands=1, most_symbols=87)
    shape = beacon_shape(grants, numerology)
    arrival = Arrival(BeaconWriter(shape, grants).write(beacon), 0, 12345.3, offset_hz / 5e6)
    searcher, reader, found = Searcher(BEACON, numerology, 20_000), BeaconReader(shape, grants), 0
    for _ in range(20):
        samples = collide([arrival], 20_000, rng)
        start, frequency = searcher.acquire(samples[DUE:-2000])
        if read := reader.read(samples, DUE + start, frequency):
            assert read[1] == beacon
            assert DUE + start + read[0].delay_samples == pytest.approx(12345.3, abs=0.3)
            found += 1
    assert found >= 18


@pytest.mark.parametrize("snr_db", [-5, 10, 30])
def test_one_symbol_of_training_gives_snr_delay_and_frequency(snr_db):
    rng, truth = np.random.default_rng(11), [snr_db, 17.3, 2e-4]
    front_end = training_front_end(SOUNDING, DEFAULT_NUMEROLOGY)
    sounding = Arrival(Training(SOUNDING, DEFAULT_NUMEROLOGY).modulate(), snr_db, DUE + 17.3, 2e-4)
    found = np.array([front_end.hear(collide([sounding], 600, rng), DUE)[0] for _ in range(100)])
    assert (abs(found[:, :3].mean(axis=0) - truth) < [0.7, 0.03, 1e-4]).all()


def test_the_default_prefix_holds_an_echo_of_5_us():
    echo = np.array([0.8, *[0] * 24, 0.6])
    assert sinr_db(*hear_alone(np.random.default_rng(12), LONG, lambda a: [a], 30, echo)) > 29


def test_a_burst_of_100_ms_is_followed_on_a_clock_20_ppm_off():
    def drifting(arrival):
        return [replace(arrival, clock_ppm=20, frequency=4e-5)]

    shape = Shape.of(parse_mcs("qpsk-1/2"), 28, 1500)
    assert shape.burst_samples(1) > 500_000
    expected, left = hear_alone(np.random.default_rng(13), shape, drifting, snr_db=15)
    assert sinr_db(expected[-200:], left[-200:]) > 14.7


def test_another_cells_training_is_not_taken_for_ours():
    rng, theirs = np.random.default_rng(14), DEFAULT_NUMEROLOGY._replace(cell_id=1)
    samples = collide([Arrival(Training(SOUNDING, theirs).modulate(), 20, DUE)], 600, rng)
    assert training_front_end(SOUNDING, theirs).hear(samples, DUE) != [None]
    assert training_front_end(SOUNDING, DEFAULT_NUMEROLOGY).hear(samples, DUE) == [None]
