"""Counts what became of each block: in all, and by the pair of SNRs at which it arrived."""

from collections import Counter, defaultdict
from typing import Any

from relayd.cascade import Decoded
from relayd.outcomes import TRIALS, outcome_names

#: A row has 300 bytes at most, so a `decoded` line stays whole in the journal.
ROWS_PER_LINE = 100

Snrs = tuple[float | None, float | None]


def _to_half(snr_db: float | None) -> float | None:
    return None if snr_db is None else round(2 * snr_db) / 2


class Ledger:
    def __init__(self) -> None:
        self._totals: Counter[str] = Counter()
        self._rows: defaultdict[tuple[str, str, Snrs], dict[str, int]] = defaultdict(dict)

    def add(self, ue: str, mcs: str, snrs_db: Snrs, decoded: Decoded) -> None:
        names = decoded.outcomes
        if decoded.trials:
            names = names + [TRIALS[trial] for trial in decoded.trials]
        row = self._rows[ue, mcs, (_to_half(snrs_db[0]), _to_half(snrs_db[1]))]
        for name in dict.fromkeys(names):
            count = names.count(name)
            row[name] = row.get(name, 0) + count
            self._totals[name] += count

    def take_rows(self) -> list[dict[str, Any]]:
        """The counts since the last call, with the SNRs to half a decibel."""
        rows, self._rows = self._rows, defaultdict(dict)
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
