"""The map of the placed rows."""

import numpy as np
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure

from basestation.locators.site import Site
from common.link_model import Floats
from pncb.locate.files import Frame

_MOST_CIRCLES, _MOST_LABELS = 20, 12


def draw_map(figure: Figure, site: Site, fixes: Floats, frame: Frame) -> None:
    figure.set_size_inches(7.2, 5.4)
    axes = figure.subplots()
    fixes = fixes[np.isfinite(fixes[:, 2])]
    shift = np.zeros(2) if frame.in_degrees else frame.origin
    places, receivers = fixes[:, :2] + shift, site.receivers + shift
    if len(site.positions):
        axes.plot(*(site.positions + shift).T, ".", c="0.75", ms=2, label="Survey", rasterized=True)
    if len(fixes):
        size = float(np.clip(60 / len(fixes) ** 0.5, 1, 5))
        axes.plot(*places.T, "oC0", ms=size, mew=0, label="Estimate")
        every = -(-len(fixes) // _MOST_CIRCLES)
        widths, centres = 2 * fixes[::every, 2], places[::every]
        circles = EllipseCollection(
            widths, widths, 0, units="xy", offsets=centres, offset_transform=axes.transData
        )
        circles.set(facecolor="none", edgecolor="C1", linewidth=0.7)
        axes.add_collection(circles)
        label = "90% radius" + (f", of one row in {every}" if every > 1 else "")
        axes.plot(*centres.T, "+C1")
        axes.plot([], [], "oC1", ms=10, mfc="none", mew=0.7, label=label)
    axes.plot(*receivers.T, "^k", ms=6, label="Receiver")
    if len(receivers) <= _MOST_LABELS:
        for name, (x, y) in zip(site.names, receivers, strict=True):
            axes.annotate(name, (x, y), (4, 4), textcoords="offset points", parse_math=False)
    if frame.in_degrees:
        longitude, latitude = frame.origin
        axes.set(xlabel=f"East of {longitude:.5f}° (m)", ylabel=f"North of {latitude:.5f}° (m)")
    else:
        axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
