"""Aggregate rate and densification gain from 10 relays a square km up, under Rayleigh fading.

The paper has 100 users, 31 relays at the reference density, and a unique relay for each user,
which cannot all hold. So both readings are run: a relay is `reused` by all its users at full
rate, or it is `exclusive` to one user at a time and they divide its time.
"""

from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from basestation import assignment, rates
from common.link_model import Floats
from pncb.plan.planner import Network, time_shares
from pncb.results import intervals
from pncb.results.rows import Row, column, grouped
from pncb.study import deployment
from pncb.study.study import StudySettings, Tables, batches

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TRIALS = 200
_REFERENCE_PER_KM2 = 10
_FACTORS = (1, 2, 3, 4, 6, 8, 10)
_USES = {"reused": "Relays reused at full rate", "exclusive": "One user a relay at a time"}
_SCHEMES = {"pnc-b": ("PNC-B", "C0", "o"), "sc-pnc": ("SC-PNC", "C1", "s")}
_MEASURES = {
    "aggregate_rate": "Aggregate rate (bit/s/Hz)",
    "rate_gain": "Aggregate rate gain",
    "densification_gain": "Densification gain",
}


def tasks(settings: StudySettings) -> list[Row]:
    return [{"trials": count} for count in batches(settings.trials, 10)]


def measure(settings: StudySettings, task: Row, rng: np.random.Generator) -> Row:
    network, radius_m = settings.network, settings.network.model.cell_radius_m
    rows = []
    for _ in range(task["trials"]):
        users = deployment.disc(rng, radius_m)
        for factor in _FACTORS:
            spacing_m = 1000 / (factor * _REFERENCE_PER_KM2) ** 0.5
            # A random shift makes the mean number of relays exactly the density times the area.
            relays = deployment.grid(spacing_m, radius_m, rng.random(2))
            rows.append({"factor": factor} | _aggregate_rates(network, users, relays, rng))
    return {"rows": rows}


def _aggregate_rates(
    network: Network, users: Floats, relays: Floats, rng: np.random.Generator
) -> Row:
    """Relays are chosen from positions and mean SNRs; the links then fade."""
    totals = {}
    for scheme, costs, rate in (
        ("pnc-b", deployment.nearest_costs(network, users, relays), rates.r_pnc_b),
        ("sc-pnc", network.costs("sc-pnc", users, relays), rates.r_pnc),
    ):
        assigned = assignment.assign(costs)
        for use, chosen, shares in (
            ("reused", costs.argmin(axis=1), assigned != assignment.NO_RELAY),
            ("exclusive", assigned, time_shares(assigned)),
        ):
            links = deployment.faded(rng, network.links(users, relays[chosen]), chosen.shape)
            totals[f"{use} {scheme}"] = float(rate(links) @ shares)
    return totals


def tabulate(settings: StudySettings, results: list[Row]) -> Tables:
    at = grouped([row for result in results for row in result["rows"]], "factor")
    rows = []
    for use, scheme, factor in product(_USES, _SCHEMES, _FACTORS):
        rate, reference = (column(at[f,], f"{use} {scheme}") for f in (factor, 1))
        rows.append(
            {"relay_use": use, "scheme": scheme, "relays_per_km2": factor * _REFERENCE_PER_KM2}
            | intervals.mean("aggregate_rate", rate)
            | intervals.ratio("rate_gain", rate, reference)
            | intervals.ratio("densification_gain", rate, reference * factor)
            | intervals.ratio("over_sc_pnc", rate, column(at[factor,], f"{use} sc-pnc"))
        )
    return {"densification": rows}


def draw(figure: "Figure", settings: StudySettings, tables: Tables) -> None:
    figure.set_size_inches(7.2, 4.8)
    grid = figure.subplots(2, 3, sharex=True)
    uses = grouped(tables["densification"], "relay_use").items()
    for letter, panels, ((use,), rows) in zip("ab", grid, uses, strict=True):
        panels[1].set_title(f"({letter}) {_USES[use]}")
        for axes, (key, name) in zip(panels, _MEASURES.items(), strict=True):
            for (scheme,), curve in grouped(rows, "scheme").items():
                label, colour, marker = _SCHEMES[scheme]
                if scheme == "sc-pnc":
                    label += f" at {settings.network.outage_snr_db:g} dB"
                style = {"label": label, "color": colour, "marker": marker, "mfc": "none"}
                intervals.draw_band(axes, curve, "relays_per_km2", key, **style)
            axes.set_ylabel(name)
            axes.set_ylim(None if key == "rate_gain" else 0, 1.04 * axes.get_ylim()[1])
    for axes in grid[1]:
        axes.set(xlabel="Relays per km²", xticks=range(10, 101, 30))
    grid[0, 0].legend()
