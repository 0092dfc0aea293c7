"""What PNC-B loses when Algorithm 1 is given the wrong position. Links don't fade.

The error is either in a position fix, Gaussian in x and y, or in the SNR report from which the
distance is estimated, Gaussian in dB, with the bearing known.
"""

from typing import TYPE_CHECKING

import numpy as np

from basestation.rates import r_pnc_b
from common.link_model import Floats, distance_m, snr_db
from pncb.plan.planner import Network
from pncb.results import intervals
from pncb.results.rows import Row, grouped
from pncb.study import deployment
from pncb.study.study import StudySettings, Tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TRIALS = 200
_ERRORS = {
    "position_m": ("RMS error of the position (m)", (0, 25, 50, 100, 150, 200, 300)),
    "snr_db": ("RMS error of the reported SNR (dB)", (0, 1, 2, 3, 4, 6, 8, 10)),
}


def tasks(settings: StudySettings) -> list[Row]:
    return [
        {"error_in": kind, "spacing_m": spacing_m, "rms_error": rms}
        for kind, (_, sizes) in _ERRORS.items()
        for spacing_m in (100, 200, 400)
        for rms in sizes
    ]


def measure(settings: StudySettings, task: Row, rng: np.random.Generator) -> Row:
    network, radius_m = settings.network, settings.network.model.cell_radius_m
    relays = deployment.grid(task["spacing_m"], radius_m)

    def rates(users: Floats, believed: Floats) -> Floats:
        chosen = deployment.nearest_costs(network, believed, relays).argmin(axis=1)
        return r_pnc_b(network.links(users, relays[chosen]))

    pairs = []
    for _ in range(settings.trials):
        users = deployment.disc(rng, radius_m)
        pairs.append((rates(users, users), rates(users, _estimated(network, users, task, rng))))
    exact, achieved = np.hstack(pairs)
    loss = intervals.ratio("loss_percent", 100 * (exact - achieved), exact)
    return intervals.mean("rate", achieved) | loss


def _estimated(network: Network, users: Floats, task: Row, rng: np.random.Generator) -> Floats:
    if task["error_in"] == "position_m":
        return users + rng.normal(0, task["rms_error"] / 2**0.5, users.shape)
    model, power_dbm = network.model, network.powers.basestation_dbm
    true_db: Floats = snr_db(model, power_dbm, np.linalg.norm(users, axis=1))
    ranges_m: Floats = distance_m(
        model, power_dbm, true_db + rng.normal(0, task["rms_error"], len(users))
    )
    return deployment.at_bearings(ranges_m, np.arctan2(users[:, 1], users[:, 0]))


def tabulate(settings: StudySettings, results: list[Row]) -> Tables:
    return {"position-error": results}


def draw(figure: "Figure", settings: StudySettings, tables: Tables) -> None:
    pair = figure.subplots(1, 2, sharey=True)
    panels = grouped(tables["position-error"], "error_in").items()
    for axes, ((kind,), rows) in zip(pair, panels, strict=True):
        curves = grouped(rows, "spacing_m").items()
        for marker, ((spacing_m,), curve) in zip("os^", curves, strict=True):
            label = f"Relays every {spacing_m} m"
            intervals.draw_band(
                axes, curve, "rms_error", "loss_percent", marker=marker, label=label
            )
        axes.set_xlabel(_ERRORS[kind][0])
    pair[0].set(title="(a) Position from a fix", ylabel="Loss of mean PNC-B rate (%)")
    pair[1].set(title="(b) Distance from one SNR, bearing known")
    pair[0].legend()
