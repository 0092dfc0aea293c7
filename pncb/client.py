"""Drive a cell from a script: a running one, or any number simulated in the script's own process.

with SimulatedCell("cell.toml") as cell:  # Or Cell.
    cell.strategy("four-slot")
    print(cell.run(seconds=2)["ues"][0]["down_bps"])
"""

from collections.abc import Sequence

from common.apps.data_client import DataClient, GapError
from common.config.schema import Config
from common.errors import RunError, UsageError
from pncb.ctl.remote import TIMEOUT_SECONDS
from pncb.experiment.cell import CellMethods
from pncb.experiment.live_testbed import LiveTestbed
from pncb.experiment.settings import Settings, config_loader
from pncb.experiment.simulated_cells import SimulatedCell, SimulatedNetwork
from pncb.results.settings import TRAFFIC_CLIENT

__all__ = [
    "Cell",
    "DataClient",
    "GapError",
    "RunError",
    "SimulatedCell",
    "SimulatedNetwork",
    "UsageError",
]


class Cell(CellMethods):
    """The running processes of one cell file. docs/python.md lists the methods."""

    def __init__(
        self,
        config: Settings,
        overrides: Sequence[str] = (),
        *,
        key: str | None = None,
        timeout: float = TIMEOUT_SECONDS,
    ) -> None:
        if isinstance(config, Config) and len(overrides):
            raise UsageError("overrides apply to a cell file, not to a Config")
        if not isinstance(config, Config):
            config = config_loader(config, overrides, lambda _: TRAFFIC_CLIENT)(None)
        super().__init__(LiveTestbed(config, key, float(timeout)))
