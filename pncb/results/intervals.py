"""Estimates with 95% confidence intervals, as the columns NAME, NAME_low and NAME_high."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from common.link_model import Floats
from pncb.results.rows import Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The standard normal distribution's 97.5% quantile.
_Z_95 = 1.959964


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
    if not trials:
        return dict.fromkeys((name, f"{name}_low", f"{name}_high"))
    low, high = wilson(successes, trials)
    return {name: successes / trials, f"{name}_low": low, f"{name}_high": high}


def wilson(successes: int, trials: int) -> tuple[float, float]:
    """The ends of Wilson's score interval, without continuity correction."""
    if not 0 <= successes <= trials or not trials:
        raise ValueError(f"{successes} successes in {trials} trials give no probability")
    centre = successes + _Z_95**2 / 2
    half = _Z_95 * math.sqrt(successes * (trials - successes) / trials + _Z_95**2 / 4)
    scale = trials + _Z_95**2
    # Rounding must not leave an estimate of exactly 0 or 1 outside its own interval.
    low = (centre - half) / scale if successes > 0 else 0.0
    high = (centre + half) / scale if successes < trials else 1.0
    return low, high


def clustered_share(name: str, shares: Floats, worst: float) -> Row:
    """The mean of the shares that fail in independent clusters, such as the bits of bursts.

    Student's interval is far too short where a few clusters hold all the errors. This is Gaffke's:
    the mean under uniformly random weights, with one more cluster that is clean for the lower end,
    and as bad as `worst` for the upper. Each is taken as the beta distribution of the same mean
    and variance. For shares of 0 or 1 that gives Clopper and Pearson's interval exactly.
    """
    from scipy.special import betaincinv

    top = float(max(worst, shares.max()))

    def quantile(added: float, probability: float) -> float:
        values = np.append(shares, added) / top
        centre, variance = values.mean(), values.var() / (len(values) + 1)
        if not variance:
            return top * float(centre)
        weight = centre * (1 - centre) / variance - 1
        return top * float(betaincinv(centre * weight, (1 - centre) * weight, probability))

    estimate = float(shares.mean())
    low, high = min(quantile(0, 0.025), estimate), max(quantile(top, 0.975), estimate)
    return {name: estimate, f"{name}_low": low, f"{name}_high": high}


def _around(name: str, estimate: float, samples: Floats) -> Row:
    from scipy.special import stdtrit

    count = len(samples)
    deviation = samples.std(ddof=1) if count > 1 else math.nan
    half = float(stdtrit(count - 1, 0.975) * deviation) / math.sqrt(count)
    return {name: estimate, f"{name}_low": estimate - half, f"{name}_high": estimate + half}


def in_words(row: Row, name: str, decimals: int = 2) -> str:
    """An estimate and the longer side of its interval, as "3.16 ± 0.04"; "-" if there is none."""
    estimate = row[name]
    half = max(row[f"{name}_high"] - estimate, estimate - row[f"{name}_low"])
    if math.isnan(estimate):
        return "-"
    return f"{estimate:.{decimals}f}" + ("" if math.isnan(half) else f" ± {half:.{decimals}f}")


def error_bars(rows: Sequence[Row], name: str) -> Floats:
    """The lengths below and above each estimate, as Matplotlib takes them."""
    sides = [[row[f"{name}_{side}"] - row[name] for row in rows] for side in ("low", "high")]
    lengths: Floats = np.abs(np.array(sides, dtype=np.float64))
    return lengths


def draw_band(axes: "Axes", rows: Sequence[Row], x: str, y: str, **style: Any) -> None:
    """A curve, with its interval shaded."""
    keys = (x, y, f"{y}_low", f"{y}_high")
    xs, ys, low, high = (np.array([row[key] for row in rows], dtype=float) for key in keys)
    (line,) = axes.plot(xs, ys, **style)
    axes.fill_between(xs, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
