"""The map of a plan."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from common.link_model import Floats
from pncb.plan.planner import Network, UserPlan
from pncb.plan.sites import Sites

_MAX_LABELS = 30


def draw_map(
    figure: Figure, network: Network, users: Sites, relays: Sites, plans: list[UserPlan]
) -> None:
    figure.set_size_inches(7.2, 5.4)
    axes = figure.subplots()
    position_of = dict(zip(relays.names, relays.positions, strict=True))
    pairs = [
        (user, position_of[plan.relay])
        for user, plan in zip(users.positions, plans, strict=True)
        if plan.relay
    ]
    chosen = np.reshape([relay for _, relay in pairs], (-1, 2))
    optima = np.array([plan.optimum for plan in plans])
    size = min(6, 70 / len(plans) ** 0.5)
    axes.add_collection(LineCollection(pairs, colors="0.55", linewidths=0.7, zorder=1))
    for points, style, points_wide, label in (
        (relays.positions, "+k", min(6, 100 / len(relays.names) ** 0.5), "Relay"),
        (chosen, "sC1", size, "Chosen relay"),
        (optima, "xC2", size, "Optimum place"),
        (users.positions, "oC0", size, "User"),
        (np.zeros((1, 2)), "^k", 8, "Base station"),
    ):
        axes.plot(*points.T, style, ms=points_wide, mew=points_wide / 6, label=label)
    _draw_limits(axes, network)
    if len(plans) <= _MAX_LABELS:
        for user, plan in zip(users.positions, plans, strict=True):
            _label(axes, plan.name, user, "C0", 7)
            if plan.relay:
                _label(axes, plan.relay, position_of[plan.relay], "C1", -13)
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _label(axes: Axes, name: str, position: Floats, colour: str, raised_points: int) -> None:
    place, offset = (position[0], position[1]), (0, raised_points)
    axes.annotate(
        name, place, offset, textcoords="offset points", ha="center", c=colour, parse_math=False
    )


def _draw_limits(axes: Axes, network: Network) -> None:
    for radius_m, style, name in (
        (network.model.cell_radius_m, "-", "Cell edge"),
        (network.boundary_m, "--", "Placement boundary"),
    ):
        label = f"{name}, {radius_m:.0f} m"
        axes.add_patch(
            Circle(
                (0, 0), radius_m, fill=False, color="0.4", ls=style, lw=0.8, zorder=3, label=label
            )
        )
