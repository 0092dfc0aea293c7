"""What the release wrote still opens, and the same input still gives the same output."""

import json
import shutil

import numpy as np
import pytest

from pncb.cli import main
from tests.release.pinned import (
    DATA,
    changed_table,
    changed_values,
    pncb_json,
    stored,
    without,
)

BURSTS = stored("bursts/burst.json")
SUMS = stored("bursts/replay.json")
RECORDINGS = stored("recordings/replay.json")
PLANS = stored("plan/plan.json")


def samples_of(path):
    return np.fromfile(path.with_suffix(".sigmf-data"), "<c8")


def assert_replays_as_well(released, today):
    """A later receiver may recover more, and by other stages, but nothing less or different."""
    assert today["version"] == released["version"]
    assert len(today["bursts"]) == len(released["bursts"])
    for old, new in zip(released["bursts"], today["bursts"], strict=True):
        assert new.keys() >= old.keys()
        assert new["sample"] == pytest.approx(old["sample"], abs=1)
        assert new["snr_db"] == pytest.approx(old["snr_db"], abs=1.5)
        assert new["logged"] == old["logged"]
        assert old["xor_hex"] in (None, new["xor_hex"])
        for old_block, block in zip(old["blocks"], new["blocks"], strict=True):
            assert block.keys() >= old_block.keys()
            if old_block["holds"] == block["holds"]:
                assert block["hex"] == old_block["hex"]
            else:
                assert old_block["holds"] is None or block["holds"] == "xor"


@pytest.mark.parametrize("name", BURSTS)
def test_a_burst_has_the_same_samples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for payload in DATA.glob("bursts/*.bin"):
        shutil.copy(payload, tmp_path)
    assert changed_values(BURSTS[name]["printed"], pncb_json(*BURSTS[name]["words"])) == []
    released, today = DATA / f"bursts/{name}.sigmf-meta", tmp_path / f"{name}.sigmf-meta"
    np.testing.assert_allclose(samples_of(today), samples_of(released), rtol=0, atol=1e-6)
    metadata = json.loads(released.read_text())
    del metadata["global"]["core:recorder"]  # It holds the release's number.
    assert changed_values(metadata, json.loads(today.read_text())) == []


@pytest.mark.parametrize("name", BURSTS)
def test_a_stored_burst_gives_its_payload_with_no_flags(name):
    node = name.partition("-")[0]
    (burst,) = pncb_json("replay", DATA / f"bursts/{name}.sigmf-meta")["bursts"]
    payload = (DATA / f"bursts/{node}.bin").read_bytes()
    assert [(block["holds"], block["hex"]) for block in burst["blocks"]] == [(node, payload.hex())]


@pytest.mark.parametrize("rate", SUMS)
def test_the_sum_of_two_stored_bursts_gives_their_xor(rate, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ends = [samples_of(DATA / f"bursts/{node}-{rate}") for node in ("basestation", "ue")]
    noise = np.load(DATA / "bursts/noise.npy")[: len(ends[0])]
    (sum(ends) + noise).tofile("sum.iq")
    assert_replays_as_well(SUMS[rate]["printed"], pncb_json(*SUMS[rate]["words"]))


@pytest.mark.parametrize("name", RECORDINGS)
def test_a_relays_recording_gives_every_block_that_it_gave(name):
    today = pncb_json("replay", DATA / f"recordings/{name}.sigmf-meta")
    assert_replays_as_well(RECORDINGS[name], today)


@pytest.mark.usefixtures("blank_figures")
def test_the_logs_give_the_same_report(tmp_path, monkeypatch):
    monkeypatch.chdir(DATA)
    today = pncb_json("report", "logs", "--out", tmp_path)
    changes = changed_values(without(stored("report/report.json"), "notes"), today)
    for table in sorted(DATA.glob("report/*.csv")):
        changes += changed_table(table, tmp_path / table.name)
    assert changes == []
    assert isinstance(today["notes"], list)
    assert json.loads((tmp_path / "report.json").read_text()) == today
    assert {path.name for path in tmp_path.iterdir()} >= set(stored("report/files.json"))


@pytest.mark.parametrize("name", PLANS)
def test_the_sites_get_the_same_plan(name, monkeypatch):
    monkeypatch.chdir(DATA / "plan")
    assert changed_values(PLANS[name]["printed"], pncb_json(*PLANS[name]["words"])) == []


@pytest.mark.usefixtures("blank_figures")
def test_a_study_repeats_from_its_record(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    record, released = stored("study/selection-map.json"), stored("study/printed.json")
    flags = [f"--{key}={record[key]}" for key in ("seed", "trials")]
    today = pncb_json("study", record["study"], *flags, "--workers=1", "--out=study")
    assert today["version"] == released["version"]
    assert set(today["studies"][record["study"]]) >= set(released["studies"][record["study"]])
    todays_record = json.loads((tmp_path / "study/selection-map.json").read_text())
    changes = changed_values(without(record, "software", "tables"), todays_record)
    for table in record["tables"]:
        changes += changed_table(DATA / "study" / table, tmp_path / "study" / table)
    assert changes == []
    assert todays_record["software"].keys() >= record["software"].keys()
    assert set(todays_record["tables"]) >= set(record["tables"])


@pytest.mark.parametrize(
    "path",
    sorted([*DATA.glob("examples/*.toml"), *DATA.glob("logs/*.toml")]),
    ids=lambda path: path.name,
)
def test_a_cell_file_is_valid(path, tmp_path):
    assert main(["air", f"--config={path}", f"--set=cell.run_dir={tmp_path}", "--check"]) == 0
