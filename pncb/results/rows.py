"""A table of results is a list of rows, and a row a dict."""

import csv
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from common.link_model import Floats

Row = dict[str, Any]


def grouped(rows: Sequence[Row], *keys: str) -> dict[tuple[Any, ...], list[Row]]:
    """Rows by their values of `keys`, in order of first appearance."""
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[key] for key in keys)].append(row)
    return dict(groups)


def column(rows: Sequence[Row], key: str) -> Floats:
    """One value from each row, or each row's list of values, end to end."""
    return np.concatenate([np.atleast_1d(row[key]) for row in rows], dtype=np.float64)


def write_csv(path: Path, rows: list[Row]) -> None:
    """The columns are the rows' keys, in order of first use."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
        writer.writeheader()
        for row in rows:
            writer.writerow({k: f"{v:.8g}" if isinstance(v, float) else v for k, v in row.items()})
