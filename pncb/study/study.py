"""What a study is. To add one, write a module like `Study` or `CellStudy`, and name it in
command.STUDIES, uses.USES and findings.FINDINGS."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from common.config.schema import Config
from pncb.compare.comparison import Comparison
from pncb.compare.point import Point
from pncb.plan.planner import Network
from pncb.results.rows import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Tables = dict[str, list[Row]]


class StudySettings(NamedTuple):
    config: Config
    network: Network
    seed: int
    trials: int
    #: Of a study that has flags of its own, as plain JSON values.
    options: Mapping[str, Any] = {}


class Study(Protocol):
    """A study may also define `resolve(settings)`, which returns them with every choice that was
    left open made, for the record to hold; and `export(folder, tables)`, to write one more file."""

    TRIALS: int
    """The default number of realisations, or blocks, behind each point."""

    def tasks(self, settings: StudySettings) -> list[Row]:
        """Independent pieces of work of a few seconds at most, as plain JSON values."""

    def measure(self, settings: StudySettings, task: Row, rng: np.random.Generator) -> Row:
        """Runs in a worker, with a generator of the task's own. JSON values or NumPy arrays."""

    def tabulate(self, settings: StudySettings, results: list[Row]) -> Tables:
        """Tables by CSV file name, from each task merged with its result (arrays now lists)."""

    def draw(self, figure: "Figure", settings: StudySettings, tables: Tables) -> None: ...


@runtime_checkable
class CellStudy(Protocol):
    """A study of running cells, which is a comparison at points of its own choosing."""

    TRIALS: int

    def points(self, settings: StudySettings) -> list[Point]: ...

    def tabulate(self, settings: StudySettings, comparisons: list[Comparison]) -> Tables: ...

    def draw(self, figure: "Figure", settings: StudySettings, tables: Tables) -> None: ...


def batches(trials: int, size: int) -> list[int]:
    """`trials` in parts of at most `size`."""
    return [min(size, trials - start) for start in range(0, trials, size)]
