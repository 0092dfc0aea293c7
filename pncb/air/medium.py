"""The air as one cell sees it, without I/O or a wall clock. The same seed and calls give the same
samples.

Its methods make Python's numbers of NumPy's, which would overflow or round in ticks.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from c_kernels.channel import SentSamples, Signal, Spans
from c_kernels.native import Samples
from common.config.schema import Config, Position
from common.errors import UsageError
from common.radio.interface import MAX_WINDOW_FRAMES, OCCUPIED_BAND, Burst, Window
from pncb.air.ether import Ether
from pncb.air.oscillator import TICKS_PER_SAMPLE
from pncb.air.station import Station

#: Like a USRP's receive buffer: a window that ended longer ago than this is gone.
BUFFER_SECONDS = 0.1


def shared_media(configs: Sequence[Config]) -> list["Medium"]:
    """One for each of the cells, which are on one air."""
    ether = Ether(configs)
    return [Medium(config, ether) for config in configs]


class Medium:
    """Render windows in the order of their ends' `air_time`: the latest end is the present.

    Names are those of its own cell, and positions are relative to its base station.
    """

    def __init__(self, config: Config, ether: Ether | None = None) -> None:
        """Without an `ether`, the cell is alone."""
        self._config, self._ether = config, ether or Ether([config])
        self._ticks_per_second = self._ether.ticks_per_second
        longest_frame = max(station.frame_samples for station in self._ether.stations)
        self._history_samples = (
            round(BUFFER_SECONDS * config.sample_rate) + (MAX_WINDOW_FRAMES + 1) * longest_frame
        )
        self._loss = config.air.burst_loss
        self._stations = self._ether.cells[config.cell.id]
        self._has_neighbours = len(self._ether.cells) > 1
        self._joined: dict[str, Station] = {}

    @property
    def seconds(self) -> float:
        """The present, in air time."""
        return self._ether.present_ticks / self._ticks_per_second

    def station(self, name: str) -> Station:
        if name not in self._stations:
            known = ", ".join(self._stations)
            raise UsageError(f"the air has no node named {name!r}; its cell has {known}")
        return self._stations[name]

    def join(self, name: str) -> None:
        if name in self._joined:
            raise UsageError(f"a node named {name!r} is already on the air")
        self._joined[name] = self.station(name)

    def leave(self, name: str) -> None:
        """Bursts that the node queued but had not begun are never sent."""
        self._joined.pop(name).sent.withdraw_from(self.now(name))

    def now(self, name: str) -> int:
        """The present on the node's radio clock."""
        return self._stations[name].oscillator.radio_time(self._ether.present_ticks)

    def radio_time(self, name: str, air_seconds: float) -> int:
        """The node's first sample at or after an air time."""
        return self._stations[name].oscillator.radio_time(self._ether.ticks(air_seconds))

    def air_time(self, name: str, radio_time: int) -> float:
        """Seconds since the air began, at a time on the node's radio clock."""
        return self._stations[name].oscillator.air_ticks(int(radio_time)) / self._ticks_per_second

    def advance_to(self, air_seconds: float) -> None:
        """Let time pass with nobody listening."""
        ether = self._ether
        ether.present_ticks = max(ether.present_ticks, ether.ticks(air_seconds))
        if ether.routes:
            ether.follow_routes()

    def transmit(self, name: str, burst: Burst) -> bool:
        """Queue a copy. False if it is late: before the present, or the last burst's end."""
        return self.queue(name, burst.time, np.ascontiguousarray(burst.samples, np.complex64))

    def queue(self, name: str, time: int, samples: Samples | SentSamples) -> bool:
        """As `transmit`, and also for samples whose address is known already."""
        station, time = self._joined[name], int(time)
        ahead_ticks = station.oscillator.air_ticks(time) - self._ether.present_ticks
        start = time + station.tx_delay_samples
        if ahead_ticks < 0 or not station.sent.is_free_from(start):
            return False
        source = station.transmitter.send(samples, time, station.excess_tx_db)
        lost = self._draw_losses(station) if self._loss else None
        present = time - int(ahead_ticks * station.oscillator.rate) // TICKS_PER_SAMPLE
        power = source.mean_power() if self._has_neighbours else 0.0
        station.sent.add(start, source, lost, present - self._history_samples, power)
        return True

    def render(self, name: str, window: Window, out: Samples) -> bool:
        """Fill the window's spans of `out`, whose index 0 is its origin. True if they clipped."""
        station, origin, spans = self._joined[name], int(window.origin), window.spans
        if isinstance(spans, np.ndarray):
            spans = spans.tolist()
        ether, end_ticks = self._ether, station.oscillator.air_ticks(origin + int(spans[-1][1]))
        if end_ticks > ether.present_ticks:
            ether.present_ticks = end_ticks
        if ether.routes:
            ether.follow_routes()
        others = _interference(station, origin, spans) if station.interferers else ()
        return station.listener.render(out, origin, spans, others)

    @property
    def positions(self) -> dict[str, Position | None]:
        return {name: station.position for name, station in self._stations.items()}

    def move(self, name: str, position: Position) -> None:
        """A node that was following a route leaves it."""
        x, y = position
        self._ether.move(self.station(name), (float(x), float(y)))

    def set_link(self, sender: str, receiver: str, snr_db: float | None) -> None:
        """Set one direction's SNR by hand, or with None return it to the path loss."""
        ends = self.station(sender), self.station(receiver)
        if sender == receiver:
            raise UsageError(f"a link needs two nodes, but both ends are {sender!r}")
        self._ether.set_link(*ends, None if snr_db is None else float(snr_db))

    def set_gains(
        self, name: str, tx_gain_db: float | None, rx_gain_db: float | None
    ) -> tuple[float, float]:
        """Change the gains that aren't None, and return both. No receiver is retuned."""
        station = self.station(name)
        if tx_gain_db is not None:
            self._ether.set_tx_gain(station, float(tx_gain_db))
        if rx_gain_db is not None:
            station.rx_gain_db = float(rx_gain_db)
            station.connect()
        return station.tx_gain_db, station.rx_gain_db

    def set_loss(self, probability: float) -> None:
        """The chance that each receiver misses each burst that this cell queues from now on."""
        self._loss = float(probability)

    def snr_db(self, sender: str, receiver: str) -> float:
        """The true mean SNR, to check estimates against; -inf where there is no link."""
        return self._ether.snr_db(self._stations[sender], self._stations[receiver])

    def fade_db(self, sender: str, receiver: str, air_seconds: float, samples: int) -> float:
        """How far above its mean a link truly is, over the tones and this many samples."""
        paths = self._ether.terrain.paths(self._stations[sender], self._stations[receiver])
        gain = paths.mean_gain(float(air_seconds) * self._config.sample_rate, int(samples))
        return 10 * math.log10(gain) if gain else -math.inf

    def neighbourhood(self) -> dict[str, Any]:
        """For the air's status: where the other cells' nodes are, and how far their bursts have
        stood above each of our receivers' noise while it listened. Nothing, for a cell alone."""
        if not self._has_neighbours:
            return {}
        x, y = self._config.cell.origin
        neighbours = [
            {"cell": cell, "name": name, "role": node.role, "position": (at[0] - x, at[1] - y)}
            for cell, nodes in self._ether.cells.items()
            for name, node in nodes.items()
            if nodes is not self._stations and (at := node.place)
        ]
        powers = {name: node.listener.interference for name, node in self._stations.items()}
        interference_db = {
            name: round(10 * math.log10(power / OCCUPIED_BAND), 1) if power > 0 else None
            for name, power in powers.items()
        }
        return {"neighbours": neighbours, "interference_db": interference_db}

    def reset_interference(self) -> None:
        for station in self._stations.values():
            station.listener.reset_interference()

    def _draw_losses(self, sender: Station) -> bytes:
        return (sender.loss_rng.random(len(self._ether.stations)) < self._loss).tobytes()


def _interference(receiver: Station, origin: int, spans: Spans) -> list[Signal]:
    origin_ticks = receiver.oscillator.air_ticks(origin - receiver.rx_delay_samples)
    tuning = receiver.oscillator.tuning_at(origin_ticks)
    return [
        signal
        for interferer in receiver.interferers
        for signal in interferer.signals(origin_ticks, spans, receiver.noise_rms, tuning)
    ]
