"""NR's two base graphs and their liftings (3GPP TS 38.212, 5.3.2 and 5.4.2.1)."""

import functools
import tomllib
from importlib import resources

from c_kernels.ldpc import UNSENT_COLUMNS, Framing, Graph

DATA_COLUMNS = {1: 22, 2: 10}
LARGEST_LIFTING = 384
#: Table 5.3.2-1: each lifting size, in rising order, and the index of its set.
LIFTING_SETS = dict(
    sorted(
        (factor << doublings, index)
        for index, factor in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
        for doublings in range(8)
        if factor << doublings <= LARGEST_LIFTING
    )
)
#: Table 5.4.2.1-2: the column of the circular buffer where each redundancy version starts.
START_COLUMNS = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}


def least_lifting(k: int, columns: int) -> int:
    """The smallest lifting size with which this many columns hold k bits."""
    return next(z for z in LIFTING_SETS if columns * z >= k)


def framing(base_graph: int, z: int, k: int, rv: int, segments: int = 1) -> Framing:
    graph = _lifted(base_graph, z, k)
    start = START_COLUMNS[base_graph][rv] * z
    # The standard's places count the fillers, and the kernels' do not.
    into_parity = start - (DATA_COLUMNS[base_graph] - UNSENT_COLUMNS) * z
    return Framing(graph, segments, min(start, graph.sent_data_bits) + max(0, into_parity))


@functools.lru_cache(maxsize=256)
def _lifted(base_graph: int, z: int, k: int) -> Graph:
    index = LIFTING_SETS[z]
    rows = [[(column, shifts[index]) for column, shifts in row] for row in base_rows(base_graph)]
    return Graph(rows, DATA_COLUMNS[base_graph], z, k)


@functools.cache
def base_rows(base_graph: int) -> list[list[tuple[int, list[int]]]]:
    """Each row's edges, as a column and its shift in each set, less its own parity column."""
    tables = tomllib.loads((resources.files("common.fec") / "nr_base_graphs.toml").read_text())
    return [[_edge(entry) for entry in row.split()] for row in tables[str(base_graph)]]


def _edge(entry: str) -> tuple[int, list[int]]:
    column, shifts = entry.split(":")
    return int(column), [int(shift) for shift in shifts.split(",")]
