"""The paper's planar example, and how often the relay nearest the optimum is not the best."""

from typing import TYPE_CHECKING

import numpy as np

from basestation.rates import r_pnc_b
from pncb.results import intervals
from pncb.results.rows import Row, column
from pncb.study import deployment
from pncb.study.study import StudySettings, Tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

TRIALS = 200
_USER = np.array([[850.0, 750.0]])
_RELAYS = 200.0 * np.array([(x, y) for x in range(6) for y in range(6) if x or y])


def tasks(settings: StudySettings) -> list[Row]:
    return [{"spacing_m": spacing_m} for spacing_m in range(100, 601, 100)]


def measure(settings: StudySettings, task: Row, rng: np.random.Generator) -> Row:
    network, radius_m = settings.network, settings.network.model.cell_radius_m
    relays = deployment.grid(task["spacing_m"], radius_m)
    losses = []
    for _ in range(settings.trials):
        users = deployment.disc(rng, radius_m)
        rates = r_pnc_b(network.links(users[:, None], relays))
        nearest = deployment.nearest_costs(network, users, relays).argmin(axis=1)
        best = rates.max(axis=1)
        shortfall = best - rates[np.arange(len(users)), nearest]
        losses.append(shortfall / np.where(best > 0, best, 1))
    loss_percent = 100 * np.concatenate(losses)
    return (
        intervals.mean("not_best_percent", 100.0 * (loss_percent > 1e-9))
        | intervals.mean("mean_loss_percent", loss_percent)
        | {"worst_loss_percent": loss_percent.max()}
    )


def tabulate(settings: StudySettings, results: list[Row]) -> Tables:
    rates = r_pnc_b(settings.network.links(_USER, _RELAYS))
    offsets_m = settings.network.costs("gradient", _USER, _RELAYS)[0]
    relays = [
        {"x_m": x, "y_m": y, "rate": rate, "from_optimum_m": offset_m}
        for (x, y), rate, offset_m in zip(_RELAYS, rates, offsets_m, strict=True)
    ]
    return {"selection-map": relays, "selection-map-nearest": results}


def draw(figure: "Figure", settings: StudySettings, tables: Tables) -> None:
    figure.set_size_inches(7.2, 4.3)
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    _draw_map(left, settings, tables["selection-map"])
    rows = tables["selection-map-nearest"]
    label = "Users for whom another is better"
    intervals.draw_band(right, rows, "spacing_m", "not_best_percent", marker="o", label=label)
    spacings_m, worst = column(rows, "spacing_m"), column(rows, "worst_loss_percent")
    right.plot(spacings_m, worst, "s--", label="Worst loss of rate seen")
    label = "Mean loss of rate"
    intervals.draw_band(right, rows, "spacing_m", "mean_loss_percent", marker="^", label=label)
    right.set(xlabel="Relay spacing (m)", ylabel="Percent", ylim=0)
    right.set_title("(b) Taking the relay nearest the optimum")
    right.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14))


def _draw_map(axes: "Axes", settings: StudySettings, rows: list[Row]) -> None:
    for row in rows:
        place, text = (row["x_m"], row["y_m"]), f"{row['rate']:.2f}"
        axes.annotate(text, place, (0, 7), textcoords="offset points", ha="center", fontsize=7.5)
    chosen = _RELAYS[column(rows, "from_optimum_m").argmin()]
    axes.plot(*_RELAYS.T, "+", color="0.4", ms=6, label="Relay")
    axes.plot(*chosen, "sC1", mfc="none", ms=9, label="Chosen relay")
    axes.plot(*settings.network.optima(_USER).T, "xC2", ms=6, mew=1.5, label="Optimum place")
    axes.plot(*_USER.T, "oC0", ms=6, label="User")
    axes.plot(0, 0, "^k", ms=7, label="Base station")
    axes.set(xlabel="x (m)", ylabel="y (m)", xlim=(-80, 1080), ylim=(-60, 1100), aspect="equal")
    axes.grid(False)
    axes.set_title("(a) PNC-B rate through each relay (bit/s/Hz)")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=3)
