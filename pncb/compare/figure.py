"""A comparison as a figure."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np

from pncb.compare.comparison import Comparison
from pncb.compare.table import conditions_text
from pncb.experiment.runs import TRAFFIC
from pncb.results.intervals import error_bars
from pncb.results.rows import column

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WAYS = {"down": ("Down, to the UE", "C0"), "up": ("Up", "C5")}


def draw_comparison(figure: "Figure", comparison: Comparison) -> None:
    rows, ways = comparison.rows, TRAFFIC[comparison.traffic]
    labels = {scheme.name: scheme.label for scheme in comparison.schemes}
    places, height = np.arange(len(rows)), 0.76 / len(ways)
    goodput, lead = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))
    for number, way in enumerate(ways):
        key, (label, colour) = f"{way}_mbps", _WAYS[way]
        goodput.barh(
            places + height * (number - (len(ways) - 1) / 2),
            column(rows, key),
            height,
            xerr=error_bars(rows, key),
            error_kw={"linewidth": 0.8},
            color=colour,
            label=label,
        )
    if comparison.bound_mbps:
        goodput.axvline(comparison.bound_mbps, color="0.3", ls=":", label="The paper's bound")
    goodput.set_yticks(places, list(labels.values()))
    goodput.invert_yaxis()
    goodput.set(xlabel="Goodput (Mbit/s)", xlim=(0, None))
    ratios = column(rows, "over_rival")
    lead.errorbar(ratios, places, xerr=error_bars(rows, "over_rival"), fmt="o", color="C1", lw=1)
    lead.axvline(1, color="0.3", linewidth=0.8)
    lead.set(xlabel="Over its strongest rival, named at right", xlim=(0, None))
    rivals = lead.secondary_yaxis("right")
    rivals.set_yticks(places, [labels.get(row["rival"], "") for row in rows])
    figure.legend(loc="outside lower center", ncols=3)
    figure.suptitle(textwrap.fill(conditions_text(comparison), 125), fontsize=8)
