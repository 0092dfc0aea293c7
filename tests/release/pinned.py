"""The release's data, and what it means for today's output to keep to it."""

import contextlib
import csv
import io
import json
import math
from pathlib import Path

from pncb.cli import main

DATA = Path(__file__).with_name("data")  # Release 0.1.0.
DATA_0_2_0 = Path(__file__).with_name("data-0.2.0")
#: Of `[cell]`, since 0.2.0. The README here gives the reasons.
CHANGED_DEFAULTS = {"outage_snr_db": "auto", "lead_ms": 1.5}


def stored(name, data=DATA):
    return json.loads((data / name).read_text())


def pncb(*words):
    """Run a command that must succeed, in this process, and return what it printed."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main([str(word) for word in words]) == 0, words
    return printed.getvalue()


def pncb_json(*words):
    return json.loads(pncb(*words, "--json"))


def without(record, *keys):
    return {key: value for key, value in record.items() if key not in keys}


def changed_values(released, today, where=""):
    """Each released field that is gone or has another value. New fields are no change."""
    if isinstance(released, dict) and isinstance(today, dict):
        return _over_fields(changed_values, released, today, where)
    if isinstance(released, list) and isinstance(today, list):
        if len(released) != len(today):
            return [f"{where} had {len(released)} items, and has {len(today)}"]
        return _over_fields(
            changed_values, dict(enumerate(released)), dict(enumerate(today)), where
        )
    if _json_type(released) == _json_type(today) == "number":
        # A count is exact. The last digits of a float depend on the processor.
        tolerance = 0 if isinstance(released, int) else 1e-5
        same = math.isclose(released, today, rel_tol=tolerance, abs_tol=1e-9)
    else:
        same = type(released) is type(today) and released == today
    return [] if same else [f"{where} was {released!r}, and is {today!r}"]


def changed_types(released, today, where=""):
    """The same for a run that doesn't repeat: only each field's type must stay."""
    if released is None:
        return []
    if _json_type(released) != _json_type(today):
        return [f"{where} was {released!r}, and is {today!r}"]
    if isinstance(released, dict):
        return _over_fields(changed_types, released, today, where)
    if isinstance(released, list) and released:
        # Lists vary in length and order, so any item may stand for the released first one.
        trials = [changed_types(released[0], item, f"{where}/0") for item in today]
        return min(trials, key=len, default=[f"{where} is empty"])
    return []


def changed_table(released_path, path, compare=changed_values):
    """New columns are no change."""
    (released_columns, released), (columns, today) = _read_table(released_path), _read_table(path)
    gone = [f"{path.name} has no {name}" for name in released_columns if name not in columns]
    return gone or compare(released, today, path.name)


def _over_fields(compare, released, today, where):
    changes = []
    for key, value in released.items():
        if key in today:
            changes += compare(value, today[key], f"{where}/{key}")
        else:
            changes.append(f"{where}/{key} is gone")
    return changes


def _json_type(value):
    return "number" if type(value) in (int, float) else type(value).__name__


def _read_table(path):
    with path.open(newline="", encoding="utf-8") as file:
        reader = csv.DictReader(file)
        rows = [{column: _cell(text) for column, text in row.items()} for row in reader]
        return reader.fieldnames, rows


def _cell(text):
    for number in (int, float):
        with contextlib.suppress(ValueError):
            return number(text) if math.isfinite(number(text)) else text
    return text
