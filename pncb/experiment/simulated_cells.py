"""`SimulatedCell` and `SimulatedNetwork`. A script that drives only a live cell need not load the
three daemons, so they are imported late."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING, Any, Self

from common.config.schema import BASESTATION, Config
from common.errors import RunError, UsageError
from pncb.air.cells import on_one_air, with_air_of
from pncb.experiment.cell import CellMethods
from pncb.experiment.runs import run_together
from pncb.experiment.settings import ConfigLoader, Settings, config_loader
from pncb.results.summary import FORMAT_VERSION, summarise
from pncb.traffic.flows import Traffic

if TYPE_CHECKING:
    from pncb.experiment.simulation import SharedAir


class SimulatedCellMethods(CellMethods):
    def __init__(self, load: ConfigLoader, air: "SharedAir | None" = None) -> None:
        from pncb.experiment.simulated_testbed import SimulatedTestbed

        self._simulated = SimulatedTestbed(load, air)
        super().__init__(self._simulated)

    def start(self, node: str) -> None:
        """Start a node that was stopped. It has its first settings, and the traffic ends."""
        self._simulated.start(node)
        self._runs.start_over()


class SimulatedCell(SimulatedCellMethods):
    """The daemons' own code on the virtual air, in this process. Air time passes only in `run`
    and while `events` waits, and the same `air.seed` gives the same answers."""

    def __init__(self, config: Settings, overrides: Sequence[str] = ()) -> None:
        super().__init__(config_loader(config, overrides))


class SimulatedNetwork:
    """Several simulated cells on one air. The overrides apply to each, and the first one's [air]
    and [model] serve all."""

    def __init__(self, configs: Iterable[Settings], overrides: Sequence[str] = ()) -> None:
        from pncb.experiment.simulation import SharedAir

        is_one = isinstance(configs, str | os.PathLike | Mapping | Config)
        given = [] if is_one or not isinstance(configs, Iterable) else list(configs)
        if not given:
            raise UsageError('a network is a list of cells, such as ["west.toml", "east.toml"]')
        names = [
            os.fspath(cell) if isinstance(cell, str | os.PathLike) else f"cells[{n}]"
            for n, cell in enumerate(given)
        ]
        loaders = [config_loader(cell, overrides) for cell in given]
        loaded = on_one_air([load(None) for load in loaders], names)
        air = SharedAir(loaded)
        #: In the order given. Each has the methods of a SimulatedCell.
        self.cells = [
            SimulatedCellMethods(partial(_loaded_beside, loaded[0], config, load), air)
            for config, load in zip(loaded, loaders, strict=True)
        ]

    def run(
        self,
        seconds: float,
        traffic: Traffic | Sequence[Traffic] = None,
        *,
        warm_up_seconds: float | None = None,
    ) -> dict[str, Any]:
        """As a cell's `run`, in all at once. "cells" has each one's totals, which are empty while
        its base station is stopped. `traffic` is for every cell, or a list with that of each."""
        traffics = dict(zip(self.cells, self._for_each_cell(traffic), strict=True))
        up = [cell for cell in self.cells if cell._simulated.is_running(BASESTATION)]
        if not up:
            raise RunError("every base station has been stopped")
        with ExitStack() as logging:
            for cell in self.cells:
                logging.enter_context(cell._keeping_log())
            runs, loads = [cell._runs for cell in up], [traffics[cell] for cell in up]
            totals = dict(zip(up, run_together(runs, seconds, loads, warm_up_seconds), strict=True))
        cells = [totals.get(cell) or summarise([], 0.0) for cell in self.cells]
        return {"version": FORMAT_VERSION, "cells": cells}

    def close(self) -> None:
        for cell in self.cells:
            cell.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _for_each_cell(self, traffic: Any) -> list[Traffic]:
        """A flow is a dict, which a cell's whole traffic never is."""
        is_list = isinstance(traffic, list | tuple) and len(traffic) > 0
        if not (is_list and all(isinstance(each, str | list | tuple | None) for each in traffic)):
            return [traffic] * len(self.cells)
        if len(traffic) != len(self.cells):
            raise UsageError(f"there are {len(self.cells)} cells, and traffic for {len(traffic)}")
        return list(traffic)


def _loaded_beside(
    first: Config, config: Config, load: ConfigLoader, running: Config | None
) -> Config:
    if running is None:
        return config
    return load(running) if config is first else with_air_of(first, load(running))
