"""PNC-B against SC-PNC and four-slot in the linear model, under Rayleigh fading.

The paper doesn't say whether a relay is chosen before the fading is known or after, and it
matters, so both are run. Algorithm 1 uses positions alone, and is the same in both.
"""

from typing import TYPE_CHECKING

import numpy as np

from basestation import rates
from basestation.rates import Links
from basestation.selection.best import by_rate
from basestation.selection.sc_pnc import by_broadcast
from common.link_model import Floats
from pncb.plan.planner import Network
from pncb.results import intervals
from pncb.results.rows import Row, column, grouped
from pncb.study import deployment
from pncb.study.study import StudySettings, Tables, batches

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TRIALS = 1000
_KNOWLEDGE = {"mean": "mean SNRs", "faded": "each realisation"}
_SCHEMES = {
    "upper-bound": ("Upper bound", "k", ":"),
    "pnc-b-best": ("PNC-B, best relay", "C5", "--"),
    "pnc-b": ("PNC-B, Algorithm 1", "C0", "-"),
    "equal-phases-best": ("Equal phases, best relay", "C4", "--"),
    "sc-pnc": ("SC-PNC", "C1", "-"),
    "four-slot": ("Four-slot, best relay", "C2", "-."),
}


def tasks(settings: StudySettings) -> list[Row]:
    radius_m = settings.network.model.cell_radius_m
    return [
        {"spacing_m": spacing_m, "user_m": radius_m * step / 40}
        for spacing_m in (10, 400)
        for step in range(1, 41)
    ]


def measure(settings: StudySettings, task: Row, rng: np.random.Generator) -> Row:
    network = settings.network
    relays = deployment.line(task["spacing_m"], network.model.cell_radius_m)
    user = np.array([[task["user_m"], 0.0]])
    mean = network.links(user[:, None], relays)
    offsets_m = network.costs("gradient", user, relays)
    samples: dict[str, list[Row]] = {knowledge: [] for knowledge in _KNOWLEDGE}
    for count in batches(settings.trials, 1000):
        faded = deployment.faded(rng, mean, (count, len(relays)))
        samples["mean"].append(_achieved(network, offsets_m, mean, faded))
        samples["faded"].append(_achieved(network, offsets_m, faded, faded))
    return {
        knowledge: {scheme: _batch_means(column(parts, scheme)) for scheme in _SCHEMES}
        for knowledge, parts in samples.items()
    }


def _batch_means(samples: Floats) -> list[float]:
    """Enough for the intervals, and of a size that doesn't grow with the trials."""
    return [part.mean() for part in np.array_split(samples, min(len(samples), 50))]


def _achieved(network: Network, offsets_m: Floats, known: Links, actual: Links) -> Row:
    """Each scheme's rate in each realisation, having chosen its relay from `known`."""
    rules = {
        "upper-bound": (-rates.r_upper_bound(known), rates.r_upper_bound),
        "pnc-b-best": (-by_rate(rates.r_pnc_b(known), known), rates.r_pnc_b),
        "pnc-b": (offsets_m, rates.r_pnc_b),
        # No outage threshold can lift SC-PNC above this.
        "equal-phases-best": (-rates.r_pnc(known), rates.r_pnc),
        "sc-pnc": (-by_broadcast(known, network.outage_snr_db), rates.r_pnc),
        "four-slot": (-rates.r_four_slot(known), rates.r_four_slot),
    }
    achieved = {}
    for scheme, (costs, rate) in rules.items():
        chosen = costs.argmin(axis=1, keepdims=True)
        links = Links(*(np.take_along_axis(np.asarray(db), chosen, 1)[:, 0] for db in actual))
        achieved[scheme] = rate(links) * (costs.min(axis=1) < np.inf)
    return achieved


def tabulate(settings: StudySettings, results: list[Row]) -> Tables:
    by_position, overall = [], []
    for (spacing_m,), points in grouped(results, "spacing_m").items():
        for knowledge in _KNOWLEDGE:
            key = {"spacing_m": spacing_m, "chosen_from": knowledge}
            for point in points:
                by_position += _compare(key | {"user_m": point["user_m"]}, [point[knowledge]])
            overall += _compare(key, [point[knowledge] for point in points])
    return {"rate-comparison": by_position, "rate-comparison-overall": overall}


def _compare(key: Row, positions: list[Row]) -> list[Row]:
    """A row for each scheme, averaged over the positions."""
    rate = {scheme: np.mean([at[scheme] for at in positions], axis=0) for scheme in _SCHEMES}
    return [
        key
        | {"scheme": scheme}
        | intervals.mean("rate", rate[scheme])
        | intervals.ratio("over_sc_pnc", rate[scheme], rate["sc-pnc"])
        | intervals.ratio("over_equal_phases_best", rate[scheme], rate["equal-phases-best"])
        for scheme in _SCHEMES
    ]


def draw(figure: "Figure", settings: StudySettings, tables: Tables) -> None:
    figure.set_size_inches(7.2, 5.8)
    grid = figure.subplots(2, 2, sharex=True, sharey="row")
    panels = grouped(tables["rate-comparison"], "spacing_m", "chosen_from").items()
    for letter, axes, ((spacing_m, known), rows) in zip("abcd", grid.flat, panels, strict=True):
        for (scheme,), curve in grouped(rows, "scheme").items():
            label, colour, dashes = _SCHEMES[scheme]
            if scheme == "sc-pnc":
                label += f", outage at {settings.network.outage_snr_db:g} dB"
            intervals.draw_band(axes, curve, "user_m", "rate", label=label, c=colour, ls=dashes)
        axes.set_title(f"({letter}) Relays every {spacing_m} m, chosen from {_KNOWLEDGE[known]}")
        axes.set(xlabel="User's distance from the base station (m)", ylabel="Rate (bit/s/Hz)")
        axes.label_outer()
    for axes in grid[:, 0]:
        axes.set(xlim=(0, settings.network.model.cell_radius_m), ylim=0)
    grid[0, 0].legend()
