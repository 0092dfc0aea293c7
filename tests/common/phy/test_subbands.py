"""Bursts on a part of the band, alone and beside loud neighbours."""

from itertools import chain

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from c_kernels.ofdm import from_grid
from common.fec.mcs import parse_mcs
from common.mac.blocks import Ends, masks_of
from common.phy.numerology import DEFAULT_NUMEROLOGY, Numerology
from common.phy.receiver import BurstReceiver, FieldReader, training_front_end
from common.phy.search import Searcher
from common.phy.transmitter import BurstTransmitter, FieldWriter, Training
from common.phy.waveform import BURST_RMS, COLLISION, FROM_RELAY, FROM_UE, SOUNDING, Shape
from pncb.air.collide import Arrival, collide, draw_taps
from relayd.cascade import Cascade

DUE, MASKS = 200, masks_of(0, 0)
QPSK = parse_mcs("qpsk-1/2")
CUTS = [(Numerology(128, 17), 2), (DEFAULT_NUMEROLOGY, 2), (DEFAULT_NUMEROLOGY, 4)]
CUTS += [(Numerology(512, 56), 8), (Numerology(1024, 108), 4)]
every_cut = pytest.mark.parametrize(("band", "parts"), CUTS, ids=lambda cut: str(cut)[:24])
both_ways = pytest.mark.parametrize("spread", [False, True])


class Sent:
    """One sender's burst, as it arrives with `snr_db` on each of its tones."""

    def __init__(self, rng, signature, senders, shape, snr_db, taps=(1,)):
        memory, part = BurstTransmitter(signature, shape.data_symbols), shape.numerology
        burst = memory.prepare(senders, shape)
        burst.blocks[:] = rng.integers(0, 256, burst.blocks.shape, np.uint8)
        burst.seal(MASKS.of(Ends.UE if signature is FROM_UE else Ends.BASESTATION, shape.blocks))
        gain = np.mean(abs(np.fft.fft(taps, part.fft_size)[part.tones]) ** 2) * part.parts
        delay = DUE + rng.uniform(-0.5, 0.5)
        self.arrival = Arrival(burst.modulate(), snr_db - 10 * np.log10(gain), delay, taps=taps)
        self.blocks, self.points = burst.blocks, from_grid(memory.grid, 48)


def air(rng, sent):
    length = max(len(each.arrival.samples) for each in sent) + 2 * DUE
    return collide([each.arrival for each in sent], length, rng)


def shapes_of(band, parts, spread):
    return [Shape.of(QPSK, 2, 100, numerology=band.part(k, parts, spread)) for k in range(parts)]


@given(
    st.lists(st.tuples(st.integers(0, 3), st.sampled_from([1, 2, 4]), st.booleans()), max_size=3)
)
def test_parts_compose(cuts):
    part = band = Numerology(4096, 324)
    for index, parts, spread in cuts:
        k, tones = index % parts, part.tones
        part = part.part(k, parts, spread)
        expected = tones[k::parts] if spread else np.split(tones, parts)[k]
        np.testing.assert_array_equal(part.tones, expected)
    assert len(part.tones) == 52 * part.rows_per_symbol
    assert part.part(0, 1) == part
    assert part.whole == band
    assert band.on_band(*part.band) == part


@pytest.mark.parametrize(("index", "parts"), [(0, 8), (0, 3), (0, 0), (4, 4), (-1, 2)])
def test_an_impossible_part_is_refused(index, parts):
    with pytest.raises(ValueError, match="part"):
        DEFAULT_NUMEROLOGY.part(index, parts)


@pytest.mark.parametrize("fields", [{"first": 1}, {"parts": 8}, {"stride": 2}])
def test_the_kernels_refuse_tones_that_are_no_part(fields):
    with pytest.raises(ValueError, match="cannot work with"):
        training_front_end(SOUNDING, DEFAULT_NUMEROLOGY._replace(**fields))


@every_cut
@both_ways
def test_every_part_decodes_beside_loud_neighbours(variant, band, parts, spread):
    rng, shapes = np.random.default_rng(1), shapes_of(band, parts, spread)
    cascade = Cascade(shapes[0].data_symbols)
    for own in shapes:
        loud = [Sent(rng, FROM_UE, (FROM_UE,), other, 32) for other in shapes if other != own]
        pair = [Sent(rng, end, COLLISION, own, 12) for end in COLLISION]
        decoded = cascade.receive(air(rng, pair + loud), DUE, COLLISION, own, MASKS)
        np.testing.assert_array_equal(decoded.blocks, pair[0].blocks ^ pair[1].blocks)
        for found, sent in zip(decoded.arrivals, pair, strict=True):
            assert found.snr_db == pytest.approx(12, abs=2)
            assert found.delay_samples == pytest.approx(sent.arrival.delay_samples - DUE, abs=0.5)


@every_cut
@both_ways
def test_a_silent_part_is_not_detected_in_its_neighbours_leakage(band, parts, spread):
    rng, (own, *others) = np.random.default_rng(2), shapes_of(band, parts, spread)
    heard = BurstReceiver(own.data_symbols).prepare((FROM_UE,), own)
    for tones_off in np.linspace(-0.05, 0.05, 10):
        samples = air(rng, [Sent(rng, FROM_UE, (FROM_UE,), other, 35) for other in others])
        assert heard.hear(samples, DUE, tones_off / band.fft_size) == [None]


def etu(rng):
    """3GPP's profile of a large city, to the nearest sample at 5 MS/s."""
    taps = np.zeros(26, complex)
    taps[[0, 1, 2, 8, 12, 25]] = np.sqrt([1.6, 2.8, 1, 0.5, 0.32, 0.2])
    return taps * (rng.normal(size=26) + 1j * rng.normal(size=26))


CHANNELS = {"flat": lambda rng: (1,), "400 ns": lambda rng: draw_taps(2, rng), "ETU": etu}


def mean_sinr_db(shapes, senders, draw):
    """What the estimated channels leave of 15 dB, where the other parts have 35."""
    rng, sinrs = np.random.default_rng(3), []
    for own in shapes * (12 // len(shapes)):
        sent = {
            shape: [
                Sent(rng, each, senders, shape, 15 if shape == own else 35, draw(rng))
                for each in senders
            ]
            for shape in shapes
        }
        heard = BurstReceiver(own.data_symbols).prepare(senders, own)
        assert all(heard.hear(air(rng, [*chain(*sent.values())]), DUE))
        expected = [from_grid(heard.channels(k), 48) * s.points for k, s in enumerate(sent[own])]
        left = from_grid(heard.grid, 48) - sum(expected)
        sinrs.append(np.mean(np.abs(expected) ** 2) / np.mean(abs(left) ** 2))
    return 10 * np.log10(np.mean(sinrs))


@both_ways
@pytest.mark.parametrize("senders", [(FROM_UE,), COLLISION], ids=["lone", "colliding"])
@pytest.mark.parametrize("draw", CHANNELS.values(), ids=CHANNELS)
def test_a_quarter_is_estimated_about_as_well_as_the_whole_band(spread, senders, draw):
    whole, quarter = (
        mean_sinr_db(shapes_of(DEFAULT_NUMEROLOGY, parts, spread), senders, draw)
        for parts in (1, 4)
    )
    # Spread tones see as many paths as the whole band does, with a quarter of the training.
    assert quarter > whole - (0.75 if spread else 0.5) > 13.25


@both_ways
def test_a_field_and_a_sounding_on_a_part(spread):
    rng, part = np.random.default_rng(4), DEFAULT_NUMEROLOGY.part(3, 4, spread)
    shape = Shape.of(QPSK, 1, 20, numerology=part)
    field = FieldWriter(FROM_RELAY, shape).write(bytes(range(16)), 7)
    assert np.std(field) == pytest.approx(BURST_RMS, rel=0.05)
    samples = collide([Arrival(field, 4, DUE + 3)], 2000, rng)
    assert FieldReader(FROM_RELAY, shape).read(samples, DUE, 0.0, 7)[1] == bytes(range(16))
    samples = collide([Arrival(Training(SOUNDING, part).modulate(), 4, DUE + 3)], 800, rng)
    assert Searcher(SOUNDING, part, 800).scores(samples).argmax() == DUE + 3
    (found,) = training_front_end(SOUNDING, part).hear(samples, DUE)
    assert found[:2] == pytest.approx((10, 3), abs=1.5)


def test_a_format_outlives_the_binding_of_a_longer_one():
    wide, narrow = (shapes_of(DEFAULT_NUMEROLOGY, parts, False)[0] for parts in (1, 4))
    memory = BurstTransmitter(FROM_RELAY, wide.data_symbols)
    first = memory.prepare((FROM_RELAY,), wide)
    before = first.modulate().copy()
    assert len(memory.prepare((FROM_RELAY,), narrow).modulate()) > 3 * len(before)
    np.testing.assert_array_equal(first.modulate(), before)
