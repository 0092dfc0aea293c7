"""The figure of `pncb replay --plot`: one burst as the scope shows it, and every block's fate."""

import textwrap
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

from common.errors import UsageError
from pncb.replay.arrays import HeardBurst
from pncb.results.figures import saved_figure
from pncb.scope import views
from pncb.text import counted
from relayd.outcomes import outcome_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMATS = (".png", ".pdf", ".svg")


def draw(
    path: Path, burst: HeardBurst, tone: int | None, sample_rate: float, outcomes: Counter[str]
) -> None:
    picture = views.constellation_of(burst, tone)
    try:
        with saved_figure(path) as figure:
            figure.set_size_inches(9, 5.4)
            rows = [["points", name] for name in ("channels", "spectrum", "stages")]
            axes = figure.subplot_mosaic(rows, width_ratios=[3, 2])  # type: ignore[arg-type]
            _draw_constellation(axes["points"], picture, burst.sample)
            for name in burst.channels:
                label, colour = views.SENDER_NAMES[name], f"C{int(name == 'ue')}"
                axes["channels"].plot(
                    *views.channel_snrs_db(burst, name), color=colour, label=label
                )
            axes["channels"].set(title="Channels", xlabel="Tone", ylabel="SNR, dB")
            axes["channels"].margins(y=0.3)
            axes["channels"].legend(ncols=2)
            axes["spectrum"].plot(*views.spectrum_db(burst.samples, sample_rate), linewidth=0.8)
            axes["spectrum"].set(title="Spectrum", xlabel="MHz from the carrier", ylabel="dB")
            _draw_outcomes(axes["stages"], outcomes)
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror}") from None


def _draw_constellation(axes: "Axes", picture: views.Constellation, sample: int) -> None:
    for group, label in enumerate(picture.labels):
        points = picture.received[picture.groups == group]
        axes.scatter(points.real, points.imag, s=9, alpha=0.7, linewidths=0, label=label)
    expected = picture.expected
    axes.scatter(expected.real, expected.imag, 20, "k", marker="+", lw=0.6, label="expected")
    limit = max(1.3 * float(abs(expected).max()), float(abs(picture.received).max()))
    axes.set(xlim=(-limit, limit), ylim=(-limit, limit), aspect="equal", ylabel="Q")
    axes.set_title(f"{picture.title}, at sample {sample}")
    axes.set_xlabel("I\n" + textwrap.fill(picture.caption, 75))
    axes.legend(ncols=5, loc="upper center", columnspacing=0.6, handletextpad=0, markerscale=1.6)


def _draw_outcomes(axes: "Axes", outcomes: Counter[str]) -> None:
    names, total = outcome_names(outcomes), outcomes.total()
    axes.bar(names, [100 * outcomes[name] / total for name in names])
    axes.set(title=f"Outcomes of {counted(total, 'block')}", ylabel="%", ylim=(0, 100))
    axes.tick_params(axis="x", labelsize=8)
