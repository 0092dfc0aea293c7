"""One cell, and what is run in it."""

from typing import NamedTuple

from common.config.changes import edited
from common.config.schema import Config
from pncb.compare.schemes import Scheme
from pncb.results.rows import Row


class Point(NamedTuple):
    #: What tells it from the other points of its grid.
    values: Row
    config: Config
    schemes: list[Scheme]
    #: Every scheme runs on each of these seeds of the air, so ratios are paired.
    seeds: list[int]
    #: The air time that is counted in each run.
    seconds: float
    #: A word for every UE, or flows as in [[traffic]], each with its model.
    traffic: str | list[Row] = "both"
    #: Whether the cell is a running one, whose `seeds` only number its rounds of turns.
    is_live: bool = False
    #: With traffic, after the UEs have attached. By default a run takes ample time to settle.
    warm_up_seconds: float | None = None

    def config_of(self, scheme: Scheme, seed: int) -> Config:
        own = {"cell.strategy": scheme.strategy, **scheme.settings, "air.seed": seed}
        return edited(self.config, own)

    @property
    def traffic_word(self) -> str:
        return self.traffic if isinstance(self.traffic, str) else "flows"

    @property
    def saturated_ues(self) -> set[str]:
        if isinstance(self.traffic, str):
            return set() if self.traffic == "none" else {ue.name for ue in self.config.ue}
        return {flow["ue"] for flow in self.traffic if flow["model"] == "saturated"}

    @property
    def ways(self) -> list[str]:
        """The directions whose goodput counts: those that are saturated, or else those in use."""
        if isinstance(self.traffic, str):
            named = {self.traffic}
        else:
            saturated = [flow for flow in self.traffic if flow["model"] == "saturated"]
            named = {flow.get("direction", "both") for flow in saturated or self.traffic}
        return list(named) if named in ({"down"}, {"up"}) else ["down", "up"]
