"""The air itself, without I/O or a wall clock. The same seed and calls give the same samples."""

import math
from collections.abc import Iterable
from itertools import permutations

from c_kernels.channel import SentSamples, clipped
from c_kernels.native import Samples
from common import link_model
from common.config.schema import Config, Position
from common.errors import UsageError
from common.radio.interface import MAX_WINDOW_FRAMES, Burst, Window
from pncb.air.levels import tuned_noise_rms
from pncb.air.multipath import FixedPaths, Paths, RayleighPaths
from pncb.air.oscillator import TICKS_PER_SAMPLE
from pncb.air.propagation import Propagation
from pncb.air.station import SentBurst, Station, seeded

#: Like a USRP's receive buffer: a window that ended longer ago than this is gone.
BUFFER_SECONDS = 0.1


class Medium:
    """Render windows in the order of their ends' `air_time`: the latest end is the present."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._ticks_per_second = config.sample_rate * TICKS_PER_SAMPLE
        self._history_ticks = TICKS_PER_SAMPLE * (
            round(BUFFER_SECONDS * config.sample_rate)
            + (MAX_WINDOW_FRAMES + 1) * config.frame_samples
        )
        self._present_ticks = 0
        self._loss = config.air.burst_loss
        self._stations = {name: Station(config, name) for name in config.nodes}
        self._joined: dict[str, Station] = {}
        self._hand_set = {(link.sender, link.receiver): link.snr_db for link in config.air.link}
        self._paths: dict[tuple[str, ...], Paths] = {}
        self._links_to: dict[str, dict[str, Propagation]] = {name: {} for name in config.nodes}
        self._survey(permutations(config.nodes, 2))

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
        sent = self._joined.pop(name).sent
        while sent and sent[-1].start_ticks >= self._present_ticks:
            sent.pop()

    def now(self, name: str) -> int:
        """The present on the node's radio clock."""
        return self._stations[name].oscillator.radio_time(self._present_ticks)

    def radio_time(self, name: str, air_seconds: float) -> int:
        """The node's first sample at or after an air time."""
        ticks = round(air_seconds * self._ticks_per_second)
        return self._stations[name].oscillator.radio_time(ticks)

    def air_time(self, name: str, radio_time: int) -> float:
        """Seconds since the air began, at a time on the node's radio clock."""
        return self._stations[name].oscillator.air_ticks(radio_time) / self._ticks_per_second

    def advance_to(self, air_seconds: float) -> None:
        """Let time pass with nobody listening."""
        self._present_ticks = max(self._present_ticks, round(air_seconds * self._ticks_per_second))

    def transmit(self, name: str, burst: Burst) -> bool:
        """Queue a copy. False if it is late: before the present, or the last burst's end."""
        station = self._joined[name]
        sent, air_ticks, time = station.sent, station.oscillator.air_ticks, int(burst.time)
        start = air_ticks(time + station.tx_delay_samples)
        if air_ticks(time) < self._present_ticks or (sent and start < sent[-1].stop_ticks):
            return False
        while sent and sent[0].stop_ticks < self._present_ticks - self._history_ticks:
            sent.popleft()
        source = SentSamples.of(clipped(burst.samples))
        stop = air_ticks(time + station.tx_delay_samples + source.length)
        sent.append(SentBurst(start, stop, source, self._draw_losses(station)))
        return True

    def render(self, name: str, window: Window, out: Samples) -> bool:
        """Fill the window's spans of `out`, whose index 0 is its origin. True if they clipped."""
        station = self._joined[name]
        air_ticks, noise_rms = station.oscillator.air_ticks, station.noise_rms
        end_ticks = air_ticks(int(window.end))
        self._present_ticks = max(self._present_ticks, end_ticks)
        origin_ticks = air_ticks(int(window.origin) - station.rx_delay_samples)
        signals = []
        for link in self._links_to[name].values():
            signals += link.signals(origin_ticks, end_ticks, noise_rms)
        deaf = station.deaf_spans(origin_ticks, end_ticks)
        return station.front_end.render(out, window.spans, signals, noise_rms, deaf)

    def move(self, name: str, position: Position) -> None:
        self.station(name).position = position
        self._survey(pair for pair in permutations(self._stations, 2) if name in pair)

    def set_link(self, sender: str, receiver: str, snr_db: float | None) -> None:
        """Set one direction's SNR by hand, or with None return it to the path loss."""
        if self.station(sender) is self.station(receiver):
            raise UsageError(f"a link needs two nodes, but both ends are {sender!r}")
        if snr_db is None:
            self._hand_set.pop((sender, receiver), None)
        else:
            self._hand_set[sender, receiver] = snr_db
        self._survey([(sender, receiver)])

    def set_gains(
        self, name: str, tx_gain_db: float | None, rx_gain_db: float | None
    ) -> tuple[float, float]:
        """Change the gains that aren't None, and return both. No receiver is retuned."""
        station = self.station(name)
        if tx_gain_db is not None:
            station.tx_gain_db = tx_gain_db
        if rx_gain_db is not None:
            station.rx_gain_db = rx_gain_db
        return station.tx_gain_db, station.rx_gain_db

    def set_loss(self, probability: float) -> None:
        """The chance that each receiver misses each burst queued from now on."""
        self._loss = probability

    def snr_db(self, sender: str, receiver: str) -> float:
        """The true mean SNR, to check estimates against; -inf where there is no link."""
        link = self._links_to[receiver].get(sender)
        return link.snr_db if link else -math.inf

    def _draw_losses(self, sender: Station) -> frozenset[str]:
        if not self._loss:
            return frozenset()
        lost = sender.loss_rng.random(len(self._stations)) < self._loss
        return frozenset(name for name, gone in zip(self._stations, lost, strict=True) if gone)

    def _survey(self, pairs: Iterable[tuple[str, str]]) -> None:
        """Work out these links anew, and set each receiver's gain for its strongest."""
        for sender, receiver in pairs:
            if link := self._link(self._stations[sender], self._stations[receiver]):
                self._links_to[receiver][sender] = link
            else:
                self._links_to[receiver].pop(sender, None)
        for name, links in self._links_to.items():
            strongest_db = max((link.snr_db for link in links.values()), default=-math.inf)
            self._stations[name].tuned_noise_rms = tuned_noise_rms(strongest_db)

    def _link(self, sender: Station, receiver: Station) -> Propagation | None:
        distance_m = sender.distance_m(receiver)
        snr_db = self._hand_set.get((sender.name, receiver.name))
        if snr_db is None and distance_m is not None:
            snr_db = float(link_model.snr_db(self._config.model, sender.power_dbm, distance_m))
        if snr_db is None:
            return None
        delay_seconds = (distance_m or 0.0) / link_model.SPEED_OF_LIGHT_M_S
        paths = self._paths_between(*sorted((sender.name, receiver.name)))
        return Propagation(
            sender, receiver, paths, round(delay_seconds * self._ticks_per_second), snr_db
        )

    def _paths_between(self, *pair: str) -> Paths:
        """The same in both directions."""
        if pair not in self._paths:
            air, sample_rate = self._config.air, self._config.sample_rate
            spread_samples = air.delay_spread_ns * 1e-9 * sample_rate
            rng = seeded(self._config, "paths", *pair)
            self._paths[pair] = (
                RayleighPaths(spread_samples, air.doppler_hz / sample_rate, rng)
                if air.fading == "rayleigh"
                else FixedPaths(spread_samples, rng)
            )
        return self._paths[pair]
