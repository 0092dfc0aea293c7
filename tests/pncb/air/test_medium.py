import json
from pathlib import Path

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from common import link_model
from common.config.load import load_config
from common.config.schema import SPEED_OF_LIGHT_M_S, Config
from common.errors import UsageError
from common.phy.waveform import BURST_RMS
from common.radio.interface import Burst, Window
from pncb.air.medium import Medium
from pncb.air.propagation import Propagation
from tests.pncb.air.bench import (
    BS,
    LOUD,
    arrival,
    carry,
    cell,
    db,
    joined,
    listen,
    response,
    snr_db,
    tone,
    tones,
)

WEEKS = 3 * 7 * 86400


@pytest.mark.parametrize("delay_spread_ns", [0, 300])
def test_snr_on_a_tone_is_the_papers(delay_spread_ns):
    medium = cell(delay_spread_ns=delay_spread_ns)
    for sender, receiver, power_dbm in [(BS, "r", 46), ("r", BS, 30)]:
        expected = link_model.snr_db(Config().model, power_dbm, 620)
        assert medium.snr_db(sender, receiver) == pytest.approx(expected)
        assert snr_db(medium, sender, receiver) == pytest.approx(expected, abs=0.05)


def test_links_follow_moves_overrides_and_transmit_gain():
    medium = cell(bs={"radio": {"tx_gain_db": -3}}, link=[{"from": BS, "to": "r", "snr_db": 10}])
    assert snr_db(medium) == pytest.approx(7, abs=0.05)
    assert medium.set_gains(BS, 2, None) == (2, 0)
    assert snr_db(medium) == pytest.approx(12, abs=0.05)
    medium.move("r", (0, 300))
    assert medium.snr_db("r", BS) == pytest.approx(link_model.snr_db(Config().model, 30, 300))
    assert medium.snr_db(BS, "r") == 12
    medium.set_link(BS, "r", None)
    assert snr_db(medium) == pytest.approx(link_model.snr_db(Config().model, 48, 300), abs=0.05)


def test_a_usrps_configured_gains_are_nominal_and_later_ones_count_from_them():
    def level_and_snr(medium):
        return db(np.mean(np.abs(carry(medium, tones(6400))) ** 2)), medium.snr_db(BS, "r")

    usrp = {"radio": {"driver": "uhd", "tx_gain_db": 75, "rx_gain_db": 50}}
    lab, virtual = cell(usrp, usrp, radios="b210"), cell(radios="b210")
    assert level_and_snr(lab) == level_and_snr(virtual)
    assert lab.set_gains(BS, 72, None) == (72, 50)
    lab.set_gains("r", None, 44)
    virtual.set_gains(BS, -3, None)
    virtual.set_gains("r", None, -6)
    assert level_and_snr(lab) == level_and_snr(virtual)


@pytest.mark.parametrize("example", ["b210", "n210", "x310", "bench"])
def test_in_a_labs_file_the_relay_hears_the_ue_without_clipping(example):
    path = Path(__file__).parents[3] / f"examples/{example}.toml"
    medium = joined(load_config(path, ["radio.frequency=915e6", "air.oscillator_ppm=0"]))
    heard = carry(medium, tones(12_800), "u1", "r1", lead=1024)[2048:]
    means, noise = response(heard)
    assert db(np.mean(np.abs(means) ** 2) / noise) > 24
    assert np.abs(heard).max() < 0.5


@pytest.mark.parametrize(("whole", "real"), [(np.int64, np.float32), (np.uint64, np.float16)])
def test_numpys_numbers_and_arrays_do_as_pythons(whole, real):
    def results(whole, real, array):
        medium = cell(fading="rayleigh")
        medium.advance_to(real(1.5))
        medium.move("r", array([300, 4]))
        medium.set_link("u", "r", real(12))
        now, out = medium.radio_time("r", real(1.5)), np.zeros(400, np.complex64)
        medium.transmit(BS, Burst(whole(medium.now(BS)), array(tone(300).tolist())))
        medium.queue("u", whole(medium.now("u")), tone(300))
        medium.render("r", Window(whole(now), array([(0, 400)])), out)
        return [
            *(medium.set_gains("u", real(3), whole(1)), medium.snr_db("u", "r"), medium.positions),
            *(medium.air_time("r", whole(now)), medium.fade_db(BS, "r", real(1.5), whole(300))),
            out.real.tolist(),
        ]

    assert json.dumps(results(whole, real, np.array)) == json.dumps(results(int, float, list))


def test_a_node_without_a_position_has_only_hand_set_links():
    medium = cell()
    assert snr_db(medium, BS, "u") < -30
    medium.set_link(BS, "u", 60)
    assert abs(arrival(medium, BS, "u")) < 1


def test_receivers_are_tuned_to_their_strongest_link_and_then_clip():
    medium = cell(relay={"radio": {"rx_gain_db": 6}})
    for link_db in (30, 80):
        medium.set_link(BS, "r", link_db)
        assert carry(medium, tones(6400)).std() == pytest.approx(0.2, rel=0.01)
    medium.set_gains("r", None, 30)
    out = np.zeros(640, np.complex64)
    medium.transmit(BS, Burst(medium.now(BS), tones(640)))
    assert medium.render("r", Window(medium.now("r"), ((0, 640),)), out)
    assert np.abs(out.view("f4")).max() == 1


def test_a_sender_clips_at_full_scale():
    heard = carry(cell(link=LOUD), np.full(500, 3 + 0.5j, np.complex64))
    assert np.abs(heard[100:]) == pytest.approx(abs(1 + 0.5j) * 0.1 / BURST_RMS, rel=0.01)


def test_dc_offset():
    heard = listen(cell(link=LOUD, dc_offset_dbfs=-40), "r", 1000)
    assert abs(heard.mean()) == pytest.approx(0.01, rel=0.01)


def test_delay_is_distance_plus_both_pipelines():
    medium = cell({"pipeline_samples": 31}, {"pipeline_samples": 100}, link=LOUD)
    flight = 620 / SPEED_OF_LIGHT_M_S * 5e6
    for sender, receiver, pipelines in [(BS, "r", 15 + 50), ("r", BS, 50 + 16)]:
        starts = [medium.air_time(name, medium.now(name)) * 5e6 for name in (sender, receiver)]
        expected = flight + pipelines + starts[0] - starts[1]
        assert arrival(medium, sender, receiver) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("seconds", [0, WEEKS])
def test_one_oscillator_drives_carrier_and_samples_seamlessly_across_windows(seconds):
    medium = cell({"oscillator_ppm": 6}, {"oscillator_ppm": -4}, link=LOUD)
    before = medium.now(BS) - medium.now("r")
    medium.advance_to(seconds)
    assert medium.now(BS) - medium.now("r") - before == pytest.approx(seconds * 50, abs=2)
    medium.transmit(BS, Burst(medium.now(BS), tone(60_000, 0.4)))
    heard = np.concatenate([listen(medium, "r", 2999) for _ in range(20)])[100:]
    frequency = (0.4 * (1 + 6e-6) + 10e-6 * 1.9e9 / 5e6) / (1 - 4e-6)
    still = heard * np.exp(-2j * np.pi * frequency * np.arange(len(heard)))
    assert still.var() < 1e-5 * abs(still.mean()) ** 2


def test_flaws_are_seeded_within_their_limits():
    stations = [Medium(msgspec.convert({"air": {"seed": s}}, Config)) for s in range(50)]
    ppms = [medium.station(BS).oscillator_ppm for medium in stations]
    pipelines = [medium.station(BS).pipeline_samples for medium in stations]
    assert -2.5 <= min(ppms) < -2 < 2 < max(ppms) <= 2.5
    assert 0 <= min(pipelines) < 20 < 180 < max(pipelines) <= 200
    assert len({medium.now(BS) >> 24 for medium in stations}) == 50


@pytest.mark.parametrize("fading", ["none", "rayleigh"])
def test_multipath_is_selective_and_reciprocal(fading):
    medium = cell(link=LOUD, delay_spread_ns=400, fading=fading, doppler_hz=0)
    down = np.abs(response(carry(medium, tones(640)))[0])
    up = np.abs(response(carry(medium, tones(640), "r", BS))[0])
    assert down.max() > 2 * down.min()
    assert up == pytest.approx(down, rel=0.02)


def test_fading_moves_smoothly_inside_a_burst_and_across_windows():
    medium = cell(link=LOUD, fading="rayleigh", doppler_hz=200)
    medium.transmit(BS, Burst(medium.now(BS), tone(100_000)))
    heard = np.concatenate([listen(medium, "r", 9000) for _ in range(10)])[100:]
    assert np.abs(heard).max() > 3 * np.abs(heard).min()
    assert np.abs(np.diff(heard)).max() < 0.002


def test_senders_add_up():
    medium = cell(link=[*LOUD, {"from": "u", "to": "r", "snr_db": 70}])
    medium.transmit("u", Burst(medium.now("u"), tone(2000, -1 / 8)))
    spectrum = np.abs(np.fft.fft(carry(medium, tone(2000, 1 / 8))[400:])) / 1600
    assert spectrum[[200, -200]] == pytest.approx([0.1, 0.01], rel=0.01)


def test_a_node_hears_only_noise_while_it_sends():
    medium = cell(relay={"pipeline_samples": 40}, link=LOUD)
    medium.transmit("r", Burst(medium.now("r") + 500, tone(300)))
    deaf = np.flatnonzero(np.abs(carry(medium, tone(1000))[100:]) < 0.01) + 100
    assert list(deaf) == list(range(540, 840))


def test_each_receiver_loses_bursts_on_its_own():
    medium = cell(link=[*LOUD, {"from": BS, "to": "u", "snr_db": 90}], burst_loss=0.3)
    lost, out = [], np.zeros(100, np.complex64)
    for _ in range(600):
        medium.transmit(BS, Burst(medium.now(BS) + 2, tone(90)))
        for name, origin in [(name, medium.now(name)) for name in "ru"]:
            medium.render(name, Window(origin, ((0, 100),)), out)
            lost.append(abs(out[50]) < 0.01)
    lost = np.reshape(lost, (-1, 2))
    assert lost.mean(axis=0) == pytest.approx([0.3, 0.3], abs=0.06)
    assert lost.all(axis=1).mean() == pytest.approx(0.09, abs=0.04)
    medium.set_loss(1)
    assert np.abs(carry(medium, tone(100), lead=100)[100:]).max() < 0.01


def test_late_and_overlapping_bursts_and_those_of_a_node_that_left_are_dropped():
    medium = cell(link=LOUD)
    listen(medium, "r", 1000)
    assert not medium.transmit(BS, Burst(medium.now(BS) - 1, tone(500)))
    assert medium.transmit(BS, Burst(medium.now(BS) + 100, tone(500)))
    assert not medium.transmit(BS, Burst(medium.now(BS) + 599, tone(500)))
    medium.leave(BS)
    assert np.abs(listen(medium, "r", 2000)).max() < 0.01


def test_old_bursts_are_forgotten():
    medium = cell()
    for frame in range(100):
        medium.advance_to(frame * 0.01)
        medium.transmit(BS, Burst(medium.now(BS), tone(10)))
    assert len(medium.station(BS).sent) < 20


@settings(max_examples=30)
@given(st.lists(st.integers(0, 3000), min_size=2, max_size=8, unique=True), st.integers(0, 99))
def test_spans_hold_what_a_whole_window_would_and_the_rest_is_untouched(edges, seed):
    edges = sorted(edges)
    spans = tuple(zip(edges[::2], edges[1::2], strict=False))
    whole, medium = (cell(link=LOUD, seed=seed, oscillator_ppm=20) for _ in range(2))
    expected, out = carry(whole, tones(2000), lead=500, tail=500), np.full(3000, 7, np.complex64)
    medium.transmit(BS, Burst(medium.now(BS) + 500, tones(2000)))
    window = Window(medium.now("r"), spans)
    medium.render("r", window, out)
    inside = np.concatenate([np.arange(*span) for span in spans])
    np.testing.assert_allclose(out[inside], expected[inside], atol=2e-3)
    assert np.all(np.delete(out, inside) == 7)
    assert medium.now("r") == window.end


def test_the_seed_decides_every_sample():
    runs = [carry(cell(seed=s, fading="rayleigh", oscillator_ppm=2), tones(500)) for s in (1, 1, 2)]
    assert np.array_equal(runs[0], runs[1])
    assert not np.any(runs[0] == runs[2])


def test_names_are_checked():
    medium = cell()
    with pytest.raises(UsageError, match="already on the air"):
        medium.join("r")
    with pytest.raises(UsageError, match="no node named 'x'; its cell has basestation, r, u"):
        medium.move("x", (0, 0))
    with pytest.raises(UsageError, match="two nodes"):
        medium.set_link("r", "r", 3)


def test_between_sets_both_directions():
    medium = cell(link=[{"between": ["u", "r"], "snr_db": 12}])
    assert medium.snr_db("u", "r") == medium.snr_db("r", "u") == 12


def test_only_the_links_that_a_window_hears_are_worked_out_and_then_seldom(monkeypatch):
    users = [{"name": f"u{n}", "position": [100, n]} for n in range(20)]
    medium, renewed, renew = joined(msgspec.convert({"ue": users}, Config)), [], Propagation.renew

    def noted(link, *window):
        renewed.append(link._sender.label)
        renew(link, *window)

    monkeypatch.setattr(Propagation, "renew", noted)
    for frame in range(3):
        medium.advance_to(frame * 0.01)
        for n, user in enumerate(users):
            medium.transmit(user["name"], Burst(medium.now(user["name"]) + 2000 * n, tone(500)))
        medium.render(BS, Window(medium.now(BS), ((6000, 7000), (8000, 9000))), tone(21_000))
    assert renewed == ["u3", "u4"]


@pytest.mark.parametrize("fading", ["none", "rayleigh"])
@pytest.mark.parametrize("seconds", [0.001, 0.2, 3.3, 3.4, 1e6])
def test_a_window_is_the_same_however_long_ago_its_link_was_last_heard(fading, seconds):
    heard = []
    for earlier_samples in (tone(100), None):
        medium = cell(link=LOUD, oscillator_ppm=20, fading=fading, doppler_hz=10)
        if earlier_samples is not None:
            carry(medium, earlier_samples)
        medium.advance_to(seconds)
        heard.append(carry(medium, tones(2000)))
    assert np.abs(heard[0]).mean() > 0.005
    np.testing.assert_allclose(*heard, atol=1e-4)


def test_a_window_holds_any_number_of_bursts_its_own_included():
    medium = cell(link=LOUD, relay={"position": [0, 1e-3]})
    for n in range(40):
        medium.transmit(BS, Burst(medium.now(BS) + 200 * n, tone(200)))
        medium.transmit("r", Burst(medium.now("r") + 200 * n + 100, tone(100)))
    levels = np.abs(listen(medium, "r", 8000)).reshape(40, 200)
    assert levels[:, 20:90] == pytest.approx(0.1, rel=0.15)
    assert levels[:, 100:].max() < 1e-3


@pytest.mark.parametrize("span", [(0, 11), (-1, 5), (6, 5)])
def test_spans_outside_the_buffer_are_refused(span):
    medium = cell()
    with pytest.raises(ValueError, match="expected spans within 10 samples"):
        medium.render("r", Window(medium.now("r"), (span,)), tone(10))


def test_a_burst_that_ended_before_the_window_still_arrives_from_afar():
    medium = cell(relay={"position": [30_000, 0]}, link=LOUD)
    medium.transmit(BS, Burst(medium.now(BS), tone(100)))
    listen(medium, "r", 450)
    assert np.abs(listen(medium, "r", 200)[60:140]) == pytest.approx(0.1, rel=0.02)
