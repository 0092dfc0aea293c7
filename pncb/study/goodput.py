"""Goodput against the UE's distance: a simulated cell, with both directions saturated.

A trial is one seed of the air, which draws the oscillators, delays and noise. Every scheme gets the
same seeds, so their ratios are paired.
"""

import math
from typing import TYPE_CHECKING

import numpy as np
from msgspec.structs import replace

from common.catalog import SELECTIONS
from common.config.changes import edited
from common.config.schema import (
    BaseStationSettings,
    Config,
    RadioSettings,
    RelaySettings,
    UeSettings,
)
from common.errors import RunError
from pncb.client import SimulatedCell
from pncb.results import intervals
from pncb.results.rows import Row, column, grouped
from pncb.study.study import StudySettings, Tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TRIALS = 3
_UE = "u1"
_RELAYS_M = ((450.0, 0.0), (620.0, 0.0))
#: The UE's distances, in tenths of the cell's radius. A fixed rate needs few, as it barely varies.
_TENTHS = {"auto": tuple(range(2, 12)), "bpsk-1/2": (2, 5, 9, 11)}
#: For the choice of relay to settle, for the link to fill, and to count.
_IDLE_SECONDS, _WARM_UP_SECONDS, _COUNTED_SECONDS = 0.8, 0.5, 0.8
_SCHEMES: dict[str, tuple[str, Row]] = {
    "gradient": ("PNC-B, Algorithm 1", {"cell.strategy": "pnc-b", "cell.selection": "gradient"}),
    "best": ("PNC-B, best relay", {"cell.strategy": "pnc-b", "cell.selection": "best"}),
    "sc-pnc": ("SC-PNC", {"cell.strategy": "sc-pnc"}),
    "four-slot": ("Four-slot", {"cell.strategy": "four-slot"}),
    # The paper gives no outage threshold. This one suits the default relays at every distance.
    "sc-pnc-10db": (
        "SC-PNC, outage at 10 dB",
        {"cell.strategy": "sc-pnc", "cell.outage_snr_db": 10},
    ),
}
#: Through the same relay, these are one and the same cell, which is then run only once.
_TWINS = {"best": "gradient", "sc-pnc-10db": "sc-pnc"}
_RUN_COLUMNS = ("down_bps", "up_bps", "relay", "ma_mcs", "bc_mcs", "rho_ma")
_BASELINES = {
    "sc-pnc": "over_sc_pnc",
    "four-slot": "over_four_slot",
    "sc-pnc-10db": "over_sc_pnc_10db",
}


def tasks(settings: StudySettings) -> list[Row]:
    radius_m = settings.network.model.cell_radius_m
    return [
        {"mcs": mcs, "distance_m": tenths * radius_m / 10, "trial": trial}
        for mcs, distances in _TENTHS.items()
        for tenths in distances
        for trial in range(settings.trials)
    ]


def measure(settings: StudySettings, task: Row, rng: np.random.Generator) -> Row:
    seed = int(rng.integers(1 << 31))
    config = edited(
        _cell(settings, task["distance_m"]), {"cell.mcs": task["mcs"], "air.seed": seed}
    )
    # Frames longer than 10 ms get proportionally more time.
    scale = max(1.0, config.cell.frame_ms / 10)
    runs: dict[str, Row] = {}
    for scheme, (_, values) in _schemes(settings).items():
        with SimulatedCell(edited(config, values)) as cell:
            failures = cell.events("plugin_failed", timeout=0)
            (idle,) = cell.run(scale * _IDLE_SECONDS, "none", warm_up_seconds=0)["ues"]
            twin = _TWINS.get(scheme)
            if twin and idle["relay"] == runs[twin]["relay"]:
                runs[scheme] = runs[twin] | {"copy_of": twin}
                continue
            totals = cell.run(scale * _COUNTED_SECONDS, warm_up_seconds=scale * _WARM_UP_SECONDS)
            if failure := next(failures, None):
                raise RunError(f"the plug-in {failure['plugin']!r} raised {failure['error']}")
        runs[scheme] = {key: totals["ues"][0][key] for key in _RUN_COLUMNS}
        runs[scheme] |= {f"by_{name}": count for name, count in totals["decoded_by"].items()}
    return {"runs": runs}


def _schemes(settings: StudySettings) -> dict[str, tuple[str, Row]]:
    """Any other rule that `cell.selection` names, such as a plug-in, is one more scheme."""
    rule = settings.config.cell.selection
    values = {"cell.strategy": "pnc-b", "cell.selection": rule}
    ours = [scheme_values for _, scheme_values in _SCHEMES.values()]
    if values in ours:
        return _SCHEMES
    return _SCHEMES | {f"pnc-b+{rule}": (f"PNC-B, {SELECTIONS[rule].label}", values)}


def _cell(settings: StudySettings, distance_m: float) -> Config:
    """The configured relays that have a position, and one UE on the first one's bearing."""
    config, powers = settings.config, settings.network.powers
    positions = [relay.position for relay in config.relay if relay.position] or _RELAYS_M
    relays = tuple(
        RelaySettings(name=f"r{number}", position=position, power_dbm=powers.relay_dbm)
        for number, position in enumerate(positions, 1)
    )
    bearing = math.atan2(positions[0][1], positions[0][0])
    position = (distance_m * math.cos(bearing), distance_m * math.sin(bearing))
    return Config(
        cell=config.cell,
        model=config.model,
        radio=RadioSettings(sample_rate=config.sample_rate, frequency=config.carrier_hz),
        air=replace(config.air, link=()),
        basestation=BaseStationSettings(power_dbm=powers.basestation_dbm),
        relay=relays,
        ue=(UeSettings(name=_UE, position=position, power_dbm=powers.ue_dbm),),
    )


def tabulate(settings: StudySettings, results: list[Row]) -> Tables:
    runs = [
        {key: result[key] for key in ("mcs", "distance_m", "trial")} | {"scheme": scheme} | run
        for result in results
        for scheme, run in result["runs"].items()
    ]
    means = []
    for (mcs, distance_m), point in grouped(runs, "mcs", "distance_m").items():
        mbps = {
            scheme: (column(rows, "down_bps") + column(rows, "up_bps")) / 2e6
            for (scheme,), rows in grouped(point, "scheme").items()
        }
        for scheme, samples in mbps.items():
            row = {"mcs": mcs, "distance_m": distance_m, "scheme": scheme}
            row |= intervals.mean("each_way_mbps", samples)
            for baseline, name in _BASELINES.items():
                row |= intervals.ratio(name, samples, mbps[baseline])
            means.append(row)
    return {"goodput": means, "goodput-runs": runs}


def draw(figure: "Figure", settings: StudySettings, tables: Tables) -> None:
    figure.set_size_inches(7.2, 5.6)
    panels = figure.subplots(2, 2, sharex=True)
    curves = grouped(tables["goodput"], "mcs", "scheme")
    for (top, bottom), mcs in zip(panels.T, _TENTHS, strict=True):
        for index, (scheme, (label, _)) in enumerate(_schemes(settings).items()):
            style = {
                "color": f"C{index}",
                "marker": "o.s^.D"[index],
                "ls": "--" if scheme in _TWINS else "-",
            }
            rows = curves[mcs, scheme]
            intervals.draw_band(top, rows, "distance_m", "each_way_mbps", label=label, **style)
            if ratio := _BASELINES.get(scheme):
                ours = curves[mcs, "gradient"]
                intervals.draw_band(bottom, ours, "distance_m", ratio, **style)
        top.set(title="Adaptive rates" if mcs == "auto" else f"Every link at {mcs}", ylim=(0, None))
        bottom.axhline(1, color="0.3", linewidth=0.8)
        bottom.set_xlabel("UE's distance (m)")
    panels[0, 0].set_ylabel("Goodput each way (Mbit/s)")
    panels[1, 0].set_ylabel("Algorithm 1 over the baseline")
    panels[1, 1].sharey(panels[1, 0])
    panels[1, 1].autoscale(axis="y")
    figure.legend(
        *panels[0, 0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=3 if len(_schemes(settings)) > 5 else 5,
    )
