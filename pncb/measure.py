"""Measure the relay's receiver from a script.

for row in error_rates([2, 3, 4], overrides=["cell.mcs=qpsk-1/2"], gap_db=6):
    print(row["snr_db"], row["bler"], row["ber"])
"""

import warnings
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

from common.errors import UsageError
from pncb.experiment.air_trials import unheard
from pncb.experiment.errors import ErrorCounter, check_decibels, with_fixed_rate
from pncb.experiment.settings import Settings, config_loader

__all__ = ["error_rates"]


def error_rates(
    snrs_db: Iterable[float] | None = None,
    config: Settings | None = None,
    overrides: Sequence[str] = (),
    *,
    gap_db: float | None = None,
    bursts: int = 200,
    blocks_per_burst: int | None = None,
) -> list[dict[str, Any]]:
    """Block and bit error rates with 95% intervals: a row for each of the UE's SNRs, rising.

    The UE sends alone; or, with `gap_db`, the base station collides with it that much stronger,
    and the errors are those of the XOR. The MCS, code, stages, channel and seed are the settings
    of `config`, a cell file or a dict. Without `snrs_db` it finds the waterfall itself.
    docs/python.md gives the method and the fields.
    """
    if not isinstance(bursts, Integral) or bursts < 1:
        raise UsageError(f"bursts must be a whole number above zero, not {bursts!r}")
    if not isinstance(blocks_per_burst, Integral | None):
        raise UsageError(f"blocks_per_burst must be a whole number, not {blocks_per_burst!r}")
    settings = with_fixed_rate(config_loader({} if config is None else config, overrides)(None))
    counter = ErrorCounter(
        settings,
        None if gap_db is None else _gap(gap_db),
        None if blocks_per_burst is None else int(blocks_per_burst),
        settings.air.seed,
    )
    for note in unheard(settings, colliding=gap_db is not None):
        warnings.warn(note, RuntimeWarning, stacklevel=2)
    snrs = counter.waterfall_db() if snrs_db is None else _numbers(snrs_db)
    check_decibels("an SNR", snrs)
    return [counter.rates(snr_db, [counter.count(snr_db, range(bursts))]) for snr_db in snrs]


def _gap(gap_db: float) -> float:
    try:
        return float(gap_db)
    except (TypeError, ValueError):
        raise UsageError(f"gap_db is a number, not {gap_db!r}") from None


def _numbers(snrs_db: Iterable[float]) -> list[float]:
    try:
        if not isinstance(snrs_db, str):
            return sorted({float(snr_db) for snr_db in snrs_db})
    except (TypeError, ValueError):
        pass
    raise UsageError(f"snrs_db is a list of numbers, not {snrs_db!r}")
