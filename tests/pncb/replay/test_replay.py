"""`pncb burst` and `pncb replay`, joined by a channel made of plain NumPy."""

import json
import re
import tarfile
import tracemalloc

import numpy as np
import pytest
import sigmf
from hypothesis import given
from hypothesis import strategies as st

from pncb.cli import main
from pncb.client import SimulatedCell

PAYLOADS = np.random.default_rng(0).integers(0, 256, (2, 200), np.uint8)
XOR_HEX = (PAYLOADS[0] ^ PAYLOADS[1]).tobytes().hex()


@pytest.fixture(scope="module")
def bursts(tmp_path_factory):
    folder, made = tmp_path_factory.mktemp("bursts"), []
    for node, payload in zip(("basestation", "ue"), PAYLOADS, strict=True):
        payload.tofile(folder / node)
        out = folder / f"{node}.sigmf-meta"
        assert (
            main(["burst", "--node", node, "--payload", str(folder / node), "--out", str(out)]) == 0
        )
        recording = sigmf.sigmffile.fromfile(str(out))
        recording.validate()
        made.append(np.array(recording.read_samples()))
    return made


def on_air(bursts, starts, length, snrs_db=(12, 6)):
    """The UE comes half a prefix later, and the two are 2 kHz off in opposite directions."""
    rng = np.random.default_rng(1)
    samples = (rng.normal(size=length) + 1j * rng.normal(size=length)) * 0.25 * (32 / 52) ** 0.5
    for start in starts:
        for burst, snr_db, delay, hz in zip(bursts, snrs_db, (0, 8), (2e3, -2e3), strict=True):
            turning = np.exp(2j * np.pi * (hz / 5e6 * np.arange(len(burst)) + rng.random()))
            samples[start + delay :][: len(burst)] += burst * turning * 10 ** (snr_db / 20)
    return samples / np.abs(samples).max()


def save(folder, data, datatype="cf32_le", **about):
    about = {"core:datatype": datatype} | {f"core:{key}": value for key, value in about.items()}
    (folder / "x.sigmf-meta").write_text(json.dumps({"global": about, "captures": []}))
    data.tofile(folder / "x.sigmf-data")
    return folder / "x.sigmf-meta"


def replay(capsys, path, *words):
    capsys.readouterr()
    assert main(["replay", str(path), "--json", *words]) == 0
    return json.loads(capsys.readouterr().out)["bursts"]


def found(capsys, path, *words):
    bursts = replay(capsys, path, "--bytes", "200", "--mcs", "bpsk-1/3", *words)
    return [(burst["sample"], burst["xor_hex"]) for burst in bursts]


def test_the_sum_of_the_two_files_gives_the_xor(bursts, tmp_path, capsys):
    assert found(capsys, save(tmp_path, bursts[0] + bursts[1])) == [(0, XOR_HEX)]


@pytest.mark.parametrize("snrs_db", [(2, 2), (22, 2), (2, 22)])
def test_every_burst_is_found_once_wherever_it_lies(bursts, tmp_path, capsys, snrs_db):
    starts = [3, 3 + len(bursts[0]) + 8, 130_600, 261_823, 300_000]
    path = save(tmp_path, on_air(bursts, starts, 320_000, snrs_db).astype("c8"))
    assert found(capsys, path) == [(start, XOR_HEX) for start in starts]


@pytest.mark.parametrize("sender", [0, 1])
def test_a_lone_sender_gives_no_xor(bursts, tmp_path, capsys, sender):
    snrs_db = np.roll([10, -300], sender)
    path = save(tmp_path, on_air(bursts, [500], 20_000, snrs_db).astype("c8"))
    (burst,) = replay(capsys, path, "--bytes", "200")
    assert (burst["decoder"], burst["xor_hex"]) == ("single", None)
    assert burst["blocks"][0]["hex"] == PAYLOADS[sender].tobytes().hex()


@pytest.mark.parametrize("samples", [np.zeros(0), np.zeros(9999), on_air([], [], 99_999)])
def test_nothing_is_found_in_silence_or_noise(tmp_path, capsys, samples):
    assert found(capsys, save(tmp_path, samples.astype("c8"))) == []


@pytest.mark.parametrize(
    ("datatype", "dtype", "scale", "offset"),
    [
        ("cf32_le", "<f4", 1e-30, 0),
        ("cf32_be", ">f4", 1e30, 0),
        ("cf64_le", "<f8", 1, 0),
        ("ci32_le", "<i4", 2e9, 0),
        ("ci16_le", "<i2", 32767, 0),
        ("ci8", "i1", 127, 0),
        ("cu8", "u1", 127, 128),
    ],
)
def test_each_sample_type_as_sigmf_archive_and_raw(
    bursts, tmp_path, capsys, datatype, dtype, scale, offset
):
    parts = on_air(bursts, [500], 20_000).view(float) * scale + offset
    path = save(tmp_path, parts.astype(dtype), datatype)
    with tarfile.open(tmp_path / "x.sigmf", "w") as archive:
        for file in tmp_path.glob("x.sigmf-*"):
            archive.add(file, f"x/{file.name}")
    assert found(capsys, path) == found(capsys, tmp_path / "x.sigmf") == [(500, XOR_HEX)]
    assert found(capsys, tmp_path / "x.sigmf-data", "--raw", datatype) == [(500, XOR_HEX)]


def test_damaged_and_cut_recordings_give_what_is_left(bursts, tmp_path, capsys):
    samples = on_air(bursts, [500, 12_000], 22_000).astype("c8")
    samples[[100, 3000, 4000, 11_000]] = np.nan, np.inf, np.nan, 1e38
    path = save(tmp_path, samples.view("u1")[: 14_000 * 8 + 3])
    assert found(capsys, path) == [(500, XOR_HEX), (12_000, None)]
    main(["replay", str(path), "--bytes", "200"])
    warnings = capsys.readouterr().err
    assert "NaN" in warnings
    assert "cut short" in warnings


@pytest.mark.parametrize(
    ("about", "words", "cause"),
    [
        ({}, [], "--bytes"),
        ({}, ["--bytes", "-1"], "0 to"),
        ({"datatype": "rf32_le"}, ["--bytes", "9"], "complex"),
        ({"sample_rate": 1e7}, ["--bytes", "9"], "radio.sample_rate=10000000"),
        ({"num_channels": 2}, ["--bytes", "9"], "2 channels"),
        ({"extensions": [{"name": "pncb", "version": "4.0.0"}]}, [], "upgrade"),
    ],
)
def test_refusals_name_the_cause(tmp_path, capsys, about, words, cause):
    assert main(["replay", str(save(tmp_path, np.zeros(9, "c8"), **about)), *words]) == 2
    assert cause in capsys.readouterr().err


JSON = st.recursive(
    st.none() | st.integers() | st.floats() | st.sampled_from(["cf32_le", "", "\0", "bpsk-1/2"]),
    lambda inner: st.lists(inner, max_size=2),
    max_leaves=3,
)
KEYS = ["core:datatype", "core:sample_rate", "core:dataset", "core:extensions", "pncb:mcs"]


@given(st.dictionaries(st.sampled_from([*KEYS, "pncb:payload_bytes"]), JSON), JSON)
def test_no_metadata_ends_in_a_traceback(tmp_path, about, ends):
    path = save(tmp_path, np.zeros(9, "c8"))
    notes = [{"pncb:ends": ends}] if ends else []
    path.write_text(
        json.dumps({"global": {"core:datatype": "cf32_le"} | about, "annotations": notes})
    )
    assert main(["replay", str(path)]) in (0, 2)


def test_memory_does_not_grow_with_the_recording(tmp_path, capsys):
    peaks = []
    for length in (300_000, 3_000_000):
        path = save(tmp_path, np.ones(2 * length, "i1"), "ci8")
        tracemalloc.start()
        found(capsys, path)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize(
    ("mcs", "traffic", "senders"),
    [
        ("qpsk-1/2", "both", {("basestation", "ue")}),
        ("auto", "down", {("basestation", "ue"), ("basestation",)}),
    ],
)
def test_a_relays_recording_gives_what_the_relay_got(tmp_path, capsys, mcs, traffic, senders):
    tables = {
        "cell": {"mcs": mcs, "frame_ms": 20},
        "radio": {"sample_rate": 1e6},
        "record": {"dir": tmp_path},
        "relay": [{"name": "r1", "position": [620, 0]}],
        "ue": [{"name": "u1", "position": [900, 0]}],
    }
    with SimulatedCell(tables) as cell:
        cell.run(0.1, traffic, warm_up_seconds=1.5)
        path = cell.record("r1", 10)["path"]
        cell.run(0.3, traffic, warm_up_seconds=0)
    recording = sigmf.sigmffile.fromfile(path)
    recording.validate()
    codes = {note["pncb:code"] for note in recording.get_annotations()}
    assert codes == {"ldpc" if mcs == "auto" else "convolutional"}
    bursts = replay(capsys, path)
    assert len(bursts) >= 10
    assert {tuple(burst["senders"]) for burst in bursts} == senders
    assert all([block["decoder"] for block in b["blocks"]] == b["logged"] for b in bursts)
    assert any(burst["xor_hex"] for burst in bursts)


@pytest.mark.parametrize("suffix", ["", ".gz", ".xz", ".zip"])
def test_every_archive_that_the_sigmf_package_writes_is_read(bursts, tmp_path, capsys, suffix):
    (bursts[0] + bursts[1]).tofile(data := tmp_path / "x.sigmf-data")
    recording = sigmf.SigMFFile(data_file=data, global_info={"core:datatype": "cf32_le"})
    path = tmp_path / f"y.sigmf{suffix}"
    recording.archive(str(path))
    assert found(capsys, path) == found(capsys, tmp_path / "y") == [(0, XOR_HEX)]
    path.write_bytes(path.read_bytes()[:5000])
    assert main(["replay", str(path), "--bytes", "200"]) == 2
    assert "not a whole SigMF archive" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "words", "cause"),
    [
        ("x.sigmf-collection", [], "is a SigMF collection"),
        ("two.sigmf", [], "collection of recordings.*'a.sigmf-meta', 'b.sigmf-meta'"),
        ("x.sigmf.gz", ["--raw", "cf32"], "leave out --raw"),
        ("x.iq.gz", ["--raw", "cf32"], "unpack it"),
    ],
)
def test_what_is_not_one_recording_is_refused_by_name(tmp_path, capsys, name, words, cause):
    with tarfile.open(tmp_path / name, "w") as archive:
        for stem in "ab":
            archive.add(save(tmp_path, np.zeros(9, "c8")), f"{stem}.sigmf-meta")
    assert main(["replay", str(tmp_path / name), "--bytes", "9", *words]) == 2
    assert re.search(cause, capsys.readouterr().err)


def test_a_recording_with_no_burst_needs_no_flags(tmp_path, capsys):
    tables = {
        "radio": {"sample_rate": 1e6},
        "record": {"dir": tmp_path},
        "relay": [{"name": "r1", "position": [620, 0]}, {"name": "idle", "position": [-400, 0]}],
        "ue": [{"name": "u1", "position": [900, 0], "relay": "r1"}],
    }
    with SimulatedCell(tables) as cell:
        cell.run(0.1, "none", warm_up_seconds=0)
        paths = [cell.record(node, 2)["path"] for node in ("idle", "u1")]
        cell.run(0.1, "none", warm_up_seconds=0)
    for path in paths:
        assert replay(capsys, path) == found(capsys, path) == []


def test_one_burst_is_counted_in_the_singular(bursts, tmp_path, capsys):
    assert main(["replay", str(save(tmp_path, bursts[0])), "--bytes", "200"]) == 0
    assert capsys.readouterr().err.startswith("1 burst in ")
