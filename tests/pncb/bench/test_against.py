import json
import sys

import pytest

from pncb.cli import main

ROLES = ("basestation", "relay", "ue", "idle_relay", "air")


def checkout(folder, script):
    """One whose Python is a shell script."""
    python = folder / ".venv/bin/python"
    python.parent.mkdir(parents=True)
    python.write_text(f"#!/bin/sh\n{script}\n")
    python.chmod(0o755)
    return python


def test_runs_alternate_and_are_compared(tmp_path, monkeypatch, capsys):
    for name, cores in (("old", 0.4), ("new", 0.1)):
        row = json.dumps(dict.fromkeys(ROLES, cores) | {"mbit_s": 0})
        python = checkout(tmp_path / name, f"echo {name} >> {tmp_path}/order; echo '{row}'")
    monkeypatch.setattr(sys, "executable", str(python))
    assert main(["bench", "daemons", "--json", "--against", str(tmp_path / "old")]) == 0
    rows = json.loads(capsys.readouterr().out)["sections"]["daemons"]["rows"]
    assert [row["all"] for row in rows] == pytest.approx([2.4, 0.6, 0.25] * 2)
    assert (tmp_path / "order").read_text().split() == ["old", "new"] * 6


def test_what_cannot_be_compared_is_named(tmp_path, capsys):
    against = ["--against", str(tmp_path)]
    assert main(["bench", "viterbi", *against]) == 2
    assert "`daemons` alone" in capsys.readouterr().err
    assert main(["bench", "daemons", *against]) == 2
    assert "needs a built checkout" in capsys.readouterr().err
    checkout(tmp_path, "echo no kernels >&2; exit 1")
    assert main(["bench", "daemons", *against]) == 1
    assert "could not run its cell: no kernels" in capsys.readouterr().err
