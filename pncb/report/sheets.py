"""CSV tables that are written a row at a time, and hold no formulas."""

import csv
import re
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from common.errors import UsageError
from pncb.report.blocks import PAIR_COLUMNS

Row = dict[str, Any]

_PLAN = "relay strategy ma_mcs bc_mcs rho_ma ma_symbols bc_symbols paper_rho_ma paper_rate"
#: After `segment` and `marker`, with which every table starts.
_COLUMNS = {
    "segments": "start_seconds ue direction seconds delivered_bytes goodput_bps delay_ms packets",
    "goodput": "air_seconds ue direction seconds delivered_bytes goodput_bps",
    "delay": "air_seconds ue direction seconds packets delay_ms retransmitted_bytes",
    "plans": f"air_seconds ue {_PLAN}",
    "relays": "ue relay strategy seconds share rho_ma paper_rho_ma",
    "snr": "sender receiver snr_db seconds",
    "decoding": f"relay ue mcs basestation_snr_db ue_snr_db {' '.join(PAIR_COLUMNS)}",
    "faults": "air_seconds utc node frame level event count details",
    "counters": "node counter count",
}
_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n]")


class Sheets:
    def __init__(self, folder: Path, markers: list[str | None], stack: ExitStack) -> None:
        self._markers = [_cell(marker) for marker in markers]
        self._tables = {}
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise UsageError(f"--out {folder}: {error.strerror}") from None
        for name, columns in _COLUMNS.items():
            file = stack.enter_context(
                (folder / f"{name}.csv").open("w", newline="", encoding="utf-8")
            )
            # Quoted text stays one cell even where a spreadsheet splits at semicolons.
            writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
            writer.writerow(["segment", "marker", *columns.split()])
            self._tables[name] = writer, columns.split()

    def write(self, table: str, segment: int, row: Mapping[str, Any]) -> None:
        writer, columns = self._tables[table]
        writer.writerow([segment, self._markers[segment], *(_cell(row[key]) for key in columns)])


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return "'" * bool(_FORMULA.match(value)) + value.replace("\0", "\ufffd")
    return round(value, 6) if isinstance(value, float) else value
