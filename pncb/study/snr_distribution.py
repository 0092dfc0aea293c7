"""The two uplink SNRs at the relay that Algorithm 1 chooses, and the paper's Table II.

Relays stand within r / D, and each user takes its first choice. The paper says that the links
fade, but describes steps that only unfaded links give, so both are run.
"""

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from pncb.results import intervals
from pncb.results.rows import Row, column, grouped
from pncb.study import deployment
from pncb.study.study import StudySettings, Tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TRIALS = 1000
_GRID_DB = np.linspace(-10, 70, 321)
_BANDS = ("low", "medium", "high")
_BAND_EDGES_DB = (-np.inf, 7.5, 10.0, 30.0)
_LINKS = {"bs-relay": ("Base station to relay", "C0"), "ue-relay": ("User to relay", "C1")}
_TABLE_II = {
    (100, "bs-relay"): (0.0, 0.0, 0.47),
    (100, "ue-relay"): (0.10, 0.15, 0.62),
    (600, "bs-relay"): (0.0, 0.0, 1.0),
    (600, "ue-relay"): (0.23, 0.11, 0.48),
}


def tasks(settings: StudySettings) -> list[Row]:
    return [{"spacing_m": s, "fading": f} for s in (100, 600) for f in ("rayleigh", "none")]


def measure(settings: StudySettings, task: Row, rng: np.random.Generator) -> Row:
    network = settings.network
    relays = deployment.grid(task["spacing_m"], network.boundary_m)
    samples = []
    for _ in range(settings.trials):
        users = deployment.disc(rng, network.model.cell_radius_m)
        chosen = deployment.nearest_costs(network, users, relays).argmin(axis=1)
        links = network.links(users, relays[chosen])
        if task["fading"] == "rayleigh":
            links = deployment.faded(rng, links, chosen.shape)
        samples.append({"bs-relay": links.bs_relay_db, "ue-relay": links.ue_relay_db})
    cdf, bands = [], []
    for link in _LINKS:
        snrs_db, key = np.sort(column(samples, link)), task | {"link": link}
        below = np.searchsorted(snrs_db, _GRID_DB, side="right") / len(snrs_db)
        cdf += [key | {"snr_db": x, "probability": p} for x, p in zip(_GRID_DB, below, strict=True)]
        published = _TABLE_II[task["spacing_m"], link]
        bands += [
            key
            | {"band": band, "paper": paper}
            | intervals.mean("probability", ((low < snrs_db) & (snrs_db <= high)).astype(float))
            for band, paper, (low, high) in zip(
                _BANDS, published, pairwise(_BAND_EDGES_DB), strict=True
            )
        ]
    return {"snr-distribution": cdf, "snr-distribution-table-ii": bands}


def tabulate(settings: StudySettings, results: list[Row]) -> Tables:
    names = ("snr-distribution", "snr-distribution-table-ii")
    return {name: [row for result in results for row in result[name]] for name in names}


def draw(figure: "Figure", settings: StudySettings, tables: Tables) -> None:
    pair = figure.subplots(1, 2, sharey=True)
    panels = grouped(tables["snr-distribution"], "spacing_m").items()
    for letter, axes, ((spacing_m,), rows) in zip("ab", pair, panels, strict=True):
        for (link, fading), curve in sorted(grouped(rows, "link", "fading").items()):
            name, colour = _LINKS[link]
            dashes, kind = ("-", "Rayleigh") if fading == "rayleigh" else ("--", "no fading")
            points = column(curve, "snr_db"), column(curve, "probability")
            axes.plot(*points, dashes, color=colour, label=f"{name}, {kind}")
        for link, (name, colour) in _LINKS.items():
            marks = _BAND_EDGES_DB[1:], np.cumsum(_TABLE_II[spacing_m, link])
            axes.plot(*marks, "o", color=colour, mfc="white", ms=5, label=f"{name}, the paper")
        axes.set(xlabel="SNR at the relay (dB)", xlim=_GRID_DB[[0, -1]])
        axes.set_title(f"({letter}) Relays every {spacing_m} m")
    pair[0].set_ylabel("Cumulative probability")
    entries = pair[0].get_legend_handles_labels()
    figure.legend(*entries, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3)
