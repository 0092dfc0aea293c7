import numpy as np
import pytest

from common.errors import UsageError
from common.radio.interface import OCCUPIED_BAND
from common.record.sigmf import write_recording
from tests.pncb.air.bench import cell, db, listen, shared_data, tone


def hearing(interferer, **settings):
    """A medium in which "u", which has no links, hears noise and the interferer alone."""
    return cell(interferer=[interferer], **settings)


def inr_db(medium, heard):
    noise = medium.station("u").noise_rms ** 2
    return db((np.mean(np.abs(heard) ** 2) - noise) / (noise * OCCUPIED_BAND))


def test_a_carrier_has_its_level_at_the_nodes_named_alone():
    medium = hearing({"inr_db": 10, "at": ["u"]})
    heard = listen(medium, "u", 100_000)
    assert inr_db(medium, heard) == pytest.approx(10, abs=0.05)
    assert np.sqrt(np.mean(np.abs(heard) ** 2)) == pytest.approx(0.1, rel=0.01)
    elsewhere = listen(medium, "r", 10_000)
    assert abs(elsewhere.mean()) < 0.05 * elsewhere.std()


@pytest.mark.parametrize("seconds", [0, 1e6])
def test_a_carrier_is_one_unbroken_tone_against_the_receivers_oscillator(seconds):
    medium = hearing({"inr_db": 90, "offset_hz": -1.7e6}, relay={"oscillator_ppm": 5})
    medium.advance_to(seconds)
    heard = np.concatenate([listen(medium, "r", 29_999) for _ in range(5)])
    still = heard * tone(len(heard), (-1.7e6 - 5e-6 * 1.9e9) / 5e6 / (1 + 5e-6)).conj()
    assert np.abs(still / still.mean() - 1).max() < 0.01


def test_bursts_have_their_length_and_duty_and_keep_no_step():
    medium = hearing({"inr_db": 60, "duty": 0.2, "burst_ms": 0.05})
    on = np.abs(np.concatenate([listen(medium, "u", 12_500) for _ in range(10)])) > 0.05
    assert on.mean() == pytest.approx(0.2, abs=0.003)
    edges = np.flatnonzero(np.diff(np.r_[0, on, 0]))
    assert np.median(edges[1::2] - edges[::2]) == 250
    assert np.diff(edges[::2]).std() > 200


def test_a_recording_is_looped_resampled_shifted_and_filtered(tmp_path):
    # Lines at 1, 2 and 7 MHz, of which the shift leaves the first two in a band of 5 MHz.
    lines = tone(2000, 0.05) + 0.5 * tone(2000, 0.1) + tone(2000, 0.35)
    path = write_recording(tmp_path / "lines", lines, 20e6, 1e9, {})
    medium = hearing({"inr_db": 50, "recording": str(path), "offset_hz": -1_234_500})
    heard = listen(medium, "u", 100_000)
    assert inr_db(medium, heard) == pytest.approx(50, abs=0.05)
    shares = np.abs(np.fft.fft(heard)) ** 2 / np.sum(np.abs(heard) ** 2) / len(heard)
    assert shares[[-234_500 // 50, 765_500 // 50]] == pytest.approx([0.8, 0.2], abs=1e-3)


def test_the_wifi_capture_keeps_its_level_and_its_band():
    capture = {"recording": str(shared_data("wifi_20msps.ci16")), "raw": "ci16_le"}
    medium = hearing({"inr_db": 30, "sample_rate": 20e6, **capture}, rate=20e6)
    heard = listen(medium, "u", 49_120)
    assert inr_db(medium, heard) == pytest.approx(30, abs=0.2)
    spectrum = np.mean(np.abs(np.fft.fft(heard[:49_088].reshape(-1, 64))) ** 2, axis=0)
    assert spectrum[5:20].mean() > 5 * spectrum[31:34].mean()


@pytest.mark.parametrize(
    ("samples", "settings", "complaint"),
    [
        (None, {}, "cannot read"),
        (tone(100), {"raw": None}, "not SigMF"),
        (tone(100), {"raw": "rf32"}, "must be complex"),
        (tone(0), {}, "it has 0 samples"),
        (tone(2000), {"sample_rate": 1e3}, "between 1 and"),
        (0 * tone(100), {}, "no power"),
        (tone(100), {"offset_hz": 8e6}, "no power in the cell's band"),
        (np.nan * tone(100), {}, "NaN"),
    ],
)
def test_a_bad_recording_is_refused_by_name(tmp_path, samples, settings, complaint):
    path = tmp_path / "capture.bin"
    if samples is not None:
        samples.tofile(path)
    raw = {"recording": str(path), "raw": "cf32_le", "sample_rate": 5e6}
    with pytest.raises(UsageError, match=f"capture.bin.*{complaint}"):
        hearing({"inr_db": 0, **raw, **settings})
