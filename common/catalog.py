"""What varies: the relay's decoding stages, the rules that select a relay, the locators, and
the strategies.

Settings, daemons, studies and reports all read these tables. To add an entry, add a line here, and
a file of the same name that defines that name, in the package that the table's comment gives.
The channel codes have their table in common/fec/codes.py.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from importlib import import_module
from typing import Any, TypeVar


@dataclass(frozen=True)
class Entry:
    name: str
    label: str
    summary: str
    #: A user's own function. A built-in entry has a file instead.
    plugin: Callable[..., Any] | None = None

    def built_in(self, package: str) -> Any:
        """What this entry's file in `package` defines."""
        identifier = self.name.replace("-", "_")
        return getattr(import_module(f"{package}.{identifier}"), identifier)


@dataclass(frozen=True, kw_only=True)
class StrategyEntry(Entry):
    collides: bool
    #: The rule that picks its relay, if that is not the one in `cell.selection`.
    selection: str | None = None


AnyEntry = TypeVar("AnyEntry", bound=Entry)


def _table(*entries: AnyEntry) -> dict[str, AnyEntry]:
    return {entry.name: entry for entry in entries}


#: In the order in which they run. They share one file, c_kernels/src/slot_stages.h.
STAGES = _table(
    Entry("xor_cd", "XOR-CD", "decodes the XOR directly from the collision"),
    Entry("rmud", "RMUD", "decodes each sender, with the other's constellation in mind"),
    Entry("sic", "SIC", "decodes the stronger sender, subtracts it, and decodes the weaker"),
    Entry("joint", "joint", "lets two soft decoders inform each other"),
)
PAPER_STAGES = ("xor_cd", "rmud", "sic")
DEFAULT_STAGES = (*PAPER_STAGES, "joint")

#: basestation/selection/
SELECTIONS = _table(
    Entry("gradient", "Algorithm 1", "the relay nearest to the best place for one"),
    Entry("best", "best relay", "the relay that would carry the most"),
    Entry("sc-pnc", "selection cooperation", "the best broadcaster of those that hear both ends"),
)
DEFAULT_SELECTION = "gradient"

#: basestation/locators/
LOCATORS = _table(
    Entry("paper", "Paper's law", "the paper's path-loss law, with no survey"),
    Entry("fit", "Fitted law", "a law fitted to a survey, with an offset for each receiver"),
    Entry("map", "Radio map", "that law, and the shadowing that the survey shows"),
)
DEFAULT_LOCATOR = "paper"

#: basestation/schedulers/
SCHEDULERS = _table(
    Entry("proportional-fair", "Proportional fair", "the UE whose rate is highest for its mean"),
    Entry("round-robin", "Round robin", "the UE that has waited longest"),
    Entry("max-rate", "Maximum rate", "the UE whose rate is highest"),
)
DEFAULT_SCHEDULER = "proportional-fair"

#: The tables that plug-ins can extend, by the word for one of their entries.
PLUGIN_TABLES = {
    "locator": LOCATORS,
    "scheduler": SCHEDULERS,
    "selection": SELECTIONS,
    "stage": STAGES,
}

#: basestation/strategies/
STRATEGIES = _table(
    StrategyEntry("pnc-b", "PNC-B", "two phases, each as long as it needs", collides=True),
    StrategyEntry("sc-pnc", "SC-PNC", "two equal phases", collides=True, selection="sc-pnc"),
    StrategyEntry(
        "three-slot",
        "Three-slot",
        "an XOR at the relay, with no collision",
        collides=False,
        selection="best",
    ),
    StrategyEntry("four-slot", "Four-slot", "no network coding", collides=False, selection="best"),
    StrategyEntry("direct", "Direct", "no relay", collides=False, selection="best"),
    StrategyEntry(
        "auto",
        "Auto",
        "the best of these for each UE and its traffic",
        collides=True,
        selection="best",
    ),
)


def in_running_order(stages: Iterable[str]) -> tuple[str, ...]:
    """Built-in stages run in the table's order. A plug-in keeps its place in the list."""
    listed = list(stages)
    built_in = iter([name for name, entry in STAGES.items() if name in listed and not entry.plugin])
    return tuple(name if STAGES[name].plugin else next(built_in) for name in listed)


def names_in_words(table: Iterable[str]) -> str:
    """For a line of help: "a, b or c"."""
    *others, last = table
    return f"{', '.join(others)} or {last}" if others else last
