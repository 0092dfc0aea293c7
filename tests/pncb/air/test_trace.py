import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from common.errors import UsageError
from pncb.air.trace import Trace
from tests.pncb.air.bench import BS, TONES, carry, cell, db, response, shared_data, tone, tones

GOOD = {"time_s": [0, 1e-3], "delay_s": [0, 1e-7], "gain": [[1, 0.5j], [0.5, 1]]}


def traced(path, rate=5e6, **ends):
    link = {"trace": str(path), "snr_db": 90, **(ends or {"between": [BS, "r"]})}
    return cell(relay={"position": [0, 0]}, rate=rate, link=[link])


def saved(folder, **arrays):
    np.savez(folder / "trace.npz", **{k: v for k, v in (GOOD | arrays).items() if v is not None})
    return folder / "trace.npz"


def test_the_tones_get_the_traces_response_at_the_links_snr(tmp_path):
    delays, gains = np.array([3000e-9, 3070e-9, 3910e-9]), np.array([2, 1j, -1.5]) * 1e-7
    path = saved(tmp_path, time_s=[5.0], delay_s=delays, gain=[gains])
    expected = np.abs(np.exp(-2j * np.pi * np.outer(TONES * 5e6 / 64, delays)) @ gains)
    expected /= np.sqrt(np.mean(expected**2))

    def magnitudes(medium, *ends):
        heard = response(carry(medium, tones(1280), *ends)[:-64])[0]
        return np.abs(heard / response(tones(640))[0]) / 0.4

    assert magnitudes(traced(path), BS, "r") == pytest.approx(expected, abs=0.02)
    assert magnitudes(traced(path), "r", BS) == pytest.approx(expected, abs=0.02)
    one_way = magnitudes(traced(path, **{"from": BS, "to": "r"}), "r", BS)
    assert one_way.max() < 1.03 * one_way.min()


def test_a_trace_is_interpolated_and_played_back_and_forth_at_unit_mean_power(tmp_path):
    times, gains = np.array([0, 1e-3, 4e-3]), np.array([1, 3j, 2])
    path = saved(tmp_path, time_s=times + 1.7e3, delay_s=[0], gain=gains[:, None])
    heard = carry(traced(path), tone(81_000))[:80_000] / 0.1
    seconds = np.arange(80_000) / 5e6 % 8e-3
    expected = np.interp(np.minimum(seconds, 8e-3 - seconds), times, gains)
    expected /= np.sqrt(np.mean(np.abs(expected) ** 2))
    np.testing.assert_allclose(heard[20:], expected[20:], atol=0.025)
    assert np.mean(np.abs(heard) ** 2) == pytest.approx(1, abs=0.005)


def test_paths_without_gain_are_dropped(tmp_path):
    whole = Trace(str(saved(tmp_path)), 5e6)
    padding = {"delay_s": [-1, 0, 1e-7, 1e30], "gain": np.pad(GOOD["gain"], [(0, 0), (1, 1)])}
    padded = Trace(str(saved(tmp_path, **padding)), 5e6)
    assert padded.delays.longest == whole.delays.longest
    np.testing.assert_array_equal(padded.at(whole.times), whole.at(whole.times))


def test_the_measured_notch_is_as_deep_in_the_air():
    medium = traced(shared_data("trace_notch.npz"), rate=20e6)
    powers = np.abs(response(carry(medium, tones(1280))[:-64])[0]) ** 2
    assert db(powers.max() / powers.min()) > 20


def test_a_file_that_changes_is_read_again(tmp_path):
    fades = []
    for gain in ([[1], [0]], [[0.0j], [1]]):
        path = saved(tmp_path, delay_s=[0], gain=gain)
        fades.append(traced(path).fade_db(BS, "r", 0.0, 2500))
    assert fades == pytest.approx([db(7 / 4), db(1 / 4)], abs=0.01)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_nothing_is_unpickled(tmp_path):
    with pytest.raises(UsageError, match="`gain` is not a whole array of numbers"):
        traced(saved(tmp_path, gain=np.array([Trap(str(tmp_path / "sprung"))])))
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    ("arrays", "complaint"),
    [
        ({"gain": None}, "needs the arrays time_s, delay_s, gain, and has time_s, delay_s"),
        ({"time_s": [1, 1]}, "must rise, but does not after index 0"),
        ({"time_s": []}, "must be a list"),
        ({"time_s": [0, 1j]}, "must hold real numbers"),
        ({"delay_s": ["0", "1"]}, "must hold real numbers"),
        ({"delay_s": [0, 100]}, "spans 100 s"),
        ({"gain": [[1, 1]]}, r"\(2, 2\), but has the shape \(1, 2\)"),
        ({"gain": [[1, np.nan], [1, 1]]}, "NaN"),
        ({"gain": np.zeros((2, 2))}, "zero throughout"),
        ({"delay_s": [0, 0], "gain": [[1, -1], [1, -1]]}, "cancel"),
    ],
)
def test_a_bad_trace_is_refused_with_its_key_and_cause(tmp_path, arrays, complaint):
    with pytest.raises(UsageError, match=rf"air.link\[0\].trace: .*trace.npz: .*{complaint}"):
        traced(saved(tmp_path, **arrays))


def test_what_is_not_an_archive_is_refused(tmp_path):
    np.save(tmp_path / "one.npy", np.ones(3))
    os.mkfifo(tmp_path / "pipe")
    complaints = {"one.npy": "not a whole .npz", "pipe": "not a regular", "none": "No such file"}
    for name, complaint in complaints.items():
        with pytest.raises(UsageError, match=complaint):
            traced(tmp_path / name)


@settings(max_examples=60)
@given(st.integers(0, 10_000), st.integers(1, 255))
def test_a_damaged_byte_is_refused_or_harmless(tmp_path, place, flip):
    path = saved(tmp_path)
    whole, data = Trace(str(path), 5e6), bytearray(path.read_bytes())
    data[place % len(data)] ^= flip
    path.write_bytes(data)
    try:
        damaged = Trace(str(path), 5e6)
    except ValueError:
        return
    assert np.array_equal(damaged.at(whole.times), whole.at(whole.times))
