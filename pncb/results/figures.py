"""The look of every figure, and how one is saved."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ["0072B2", "D55E00", "009E73", "CC79A7", "E69F00", "56B4E9", "000000"]


@contextmanager
def saved_figure(*paths: Path) -> Iterator["Figure"]:
    """A figure, two columns wide unless resized, that is saved to each path on leaving."""
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rc("font", size=9)
        matplotlib.rc("axes", grid=True, axisbelow=True, titlesize=9)
        matplotlib.rc("axes", prop_cycle=f"cycler(color={_COLOURS})")
        matplotlib.rc("grid", color="0.92")
        matplotlib.rc("lines", linewidth=1.3, markersize=4)
        matplotlib.rc("legend", fontsize=8, frameon=False)
        matplotlib.rc("pdf", fonttype=42)  # Publishers refuse Type 3 fonts.
        figure = Figure(figsize=(7.2, 3.4), dpi=130, layout="constrained")
        yield figure
        for path in paths:
            figure.savefig(path, bbox_inches="tight")
