"""The checks that hold for every release. `data` is a release's folder."""

import argparse
import inspect
import json
import pkgutil
import shlex
import shutil
import sys
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np
import pytest

from tests.release.pinned import changed_table, changed_values, pncb_json, stored, without

PROGRAMS = entry_points(group="console_scripts")


class ParsedError(BaseException):
    """Ends a command between reading its flags and acting on them."""


def run_program(monkeypatch, words):
    monkeypatch.setattr(sys, "argv", words)
    return PROGRAMS[words[0]].load()()


def assert_flags_are_accepted(monkeypatch, command, lines):
    parse = argparse.ArgumentParser.parse_args

    def parse_and_stop(*args, **options):
        parse(*args, **options)
        raise ParsedError

    monkeypatch.setattr(argparse.ArgumentParser, "parse_args", parse_and_stop)
    for line in lines:
        with pytest.raises(ParsedError):
            run_program(monkeypatch, shlex.split(f"{command} {line}"))


def assert_takes_the_same_arguments(name, released, other_defaults=None):
    """`other_defaults` may stand for the released ones, as they behave alike."""
    signature = inspect.signature(pkgutil.resolve_name(name))
    positional, keywords = released["positional"], released["keyword_only"]
    by_position = signature.bind(*positional, **{key: key for key in keywords})
    assert by_position.arguments == {key: key for key in positional + keywords}
    signature.bind(**{key: key for key in positional + keywords})
    signature.bind(**{key: key for key in positional + keywords if key not in released["defaults"]})
    defaults = {key: repr(signature.parameters[key].default) for key in released["defaults"]}
    assert defaults in (released["defaults"], released["defaults"] | (other_defaults or {}))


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


def assert_writes_the_same_burst(data, name):
    """It writes in the working folder."""
    command = stored("bursts/burst.json", data)[name]
    for payload in data.glob("bursts/*.bin"):
        shutil.copy(payload, ".")
    assert changed_values(command["printed"], pncb_json(*command["words"])) == []
    released, today = data / f"bursts/{name}.sigmf-meta", Path(f"{name}.sigmf-meta")
    np.testing.assert_allclose(samples_of(today), samples_of(released), rtol=0, atol=1e-6)
    metadata = json.loads(released.read_text())
    del metadata["global"]["core:recorder"]  # It holds the release's number.
    assert changed_values(metadata, json.loads(today.read_text())) == []


def assert_a_burst_gives_its_payload(data, name):
    node = name.partition("-")[0]
    (burst,) = pncb_json("replay", data / f"bursts/{name}.sigmf-meta")["bursts"]
    payload = (data / f"bursts/{node}.bin").read_bytes()
    assert [(block["holds"], block["hex"]) for block in burst["blocks"]] == [(node, payload.hex())]


def assert_a_sum_gives_its_xor(data, name):
    """It writes in the working folder."""
    command = stored("bursts/replay.json", data)[name]
    ends = [samples_of(data / f"bursts/{node}-{name}") for node in ("basestation", "ue")]
    noise = np.load(data / "bursts/noise.npy")[: len(ends[0])]
    (sum(ends) + noise).tofile("sum.iq")
    assert_replays_as_well(command["printed"], pncb_json(*command["words"]))


def assert_gives_the_same_report(data, out):
    """The working folder must be `data`, since the report names its sources."""
    today = pncb_json("report", "logs", "--out", out)
    changes = changed_values(without(stored("report/report.json", data), "notes"), today)
    for table in sorted(data.glob("report/*.csv")):
        changes += changed_table(table, out / table.name)
    assert changes == []
    assert isinstance(today["notes"], list)
    assert json.loads((out / "report.json").read_text()) == today
    assert {path.name for path in out.iterdir()} >= set(stored("report/files.json", data))
