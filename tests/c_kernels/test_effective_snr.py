import numpy as np
import pytest

from c_kernels.effective_snr import by_error_events, by_information

GRID_DB = np.arange(-30.0, 41.0)


def channels(senders, tones):
    """Rayleigh tones at means from -10 to 60 dB, and then values that no channel has."""
    fades = np.random.default_rng(senders).exponential(size=(17, senders, tones))
    snrs = np.float32(fades * np.logspace(-1, 6, 17)[:, None, None])
    snrs[-2:, 0, :3] = np.nan, np.inf, 0
    return snrs, np.fmin(np.fmax(np.float64(snrs), 1e-3), 1e8)


def rows_of(effective_db, snrs):
    gaps_db = abs(10 * np.log10(snrs[:, 0] / snrs[:, -1])).mean(axis=1)
    spreads_db = (10 * np.log10(snrs)).std(axis=2).mean(axis=1)
    return np.column_stack([*np.min(effective_db, axis=2), gaps_db, spreads_db])


@pytest.mark.parametrize(("senders", "tones"), [(1, 48), (2, 48), (2, 7)])
def test_error_events_match_numpy(variant, senders, tones):
    (given, snrs), betas = channels(senders, tones), np.array([0.9, 7.0, 120.0])
    sums = [np.logaddexp.reduce(-snrs / beta, axis=2) - np.log(tones) for beta in betas]
    expected = rows_of(10 * np.log10(-betas[:, None, None] * sums), snrs)
    np.testing.assert_allclose(by_error_events(given, betas), expected, atol=1e-3)


@pytest.mark.parametrize(("senders", "tones"), [(1, 48), (2, 48), (2, 7)])
def test_information_matches_numpy(variant, senders, tones):
    (given, snrs), effective_db, curves = channels(senders, tones), [], []
    for rising in (40, len(GRID_DB)):
        curve = np.log2(1 + 10 ** (GRID_DB[:rising] / 10))
        mean = np.interp(10 * np.log10(snrs), GRID_DB[:rising], curve).mean(axis=2)
        flat_db = np.interp(mean, curve, GRID_DB[:rising])
        effective_db.append(np.maximum(flat_db, 10 * np.log10(snrs.min(axis=2))))
        curves.append(np.pad(curve, (0, len(GRID_DB) - rising), "edge"))
    found = by_information(given, np.array(curves), GRID_DB[0])
    np.testing.assert_allclose(found, rows_of(effective_db, snrs), atol=1e-3)


@pytest.mark.parametrize("shape", [(1, 3, 48), (1, 1, 65), (1, 1, 0)])
def test_what_no_burst_has_is_refused(shape):
    with pytest.raises(ValueError, match="cannot summarise"):
        by_error_events(np.ones(shape, np.float32), np.ones(1))
