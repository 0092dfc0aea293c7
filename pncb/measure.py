"""Measure the relay's receiver, or compare strategies, from a script.

for row in error_rates([2, 3, 4], overrides=["cell.mcs=qpsk-1/2"], gap_db=6):
    print(row["snr_db"], row["bler"], row["ber"])
"""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from numbers import Integral
from pathlib import Path
from typing import Any

from common.catalog import STRATEGIES
from common.config.uses import unused_note
from common.errors import UsageError
from common.notices import ScriptWarning, warn
from pncb.compare.files import rows_of
from pncb.compare.request import carry_out, check_count, checked_request
from pncb.compare.summary import HOST_LOAD
from pncb.experiment.air_trials import unheard
from pncb.experiment.errors import ErrorCounter, check_decibels, with_fixed_rate
from pncb.experiment.settings import Settings, config_loader
from pncb.results.folder import RunFolder
from pncb.results.settings import error_trials
from pncb.results.workers import dask_workers, local_workers
from pncb.traffic.flows import Traffic

__all__ = ["compare", "error_rates"]


def compare(
    config: Settings | None = None,
    overrides: Sequence[str] = (),
    *,
    over: Mapping[str, Iterable[Any]] | None = None,
    strategies: Iterable[str] | None = None,
    traffic: Traffic = None,
    seconds: float = 1.0,
    seeds: int = 3,
    workers: int | None = None,
    dask: str | None = None,
    out: str | os.PathLike[str] | None = None,
) -> list[dict[str, Any]]:
    """Run each strategy on the same seeds of the air, at every combination of the values in `over`.

    It returns a row for each combination and strategy, with 95% intervals, and with `out` also
    writes the files of `pncb compare` there. The runs share all cores, or `workers` processes, or
    the cluster of the Dask scheduler at `dask`. After Ctrl-C, the same call resumes.
    docs/compare.md gives the method and the fields.
    """
    if workers is not None:
        check_count("workers", workers)
        if dask:
            raise UsageError("give workers or dask, not both")
    if not isinstance(out, str | os.PathLike | None):
        raise UsageError(f"out is a folder's path, not {out!r}")
    names = STRATEGIES if strategies is None else strategies
    varied = {} if over is None else over
    request = checked_request(config, overrides, varied, names, traffic, seconds, seeds)
    if request.unused:
        warn(unused_note(request.unused), ScriptWarning)
    with (
        nullcontext() if out is None else RunFolder(Path(out)) as folder,
        dask_workers(dask) if dask else local_workers(workers) as pool,
    ):
        comparisons, _ = carry_out(request, pool, folder)
    # Timings stay in the files, so that the same seed gives the same rows.
    return [row | dict.fromkeys(HOST_LOAD) for row in rows_of(comparisons)]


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
    load = config_loader({} if config is None else config, overrides, error_trials)
    settings = with_fixed_rate(load(None))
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
