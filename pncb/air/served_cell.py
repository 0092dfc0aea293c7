"""One of the cells that `pncb air` serves: where its nodes connect, and what is counted of them."""

import socket
from collections.abc import Callable

from common.config.schema import AIR, MAX_NODES, Config
from common.events import Event
from common.host.paths import share_with_folder, socket_path
from common.radio.air_wire import SOCKET_KIND
from pncb.air.medium import Medium

COUNTERS = ("bursts", "late_bursts", "windows", "lost_windows", "clipped_windows", "slow_windows")


class ServedCell:
    """A node belongs to the cell in whose run folder it connects."""

    def __init__(self, config: Config, medium: Medium, log: Callable[[Event], None]) -> None:
        self.config, self.medium, self.log = config, medium, log
        self.frame_samples = config.frame_samples
        self.frame_seconds = config.frame_samples / config.sample_rate
        self.counts = dict.fromkeys(COUNTERS, 0)
        self._path = socket_path(config, AIR, SOCKET_KIND)
        self._path.unlink(missing_ok=True)
        self.listener = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self.listener.bind(str(self._path))
        share_with_folder(self._path)
        self.listener.listen(2 * MAX_NODES)

    def reset_counters(self) -> None:
        self.counts = dict.fromkeys(COUNTERS, 0)
        self.medium.reset_interference()

    def close(self) -> None:
        self._path.unlink(missing_ok=True)
        self.listener.close()
