"""The settings that each study uses, and the values that it fixes in place of others."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from common.config.load import to_tables
from common.fec.codes import CONVOLUTIONAL, code_named
from pncb.plan.planner import STAND_IN_OUTAGE_DB
from pncb.results.settings import (
    CARRIER,
    NOT_SIMULATED,
    SAMPLE_RATE,
    Patterns,
    dormant,
    error_trials,
)
from pncb.study import decoding, goodput, multi_cell, pairs, sensitivity
from pncb.study.cell_runs import cell_at
from pncb.study.location_survey import shadowing_db
from pncb.study.study import StudySettings

_CHANNEL = ("fading", "profile", "delay_spread_ns", "doppler_hz")
_NOT_CHANNEL = tuple(f"!air.{key}" for key in _CHANNEL)


class Uses(NamedTuple):
    #: Whether it uses the path-loss model and the powers.
    network: bool
    settings: Patterns = ()
    fixed: Mapping[str, Any] = {}


def _decoding(settings: StudySettings) -> Uses:
    fixed = {
        "cell.code": CONVOLUTIONAL.name,
        "cell.block_bytes": pairs.BLOCK_BYTES,
        "cell.try_all_stages": True,
        "air.delay_spread_ns": decoding.delay_spread_ns(settings),
    }
    return Uses(
        False, ["air.delay_spread_ns"] if settings.config.air.delay_spread_ns else [], fixed
    )


def _sensitivity(settings: StudySettings) -> Uses:
    fixed = {
        "cell.mcs": sensitivity.MCS,
        "cell.block_bytes": sensitivity.tasks(settings)[0]["block_bytes"],
    }
    return Uses(False, ["cell.code"], {**fixed, **_thresholds(settings).fixed})


def _thresholds(settings: StudySettings) -> Uses:
    return Uses(False, ["cell.code"], {"cell.code": code_named(settings.config.cell.code).name})


def _error_rate(settings: StudySettings) -> Uses:
    return Uses(False, [*error_trials(settings.config), "!air.seed"])


def _goodput(settings: StudySettings) -> Uses:
    cases = [goodput.CASES[name] for name in settings.options["distances_m"]]
    own = ["!cell.mcs", *dormant(settings.config)]
    if all(case.air for case in cases):
        own += ["!air.fading", "!air.doppler_hz"]
        own += [] if settings.config.air.profile else ["!air.delay_spread_ns"]
    if not any(case.table == "goodput" for case in cases):
        own += ["!cell.outage_snr_db"] * (settings.config.cell.selection != "sc-pnc")
    return _cell_runs(settings, own)


def _mobility(settings: StudySettings) -> Uses:
    config = settings.config
    placed = [f"ue.{ue.name}.position" for ue in config.ue if ue.position]
    own = [*_NOT_CHANNEL, "!air.radios", *placed[:1]]
    if config.cell.selection in ("gradient", "best"):
        own.append("!cell.outage_snr_db")
    return _cell_runs(settings, own)


def _scheduling(settings: StudySettings) -> Uses:
    cell, strategies = settings.config.cell, settings.options["strategies"]
    own = [*_NOT_CHANNEL, "!relay.*.position"]
    if "sc-pnc" not in (*strategies, cell.selection):
        own.append("!cell.outage_snr_db")
    return _cell_runs(settings, own)._replace(fixed={})


def _multi_cell(settings: StudySettings) -> Uses:
    own = ("id", "origin", "reuse", "phase_boundary", "basestation_cut_db")
    fixed = [
        *multi_cell.CHANNEL,
        "air.shadowing_*",
        "relay.*.position",
        *(f"cell.{key}" for key in own),
    ]
    used = _cell_runs(settings, [f"!{key}" for key in fixed]).settings
    return Uses(True, used, multi_cell.CHANNEL)


def _cell_runs(settings: StudySettings, own: Patterns) -> Uses:
    used = [
        *("cell.*", "!cell.strategy", "air.*", "!air.seed", "!air.link", "!air.route"),
        *("relay.*.position", *SAMPLE_RATE, *CARRIER, *NOT_SIMULATED, *own),
    ]
    return Uses(True, used, {"relay": to_tables(cell_at(settings, 1.0, {}))["relay"]})


def _formulas(settings: StudySettings, *, has_sc_pnc: bool = False) -> Uses:
    """The record gives the outage threshold as the number that the formulas take."""
    key, as_in_the_paper = "cell.outage_snr_db", {"cell.exclusive_relays": True}
    if has_sc_pnc:
        return Uses(True, [key], {key: settings.network.outage_snr_db, **as_in_the_paper})
    return Uses(True, [], {key: STAND_IN_OUTAGE_DB, **as_in_the_paper})


def _location(settings: StudySettings) -> Uses:
    used, fixed = ["cell.plugins", "cell.locator"], {**_formulas(settings).fixed}
    if "survey" not in settings.options:
        used += ["air.shadowing_db", "air.shadowing_distance_m"]
        fixed["air.shadowing_db"] = shadowing_db(settings)
    return Uses(True, used, fixed)


USES: dict[str, Callable[[StudySettings], Uses]] = {
    "selection-map": _formulas,
    "rate-comparison": partial(_formulas, has_sc_pnc=True),
    "densification": partial(_formulas, has_sc_pnc=True),
    "snr-distribution": _formulas,
    "position-error": _formulas,
    "location": _location,
    "decoding": _decoding,
    "sensitivity": _sensitivity,
    "error-rate": _error_rate,
    "goodput": _goodput,
    "mobility": _mobility,
    "scheduling": _scheduling,
    "multi-cell": _multi_cell,
    "thresholds": _thresholds,
}
