"""Counts what became of each block: in all, and by the pair of SNRs at which it arrived."""

from collections import Counter
from typing import Any

from relayd.cascade import Decoded
from relayd.outcomes import TRIALS, outcome_names

#: A row has 300 bytes at most, so a `decoded` line stays whole in the journal.
ROWS_PER_LINE = 100

Snrs = tuple[float | None, float | None]


class Ledger:
    def __init__(self) -> None:
        self._totals: Counter[str] = Counter()
        self._rows: dict[tuple[str, str, Snrs], Counter[str]] = {}

    def add(self, ue: str, mcs: str, snrs_db: Snrs, decoded: Decoded) -> None:
        names = decoded.outcomes + [TRIALS[trial] for trial in decoded.trials]
        basestation_db, ue_db = (None if snr is None else round(2 * snr) / 2 for snr in snrs_db)
        self._totals.update(names)
        self._rows.setdefault((ue, mcs, (basestation_db, ue_db)), Counter()).update(names)

    def take_rows(self) -> list[dict[str, Any]]:
        """The counts since the last call, with the SNRs to half a decibel."""
        rows, self._rows = self._rows, {}
        return [
            {"ue": ue, "mcs": mcs, "basestation_snr_db": snrs[0], "ue_snr_db": snrs[1], **counts}
            for (ue, mcs, snrs), counts in rows.items()
        ]

    def status(self, stages: tuple[str, ...]) -> dict[str, Any]:
        return {
            "decoded_by": {
                name: self._totals[name] for name in outcome_names([*stages, *self._totals])
            },
            "trials": {name: self._totals[name] for name in TRIALS.values()},
        }

    def reset(self) -> None:
        self._totals.clear()
