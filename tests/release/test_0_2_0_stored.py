"""What release 0.2.0 wrote, in air format 2, still opens and gives the same output."""

import numpy as np
import pytest

from pncb.cli import main
from pncb.replay import read_bursts
from tests.release.checks import (
    assert_a_burst_gives_its_payload,
    assert_a_sum_gives_its_xor,
    assert_gives_the_same_report,
    assert_replays_as_well,
    assert_writes_the_same_burst,
)
from tests.release.pinned import DATA_0_2_0 as DATA
from tests.release.pinned import pncb_json, stored

BURSTS = stored("bursts/burst.json", DATA)
RECORDINGS = stored("recordings/replay.json", DATA)
#: Of each array with a row a symbol, only these rows are stored.
SYMBOLS = [0, -1]


@pytest.mark.parametrize("name", BURSTS)
def test_a_burst_has_the_same_samples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert_writes_the_same_burst(DATA, name)


@pytest.mark.parametrize("name", BURSTS)
def test_a_stored_burst_gives_its_payload_with_no_flags(name):
    assert_a_burst_gives_its_payload(DATA, name)


@pytest.mark.parametrize("name", stored("bursts/replay.json", DATA))
def test_the_sum_of_two_stored_bursts_gives_their_xor(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert_a_sum_gives_its_xor(DATA, name)


@pytest.mark.parametrize("name", RECORDINGS)
def test_a_relays_recording_gives_every_block_that_it_gave(name):
    released, today = RECORDINGS[name], pncb_json("replay", DATA / f"recordings/{name}.sigmf-meta")
    assert_replays_as_well(released, today)
    assert [b["senders"] for b in today["bursts"]] == [b["senders"] for b in released["bursts"]]


def released_arrays(recording, burst):
    prefix = f"{recording}/{burst}/"
    with np.load(DATA / "recordings/arrays.npz") as arrays:
        return {key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)}


def assert_near(released, today, share=0.2):
    """Another receiver may estimate the noise 1.5 dB apart, and smooth the channel otherwise."""
    assert today.dtype == released.dtype
    assert np.linalg.norm(today - released) < share * np.linalg.norm(released)


def unexplained(tones, channels, points):
    """The share of the tones' energy that lies beside the nearest sum of the senders' points."""
    left = tones[..., None]
    for channel in channels:
        left = (left[..., None] - channel[..., None, None] * points).reshape(*tones.shape, -1)
    return np.sum(np.abs(left).min(axis=-1) ** 2) / np.sum(np.abs(tones) ** 2)


def assert_has_the_same_arrays(released, burst):
    shape = tuple(released["shape"])
    assert burst.sample == pytest.approx(released["sample"], abs=1)
    assert burst.subcarriers == released["subcarriers"].tolist()
    assert len(burst.outcomes) == len(released["outcomes"])
    np.testing.assert_allclose(burst.points, released["points"], atol=1e-6)
    np.testing.assert_array_equal(burst.bits, released["bits"])

    names = {f"channels.{name}" for name in burst.channels} | {f"llr.{name}" for name in burst.llr}
    assert names == {key for key in released if "." in key}
    assert burst.tones.shape == shape
    # A symbol's common phase may be left in both its tones and its channels, or taken from both.
    tones = burst.tones[SYMBOLS]
    overlap = np.sum(released["tones"] * tones.conj(), axis=1, keepdims=True)
    turn = overlap / np.abs(overlap)
    assert_near(released["tones"], tones * turn)
    # The release took the paths of a short burst to stand still. Channels that follow them may
    # differ more, but only if they explain the tones far better.
    then = [released[f"channels.{sender}"] for sender in burst.channels]
    now = [channel[SYMBOLS] for channel in burst.channels.values()]
    left_then = unexplained(released["tones"], then, burst.points)
    share = 0.5 if unexplained(tones, now, burst.points) < 0.6 * left_then else 0.2
    for sender, channel in burst.channels.items():
        assert channel.shape == shape
        assert_near(released[f"channels.{sender}"], channel[SYMBOLS] * turn, share)
    for whose, llr in burst.llr.items():
        assert llr.shape == (*shape, burst.bits.shape[1])
        old = released[f"llr.{whose}"]
        surest = np.abs(old) >= np.median(np.abs(old))
        assert np.mean(np.sign(llr[SYMBOLS][surest]) == np.sign(old[surest])) > 0.9
        assert 0.5 < np.abs(llr[SYMBOLS]).mean() / np.abs(old).mean() < 2


@pytest.mark.parametrize("name", RECORDINGS)
def test_a_relays_recording_gives_the_same_arrays(name):
    bursts = list(read_bursts(DATA / f"recordings/{name}.sigmf-meta"))
    assert len(bursts) == len(RECORDINGS[name]["bursts"])
    for number, burst in enumerate(bursts):
        assert_has_the_same_arrays(released_arrays(name, number), burst)


@pytest.mark.usefixtures("blank_figures")
def test_the_logs_give_the_same_report(tmp_path, monkeypatch):
    monkeypatch.chdir(DATA)
    assert_gives_the_same_report(DATA, tmp_path)


@pytest.mark.parametrize("path", sorted(DATA.glob("examples/*.toml")), ids=lambda path: path.name)
def test_a_cell_file_is_valid(path, tmp_path):
    text = path.read_text()
    if path.name == "air-1.toml":
        # It is one table of a cell file, and names a recording of the reader's.
        text += (DATA / "examples/cell.toml").read_text()
        for suffix in (".sigmf-meta", ".sigmf-data"):
            (tmp_path / f"wifi{suffix}").symlink_to(DATA / f"bursts/ue-ldpc{suffix}")
    (cell_file := tmp_path / path.name).write_text(text)
    assert main(["air", f"--config={cell_file}", f"--set=cell.run_dir={tmp_path}", "--check"]) == 0
