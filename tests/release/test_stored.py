"""What the release wrote still opens, and the same input still gives the same output."""

import json

import pytest

from pncb.cli import main
from tests.release.checks import (
    assert_a_burst_gives_its_payload,
    assert_a_sum_gives_its_xor,
    assert_gives_the_same_report,
    assert_replays_as_well,
    assert_writes_the_same_burst,
)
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


@pytest.mark.parametrize("name", BURSTS)
def test_a_burst_has_the_same_samples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert_writes_the_same_burst(DATA, name)


@pytest.mark.parametrize("name", BURSTS)
def test_a_stored_burst_gives_its_payload_with_no_flags(name):
    assert_a_burst_gives_its_payload(DATA, name)


@pytest.mark.parametrize("rate", SUMS)
def test_the_sum_of_two_stored_bursts_gives_their_xor(rate, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert_a_sum_gives_its_xor(DATA, rate)


@pytest.mark.parametrize("name", RECORDINGS)
def test_a_relays_recording_gives_every_block_that_it_gave(name):
    today = pncb_json("replay", DATA / f"recordings/{name}.sigmf-meta")
    assert_replays_as_well(RECORDINGS[name], today)


@pytest.mark.usefixtures("blank_figures")
def test_the_logs_give_the_same_report(tmp_path, monkeypatch):
    monkeypatch.chdir(DATA)
    assert_gives_the_same_report(DATA, tmp_path)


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
