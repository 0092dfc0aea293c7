"""This checkout's cell beside another's, in alternating runs, so that both meet the same load."""

import json
import statistics
import subprocess
import sys
from pathlib import Path
from typing import Any

from common.errors import RunError, UsageError
from pncb.bench.daemons import COLUMNS
from pncb.bench.section import Row, Section

#: Settings that every version has.
_CASE = {"cell.mcs": "16qam-1/2", "cell.stages": ["xor_cd", "rmud", "sic"]}
_EXCHANGES: dict[str, dict[str, Any]] = {"default": {}, "2.5 ms": {"cell.frame_ms": 2.5}}
#: Each checkout measures itself.
_PROGRAM = """
import json, sys
from pncb.bench.daemons import _run
print(json.dumps(_run(json.loads(sys.argv[1]), float(sys.argv[2]))))
"""
#: How many of each the demo's cell has.
_PROCESSES = {"basestation": 1, "relay": 1, "ue": 1, "idle_relay": 2, "air": 1}


def measure(checkout: Path, rounds: int = 3, air_seconds: float = 2.0) -> Section:
    other = checkout.absolute() / ".venv/bin/python"
    if not other.is_file():
        raise UsageError(f"--against needs a built checkout, but there is no {other}")
    rows = [
        row | {"exchanges": name}
        for name, changes in _EXCHANGES.items()
        for row in _compared(other, _CASE | changes, rounds, air_seconds)
    ]
    note = (
        f"5 MS/s, 16qam-1/2, three stages. Medians of {rounds} runs each, and of each pair's ratio."
        " Other settings, the channel code among them, are each checkout's defaults."
        " All counts the idle relay twice, as the cell has two."
    )
    columns = {"exchanges": "Exchanges"} | COLUMNS | {"cell": "Checkout", "all": "All"}
    return Section("Cores used for each second of air time", columns, rows, [note])


def _compared(other: Path, case: dict[str, Any], rounds: int, air_seconds: float) -> list[Row]:
    pairs = [
        (_run_with(other, case, air_seconds), _run_with(Path(sys.executable), case, air_seconds))
        for _ in range(rounds)
    ]
    keys = pairs[0][0].keys() & pairs[0][1].keys()
    ratios = {
        key: statistics.median(new[key] / old[key] for old, new in pairs)
        for key in keys
        if all(old[key] for old, _ in pairs)
    }
    return [
        {"cell": "The other", **{k: statistics.median(old[k] for old, _ in pairs) for k in keys}},
        {"cell": "This one", **{k: statistics.median(new[k] for _, new in pairs) for k in keys}},
        {"cell": "Ratio", **ratios},
    ]


def _run_with(python: Path, case: dict[str, Any], air_seconds: float) -> dict[str, float]:
    words = [str(python), "-P", "-c", _PROGRAM, json.dumps(case), str(air_seconds)]
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    if done.returncode:
        reason = done.stderr.strip().rpartition("\n")[2]
        raise RunError(f"{python} could not run its cell: {reason}")
    row: dict[str, float] = json.loads(done.stdout)
    return row | {"all": sum(count * row[role] for role, count in _PROCESSES.items())}
