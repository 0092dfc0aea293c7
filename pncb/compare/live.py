"""A comparison on a running cell. The strategies take short turns, so that a room which changes
treats them alike. A round has one turn of each, and pairs them as a seed does in a simulation.

    round 1: | switch, warm up | count A | switch, warm up | count B | ...
"""

from collections.abc import Callable

from msgspec.structs import replace

from common.control import commands
from common.errors import RunError
from common.notices import warn
from pncb.compare.comparison import Comparison
from pncb.compare.point import Point
from pncb.compare.run import WARM_UP_SECONDS, run_row
from pncb.compare.schemes import Scheme
from pncb.compare.summary import summarise_runs
from pncb.ctl.diagnosis import diagnose
from pncb.experiment.cell import CellMethods
from pncb.experiment.testbed import Testbed
from pncb.interrupts import undone
from pncb.results.rows import Row

#: In air time. The last turn's relay is left only for one that has been better for a while.
SWITCH_SECONDS = 1.0
#: Enough for each node to hear the others, in a cell that has settled.
_SURVEY_SECONDS = 0.1


def order_of_turns(count: int, round_number: int) -> list[int]:
    """Williams's design. Over `count` rounds, or twice as many if that is odd, each strategy has
    each place, and follows each other, equally often. So neither a drift nor what a turn leaves
    behind favours one."""
    first = [(place + 1) // 2 if place % 2 else -(place // 2) for place in range(count)]
    order = [(number + round_number) % count for number in first]
    is_mirrored = count % 2 and round_number // count % 2
    return order[::-1] if is_mirrored else order


class LiveComparison:
    """`point.seeds` number the rounds."""

    def __init__(self, testbed: Testbed, point: Point) -> None:
        self._testbed, self._cell, self._point = testbed, CellMethods(testbed), point
        self._rounds: list[list[Row]] = []
        #: What the nodes measured before the first turn, and the parts of plans that are forced.
        self.found: Row = {}

    def run(self, on_round: Callable[[int], None]) -> None:
        """However it ends, the cell gets its strategy back."""
        schemes = self._point.schemes
        self._survey()
        with undone() as undo:
            undo.callback(self._cell.strategy, self._cell.status()["strategy"])
            for number in self._point.seeds:
                order = order_of_turns(len(schemes), number - 1)
                turns = {at: self._turn(schemes[at], number) for at in order}
                if not self._rounds:
                    self._check_delivery(list(turns.values()))
                self._rounds.append([turns[at] for at in range(len(schemes))])
                on_round(number)

    def result(self) -> Comparison | None:
        """Of the whole rounds so far."""
        if not self._rounds:
            return None
        point = self._point._replace(seeds=self._point.seeds[: len(self._rounds)])
        runs = [run for of_a_scheme in zip(*self._rounds, strict=True) for run in of_a_scheme]
        return Comparison(point, summarise_runs(point, runs), runs, None)

    def _survey(self) -> None:
        self._cell.run(_SURVEY_SECONDS, "none")
        statuses = self._testbed.ask(self._testbed.config.nodes, commands.Status())
        forced = {
            ue: {part: value for part, value in parts.items() if value}
            for ue, parts in self._cell.plan()["forced"].items()
        }
        self.found = {
            "snr_db": {name: status.get("snr_db") for name, status in statuses.items()},
            "forced": {ue: parts for ue, parts in forced.items() if parts},
        }
        for ue, parts in self.found["forced"].items():
            named = ", ".join(f"{part}={value}" for part, value in parts.items())
            warn(f"{ue}'s plan is forced to {named}, so no strategy may choose better")

    def _turn(self, scheme: Scheme, round_number: int) -> Row:
        point, cell = self._point, self._cell
        config = replace(point.config, cell=replace(point.config.cell, strategy=scheme.strategy))
        # Nobody knows whether a room fades, so the rates get the time that fading needs.
        filling_seconds = len(config.ue) * WARM_UP_SECONDS["rayleigh"]
        warm_up_seconds = SWITCH_SECONDS + filling_seconds * max(1.0, config.cell.frame_ms / 10)
        cell.strategy(scheme.strategy)
        totals = cell.run(point.seconds, point.traffic, warm_up_seconds=warm_up_seconds)
        plans = cell.status()["plans"]
        own = {ue: p for ue, p in plans.items() if scheme.strategy in ("auto", p["strategy"])}
        unserved = [ue["name"] for ue in totals["ues"] if ue["name"] not in own]
        if own != plans:  # A UE that has kept its last plan must earn this strategy nothing.
            served = [ue for ue in totals["ues"] if ue["name"] in own]
            totals |= {"ues": served, "flows": [], "fairness": None}
        return {
            "scheme": scheme.name,
            "round": round_number,
            "traffic": point.traffic_word,
            "seconds": totals["air_seconds"],
            **run_row(config, totals, list(own.values())),
            **{key: totals[key] for key in ("bursts", "late_bursts")},
            "unserved": " ".join(unserved) or None,
        }

    def _check_delivery(self, turns: list[Row]) -> None:
        if not any(turn["down_bps"] or turn["up_bps"] for turn in turns):
            statuses = self._testbed.ask(self._testbed.roles, commands.Status())
            causes = " ".join(diagnose(statuses, {}))
            raise RunError(f"no strategy carried anything. {causes}".strip())
