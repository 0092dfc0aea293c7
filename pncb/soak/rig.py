"""A running cell with every link kept full of checked messages, whichever processes are up.

They enter by the data sockets and are checked outside the nodes, unlike a run's flows: what is on
trial is that an application loses nothing unawares when a node dies.
"""

import time
from collections.abc import Callable
from contextlib import suppress

from common.catalog import STRATEGIES
from common.config.schema import AIR, BASESTATION, MIN_PACKET_BYTES, Config
from common.errors import RunError
from common.traffic.stream import CheckedStream
from pncb.air.medium import Medium
from pncb.client import DataClient, GapError
from pncb.demo.local_cell import LocalCell
from pncb.results.summary import Status

_POLL_SECONDS = 0.04
_RECOVERY_MESSAGES = 8
#: In air time. What arrives sooner may have been under way before a command took effect.
_IN_FLIGHT_SECONDS = 0.2
#: A wait fails once both have passed: sockets reconnect by the wall clock, and lockstep outruns it.
_PATIENCE_AIR_SECONDS = 30.0
_PATIENCE_WALL_SECONDS = 10.0
_STANDSTILL_SECONDS = 120.0
#: The mean SNR from which a direct link carries the fixed rates that the faults set.
_DIRECT_SNR_DB = 3.0
_OUT_OF_REACH_DB = -100.0


class SoakRig:
    def __init__(self, cell: LocalCell) -> None:
        self.cell = cell
        pairs = [(BASESTATION, ue.name)[::way] for ue in cell.config.ue for way in (1, -1)]
        #: By sender and receiver.
        self.streams = {ends: CheckedStream(number) for number, ends in enumerate(pairs)}
        self._clients = {ends: DataClient(cell.config, *ends) for ends in self.streams}
        self._earlier_airs_seconds = 0.0
        #: Whether the first UE has been put out of the base station's reach.
        self.is_hidden = False
        self._strategies = [s for s in STRATEGIES if s != "direct" or _ends_in_reach(cell.config)]

    @property
    def strategies(self) -> list[str]:
        """Those that can serve the cell as it is now."""
        return [name for name in self._strategies if name != "direct" or not self.is_hidden]

    def close(self) -> None:
        for client in self._clients.values():
            client.close()

    def status(self, name: str) -> Status:
        """Waits for a process that is still starting."""
        deadline = time.monotonic() + _STANDSTILL_SECONDS
        while True:
            try:
                return self.cell.client.status(name)
            except RunError:
                self.cell.check()
                if time.monotonic() > deadline:
                    raise
            self.pause(_POLL_SECONDS)

    def air_seconds(self) -> float:
        """Over all runs of the air, which must be up."""
        return self._earlier_airs_seconds + float(self.status(AIR)["air_seconds"])

    def kill(self, name: str) -> None:
        if name == AIR:
            self._earlier_airs_seconds, self.is_hidden = self.air_seconds(), False
        self.cell.process(name).kill()
        self.cell.process(name).wait()

    def hide(self, is_hidden: bool) -> None:
        """Cut the first UE off from the base station, or return their link to the cell file's."""
        config = self.cell.config
        by_hand = {ends: link.snr_db for link in config.air.link for ends in link.directions}
        for ends in ((BASESTATION, config.ue[0].name), (config.ue[0].name, BASESTATION)):
            self.cell.client.link(*ends, _OUT_OF_REACH_DB if is_hidden else by_hand.get(ends))
        self.is_hidden = is_hidden

    def hidden_ues(self) -> list[str]:
        """Those that say that they follow a relay's repeat of the beacon."""
        ues = [ue.name for ue in self.cell.config.ue]
        return [ue for ue in ues if self.status(ue)["beacon_from"] not in (None, BASESTATION)]

    def pause(self, wall_seconds: float) -> None:
        """Keep the traffic going, and ask no process anything."""
        stop = time.monotonic() + wall_seconds
        self._pump()
        while (left := stop - time.monotonic()) > 0:
            time.sleep(min(left, _POLL_SECONDS))
            self._pump()

    def run_for(self, air_seconds: float) -> None:
        self.run_until(lambda: False, air_seconds)

    def await_that(self, holds: Callable[[], object], what: str, air_seconds: float = 0.0) -> None:
        """Raise RunError if a process ends, or it takes far more than `air_seconds`."""
        self.cell.check()
        now, began = self.air_seconds(), time.monotonic()
        stop, moved_at = now + air_seconds + _PATIENCE_AIR_SECONDS, began
        while not holds():
            self.pause(_POLL_SECONDS)
            self.cell.check()
            before, now, wall = now, self.air_seconds(), time.monotonic()
            moved_at = wall if now > before else moved_at
            overdue = now > stop and wall - began > _PATIENCE_WALL_SECONDS
            if overdue or wall - moved_at > _STANDSTILL_SECONDS:
                raise RunError(f"waited in vain for {what}")

    def run_until(self, holds: Callable[[], object], air_seconds: float) -> None:
        """Or for that long, if it never does."""
        stop = self.air_seconds() + air_seconds
        self.await_that(
            lambda: holds() or self.air_seconds() >= stop, "air time to pass", air_seconds
        )

    def await_service(self) -> None:
        self.run_for(_IN_FLIGHT_SECONDS)
        self._pump()
        goals = [(s.counts, s.counts.messages + _RECOVERY_MESSAGES) for s in self.streams.values()]
        self.await_that(lambda: all(c.messages >= goal for c, goal in goals), "messages both ways")

    def _pump(self) -> None:
        for (near, far), stream in self.streams.items():
            # A sender's GapError needs no answer: the receiver must hear of the loss too.
            with suppress(TimeoutError, GapError):
                while True:
                    self._clients[near, far].send(next_message(stream), timeout=0)
                    stream.sent += 1
            with suppress(TimeoutError):
                while True:
                    try:
                        stream.on_packet(self._clients[far, near].receive(timeout=0))
                    except GapError:
                        stream.on_gap()


def next_message(stream: CheckedStream) -> bytes:
    """Of every size up to 1,500 bytes in turn, so that they meet every part of a block."""
    return stream.packet(MIN_PACKET_BYTES + stream.sent * 617 % 1481)


def _ends_in_reach(config: Config) -> bool:
    medium = Medium(config)
    return all(
        min(medium.snr_db(BASESTATION, ue.name), medium.snr_db(ue.name, BASESTATION))
        >= _DIRECT_SNR_DB
        for ue in config.ue
    )
