"""`read_bursts` and `pncb replay --plot`, on what a simulated relay recorded."""

import numpy as np
import pytest
from matplotlib.image import imread

from pncb.cli import main
from pncb.client import SimulatedCell
from pncb.replay import read_bursts


def record(folder, **settings):
    tables = {
        "radio": {"sample_rate": 1e6},
        "air": {"delay_spread_ns": 1000},
        "record": {"dir": str(folder)},
        "cell": {"frame_ms": 20, **settings},
        "relay": [{"name": "r1", "position": [620, 0]}],
        "ue": [{"name": "u1", "position": [800, 0]}],
    }
    with SimulatedCell(tables) as cell:
        cell.run(0.1, warm_up_seconds=1)
        path = cell.record("r1", 2)["path"]
        cell.run(0.1, warm_up_seconds=0)
    return path


@pytest.fixture(scope="module")
def collisions(tmp_path_factory):
    return record(tmp_path_factory.mktemp("collisions"), mcs="qpsk-1/2")


def max_log(distances, bits):
    """From [symbols, tones, candidates] and each candidate's bits."""
    nearest = [[distances[..., bit == value].min(-1) for value in (1, 0)] for bit in bits.T]
    return np.stack([one - zero for one, zero in nearest], axis=-1)


def test_a_collision_s_arrays_obey_the_model_and_give_its_soft_values(collisions):
    first, second = read_bursts(collisions)
    assert not np.array_equal(first.tones, second.tones)
    a, b = np.divmod(np.arange(16), 4)
    channel_a, channel_b = (first.channels[name][..., None] for name in ("basestation", "ue"))
    sums = channel_a * first.points[a] + channel_b * first.points[b]
    distances = np.abs(first.tones[..., None] - sums) ** 2
    assert distances.min(axis=-1).mean() == pytest.approx(1, abs=0.2)
    bits = {"basestation": first.bits[a], "ue": first.bits[b], "xor": first.bits[a ^ b]}
    assert first.llr.keys() == bits.keys()
    for name, soft in first.llr.items():
        np.testing.assert_allclose(soft, max_log(distances, bits[name]), rtol=1e-2, atol=0.05)


def test_a_lone_sender_has_only_its_own_channel_and_soft_values(tmp_path):
    bursts = list(read_bursts(record(tmp_path, mcs="16qam-1/2", strategy="four-slot")))
    assert {tuple(burst.channels) for burst in bursts} == {("basestation",), ("ue",)}
    for burst in bursts:
        ((name, channel),) = burst.channels.items()
        distances = np.abs(burst.tones[..., None] - channel[..., None] * burst.points) ** 2
        assert list(burst.llr) == [name]
        expected = max_log(distances, burst.bits)
        np.testing.assert_allclose(burst.llr[name], expected, rtol=1e-2, atol=0.05)


def test_plot_draws_a_figure_and_prints_what_it_would_without(collisions, tmp_path, capsys):
    assert main(["replay", collisions, "--json"]) == 0
    plain = capsys.readouterr().out
    assert main(["replay", collisions, "--json", "--plot", str(tmp_path / "a.png")]) == 0
    assert capsys.readouterr().out == plain
    assert imread(tmp_path / "a.png").std() > 0.05


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--plot a.doc", "must end in"),
        ("--plot a.png --tone 0", "carries no data"),
        ("--plot a.png --burst 3", "from 1 to 2"),
        ("--tone 1", "go with --plot"),
    ],
)
def test_bad_flags_are_named(collisions, tmp_path, monkeypatch, capsys, words, cause):
    monkeypatch.chdir(tmp_path)
    assert main(["replay", collisions, *words.split()]) == 2
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_numpys_integers_and_arrays_do_as_pythons(tmp_path):
    payload, out = tmp_path / "payload", tmp_path / "burst.sigmf-meta"
    payload.write_bytes(bytes(254))
    assert main(["burst", "--node=ue", f"--payload={payload}", f"--out={out}"]) == 0
    settings = np.array(["air.seed=2", "cell.stages=sic"])
    (burst,) = read_bursts(out, None, settings, payload_bytes=np.uint8(254), air_format=np.int8(1))
    assert burst.outcomes == ["single"]
