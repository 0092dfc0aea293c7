"""The air itself, without I/O or a wall clock. The same seed and calls give the same samples.

Its methods make Python's numbers of NumPy's, which would overflow or round in ticks.
"""

import math
from collections.abc import Iterable
from itertools import permutations

import numpy as np

from c_kernels.channel import SentSamples, Signal, Spans
from c_kernels.native import Samples
from common.config.schema import SPEED_OF_LIGHT_M_S, Config, Position
from common.errors import UsageError
from common.radio.interface import MAX_WINDOW_FRAMES, Burst, Window
from pncb.air.interference import Interferer
from pncb.air.levels import tuned_noise_rms
from pncb.air.oscillator import TICKS_PER_SAMPLE
from pncb.air.propagation import Propagation
from pncb.air.radios import Radios
from pncb.air.route import Route
from pncb.air.station import Station, seeded
from pncb.air.terrain import Terrain

#: Like a USRP's receive buffer: a window that ended longer ago than this is gone.
BUFFER_SECONDS = 0.1


class Medium:
    """Render windows in the order of their ends' `air_time`: the latest end is the present."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._ticks_per_second = config.sample_rate * TICKS_PER_SAMPLE
        self._history_samples = (
            round(BUFFER_SECONDS * config.sample_rate)
            + (MAX_WINDOW_FRAMES + 1) * config.frame_samples
        )
        self._present_ticks = 0
        self._loss = config.air.burst_loss
        radios = Radios(config.air, config.sample_rate)
        self._stations = {name: Station(config, name, radios) for name in config.nodes}
        self._joined: dict[str, Station] = {}
        self._terrain = Terrain(config)
        self._hand_set = {
            direction: link.snr_db
            for link in config.air.link
            for direction in link.directions
            if link.snr_db is not None
        }
        self._interferers_at: dict[str, list[Interferer]] = {name: [] for name in self._stations}
        for n, settings in enumerate(config.air.interferer):
            rng = seeded(config, "interferer", str(n))
            interferer = Interferer(settings, config.sample_rate, rng)
            for name in settings.at or self._stations:
                self._interferers_at[name].append(interferer)
        self._routes = {
            route.node: Route(self._stations[route.node].position, route)
            for route in config.air.route
        }
        for name, route in self._routes.items():
            self._stations[name].position = route.position
        self._links_to: dict[str, dict[str, Propagation]] = {name: {} for name in self._stations}
        self._survey(permutations(self._stations, 2))
        self._tune()

    @property
    def seconds(self) -> float:
        """The present, in air time."""
        return self._present_ticks / self._ticks_per_second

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
        return self._stations[name].oscillator.radio_time(self._present_ticks)

    def radio_time(self, name: str, air_seconds: float) -> int:
        """The node's first sample at or after an air time."""
        return self._stations[name].oscillator.radio_time(self._ticks(air_seconds))

    def air_time(self, name: str, radio_time: int) -> float:
        """Seconds since the air began, at a time on the node's radio clock."""
        return self._stations[name].oscillator.air_ticks(int(radio_time)) / self._ticks_per_second

    def advance_to(self, air_seconds: float) -> None:
        """Let time pass with nobody listening."""
        self._present_ticks = max(self._present_ticks, self._ticks(air_seconds))
        if self._routes:
            self._follow_routes()

    def transmit(self, name: str, burst: Burst) -> bool:
        """Queue a copy. False if it is late: before the present, or the last burst's end."""
        return self.queue(name, burst.time, np.ascontiguousarray(burst.samples, np.complex64))

    def queue(self, name: str, time: int, samples: Samples | SentSamples) -> bool:
        """As `transmit`, and also for samples whose address is known already."""
        station, time = self._joined[name], int(time)
        ahead_ticks = station.oscillator.air_ticks(time) - self._present_ticks
        start = time + station.tx_delay_samples
        if ahead_ticks < 0 or not station.sent.is_free_from(start):
            return False
        source = station.transmitter.send(samples, time, station.excess_tx_db)
        lost = self._draw_losses(station) if self._loss else None
        present = time - int(ahead_ticks * station.oscillator.rate) // TICKS_PER_SAMPLE
        station.sent.add(start, source, lost, present - self._history_samples)
        return True

    def render(self, name: str, window: Window, out: Samples) -> bool:
        """Fill the window's spans of `out`, whose index 0 is its origin. True if they clipped."""
        station, origin, spans = self._joined[name], int(window.origin), window.spans
        if isinstance(spans, np.ndarray):
            spans = spans.tolist()
        end_ticks = station.oscillator.air_ticks(origin + int(spans[-1][1]))
        if end_ticks > self._present_ticks:
            self._present_ticks = end_ticks
        if self._routes:
            self._follow_routes()
        others = self._interference(station, origin, spans) if self._interferers_at[name] else ()
        return station.listener.render(out, origin, spans, others)

    @property
    def positions(self) -> dict[str, Position | None]:
        return {name: station.position for name, station in self._stations.items()}

    def move(self, name: str, position: Position) -> None:
        """A node that was following a route leaves it."""
        x, y = position
        self._place(self.station(name), (float(x), float(y)))
        self._routes.pop(name, None)
        self._tune()

    def set_link(self, sender: str, receiver: str, snr_db: float | None) -> None:
        """Set one direction's SNR by hand, or with None return it to the path loss."""
        if self.station(sender) is self.station(receiver):
            raise UsageError(f"a link needs two nodes, but both ends are {sender!r}")
        if snr_db is None:
            self._hand_set.pop((sender, receiver), None)
        else:
            self._hand_set[sender, receiver] = float(snr_db)
        self._survey([(sender, receiver)])
        self._tune()

    def set_gains(
        self, name: str, tx_gain_db: float | None, rx_gain_db: float | None
    ) -> tuple[float, float]:
        """Change the gains that aren't None, and return both. No receiver is retuned."""
        station = self.station(name)
        if tx_gain_db is not None:
            station.tx_gain_db = float(tx_gain_db)
            for links in self._links_to.values():
                if name in links:
                    links[name].follow_gain()
        if rx_gain_db is not None:
            station.rx_gain_db = float(rx_gain_db)
            station.listener.tune([*self._links_to[name].values()], station.noise_rms)
        return station.tx_gain_db, station.rx_gain_db

    def set_loss(self, probability: float) -> None:
        """The chance that each receiver misses each burst queued from now on."""
        self._loss = float(probability)

    def snr_db(self, sender: str, receiver: str) -> float:
        """The true mean SNR, to check estimates against; -inf where there is no link."""
        link = self._links_to[receiver].get(sender)
        return link.snr_db if link else -math.inf

    def fade_db(self, sender: str, receiver: str, air_seconds: float, samples: int) -> float:
        """How far above its mean a link truly is, over the tones and this many samples."""
        paths = self._terrain.paths(sender, receiver)
        gain = paths.mean_gain(float(air_seconds) * self._config.sample_rate, int(samples))
        return 10 * math.log10(gain) if gain else -math.inf

    def _ticks(self, seconds: float) -> int:
        return round(float(seconds) * self._ticks_per_second)

    def _draw_losses(self, sender: Station) -> bytes:
        return (sender.loss_rng.random(len(self._stations)) < self._loss).tobytes()

    def _interference(self, receiver: Station, origin: int, spans: Spans) -> list[Signal]:
        origin_ticks = receiver.oscillator.air_ticks(origin - receiver.rx_delay_samples)
        tuning = receiver.oscillator.tuning_at(origin_ticks)
        return [
            signal
            for interferer in self._interferers_at[receiver.name]
            for signal in interferer.signals(origin_ticks, spans, receiver.noise_rms, tuning)
        ]

    def _follow_routes(self) -> None:
        moved = [name for name, route in self._routes.items() if route.advance_to(self.seconds)]
        for name in moved:
            self._place(self._stations[name], self._routes[name].position)
        if moved:
            self._tune()

    def _place(self, station: Station, position: Position) -> None:
        station.position = position
        others = [name for name in self._stations if name != station.name]
        self._survey((station.name, other) for other in others)
        self._survey((other, station.name) for other in others)

    def _survey(self, pairs: Iterable[tuple[str, str]]) -> None:
        """Work out these links anew. They take effect with `_tune`."""
        for sender, receiver in pairs:
            if link := self._link(self._stations[sender], self._stations[receiver]):
                self._links_to[receiver][sender] = link
            else:
                self._links_to[receiver].pop(sender, None)

    def _tune(self) -> None:
        """Give each receiver its links, and set its gain for the strongest that it hears."""
        for name, links in self._links_to.items():
            levels_db = [link.snr_db for link in links.values()]
            levels_db += [interferer.inr_db for interferer in self._interferers_at[name]]
            strongest_db = max(levels_db, default=-math.inf)
            station = self._stations[name]
            station.tuned_noise_rms = tuned_noise_rms(strongest_db)
            station.listener.tune([*links.values()], station.noise_rms)

    def _link(self, sender: Station, receiver: Station) -> Propagation | None:
        distance_m = sender.distance_m(receiver)
        snr_db = self._hand_set.get((sender.name, receiver.name))
        if snr_db is None:
            snr_db = self._terrain.snr_db(sender, receiver)
        if snr_db is None:
            return None
        delay_seconds = (distance_m or 0.0) / SPEED_OF_LIGHT_M_S
        paths = self._terrain.paths(sender.name, receiver.name)
        return Propagation(sender, receiver, paths, self._ticks(delay_seconds), snr_db)
