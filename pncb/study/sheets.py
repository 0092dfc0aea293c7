"""Writes a study's tables."""

import csv
from pathlib import Path

from pncb.study.study import Row


def write_csv(path: Path, rows: list[Row]) -> None:
    """The columns are the rows' keys, in order of first use."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
        writer.writeheader()
        for row in rows:
            writer.writerow({k: f"{v:.8g}" if isinstance(v, float) else v for k, v in row.items()})
