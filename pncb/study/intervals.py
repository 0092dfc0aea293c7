"""Estimates with 95% confidence intervals, as the columns NAME, NAME_low and NAME_high."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from common.link_model import Floats
from pncb.study.study import Row, column

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def mean(name: str, samples: Floats) -> Row:
    """Student's interval for the mean of independent samples."""
    return _around(name, float(samples.mean()), samples)


def ratio(name: str, numerators: Floats, denominators: Floats) -> Row:
    """The ratio of the means of paired samples, by the delta method."""
    scale = float(denominators.mean()) or math.nan
    estimate = float(numerators.mean()) / scale
    return _around(name, estimate, (numerators - estimate * denominators) / scale)


def share(name: str, successes: int, trials: int) -> Row:
    """Wilson's interval for a probability, or None throughout if there were no trials."""
    from scipy.stats import binomtest

    if not trials:
        return dict.fromkeys((name, f"{name}_low", f"{name}_high"))
    low, high = binomtest(successes, trials).proportion_ci(method="wilson")
    return {name: successes / trials, f"{name}_low": float(low), f"{name}_high": float(high)}


def _around(name: str, estimate: float, samples: Floats) -> Row:
    from scipy.special import stdtrit

    count = len(samples)
    half = float(stdtrit(count - 1, 0.975) * samples.std(ddof=1)) / math.sqrt(count)
    return {name: estimate, f"{name}_low": estimate - half, f"{name}_high": estimate + half}


def draw_band(axes: "Axes", rows: Sequence[Row], x: str, y: str, **style: Any) -> None:
    """A curve, with its interval shaded."""
    (line,) = axes.plot(column(rows, x), column(rows, y), **style)
    low, high = column(rows, f"{y}_low"), column(rows, f"{y}_high")
    axes.fill_between(column(rows, x), low, high, color=line.get_color(), alpha=0.2, linewidth=0)
