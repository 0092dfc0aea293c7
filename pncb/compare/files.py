"""A comparison as files: a figure, CSV tables and compare.json."""

import json
import math
from collections.abc import Sequence

from pncb.compare.comparison import Comparison
from pncb.compare.figure import draw_comparisons
from pncb.compare.table import conditions_text
from pncb.results.figures import saved_figure
from pncb.results.folder import RunFolder
from pncb.results.provenance import plugin_digests, software_versions
from pncb.results.rows import Row, write_csv

FORMAT_VERSION = 1
_NAMES = ("compare.png", "compare.pdf", "compare.csv", "compare-runs.csv", "compare.json")


def rows_of(comparisons: Sequence[Comparison]) -> list[Row]:
    """A row for each point and scheme, which starts with the point's values."""
    return [
        each.point.values | _without_nan(row) | {"bound_mbps": each.bound_mbps}
        for each in comparisons
        for row in each.rows
    ]


def write_files(folder: RunFolder, comparisons: Sequence[Comparison], settings: Row) -> Row:
    """Return what compare.json holds. Of a grid, its `config` and `seeds` are the first point's."""
    folder.claim(_NAMES)
    png, pdf, means, runs, record_path = paths = [folder.path / name for name in _NAMES]
    first, points = comparisons[0], [each.point for each in comparisons]
    traffic = first.point.traffic
    record: Row = {
        "version": FORMAT_VERSION,
        "conditions": conditions_text(comparisons),
        "traffic": first.point.traffic_word,
        "flows": None if isinstance(traffic, str) else traffic,
        "seconds": first.point.seconds,
        "seeds": [] if first.point.is_live else first.point.seeds,
        "over": list(first.point.values),
        "bound_mbps": first.bound_mbps if len(comparisons) == 1 else None,
        "strategies": rows_of(comparisons),
        "runs": [run | each.point.values for each in comparisons for run in each.runs],
        "files": [str(path) for path in paths],
        "live": None,
        "software": software_versions(),
        "plugins": {k: v for point in points for k, v in plugin_digests(point.config).items()},
        **settings,
    }
    record_path.write_text(json.dumps(record, indent=2) + "\n")
    write_csv(means, record["strategies"])
    write_csv(runs, record["runs"])
    with saved_figure(png, pdf) as figure:
        draw_comparisons(figure, comparisons)
    return record


def _without_nan(row: Row) -> Row:
    """One seed gives no interval, and a rival that carries nothing no ratio. JSON has no NaN."""
    return {k: None if isinstance(v, float) and math.isnan(v) else v for k, v in row.items()}
