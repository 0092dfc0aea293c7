"""What all the cells on one air share: the present, and the links that can be heard."""

import math
from collections.abc import Iterable, Sequence
from itertools import permutations

from common.config.schema import SPEED_OF_LIGHT_M_S, Config, Position
from pncb.air.interference import Interferer
from pncb.air.levels import tuned_noise_rms
from pncb.air.oscillator import TICKS_PER_SAMPLE
from pncb.air.propagation import INAUDIBLE_SNR_DB, Propagation
from pncb.air.radios import Radios
from pncb.air.route import Route
from pncb.air.station import Station, seeded
from pncb.air.terrain import Terrain

Pair = tuple[Station, Station]


class Ether:
    """Each cell uses it through a Medium. Several must have come through `cells.on_one_air`."""

    def __init__(self, configs: Sequence[Config]) -> None:
        first = configs[0]
        self.ticks_per_second = first.sample_rate * TICKS_PER_SAMPLE
        self.present_ticks = 0
        #: By `cell.id`, and then by name.
        self.cells: dict[int, dict[str, Station]] = {}
        self.stations: list[Station] = []
        self.routes: dict[Station, Route] = {}
        self.terrain = Terrain(first)
        self._hand_set: dict[Pair, float] = {}
        radios = Radios(first.air, first.sample_rate)
        for config in configs:
            self._add_cell(config, radios)
        self._survey(permutations(self.stations, 2))
        self._tune()

    @property
    def seconds(self) -> float:
        return self.present_ticks / self.ticks_per_second

    def ticks(self, seconds: float) -> int:
        return round(float(seconds) * self.ticks_per_second)

    def snr_db(self, sender: Station, receiver: Station) -> float:
        """The true mean SNR at the sender's full power; -inf where there is no link."""
        return self._nominal_snr_db(sender, receiver) + sender.excess_tx_db

    def move(self, station: Station, position: Position) -> None:
        self.routes.pop(station, None)
        self._place(station, position)
        self._tune()

    def set_link(self, sender: Station, receiver: Station, snr_db: float | None) -> None:
        if snr_db is None:
            self._hand_set.pop((sender, receiver), None)
        else:
            self._hand_set[sender, receiver] = snr_db
        self._survey([(sender, receiver)])
        self._tune()

    def set_tx_gain(self, sender: Station, gain_db: float) -> None:
        """Others may come to hear it, or cease to. None of them changes its own gain."""
        if gain_db != sender.tx_gain_db:
            sender.tx_gain_db = gain_db
            self._survey((sender, other) for other in self.stations if other is not sender)
            for station in self.stations:
                station.connect()

    def follow_routes(self) -> None:
        moved = [node for node, route in self.routes.items() if route.advance_to(self.seconds)]
        for station in moved:
            self._place(station, self.routes[station].position)
        if moved:
            self._tune()

    def _add_cell(self, config: Config, radios: Radios) -> None:
        numbered = enumerate(config.nodes, len(self.stations))
        cell = {name: Station(config, name, radios, number) for number, name in numbered}
        self.cells[config.cell.id] = cell
        self.stations += cell.values()
        self.terrain.add_traces(config, cell)
        for link in config.air.link:
            for sender, receiver in link.directions:
                if link.snr_db is not None:
                    self._hand_set[cell[sender], cell[receiver]] = link.snr_db
        for n, settings in enumerate(config.air.interferer):
            rng = seeded(config, "interferer", str(n))
            interferer = Interferer(settings, config.sample_rate, rng)
            for name in settings.at or cell:
                cell[name].interferers.append(interferer)
        for route in config.air.route:
            station = cell[route.node]
            self.routes[station] = Route(station.position, route)
            station.position = self.routes[station].position

    def _place(self, station: Station, position: Position) -> None:
        station.position = position
        others = [other for other in self.stations if other is not station]
        self._survey((station, other) for other in others)
        self._survey((other, station) for other in others)

    def _survey(self, pairs: Iterable[Pair]) -> None:
        """Work out these links anew. They take effect when their receivers `connect`.

        A link that cannot be heard is not made, so it costs neither memory nor time.
        """
        for sender, receiver in pairs:
            snr_db = self.snr_db(sender, receiver)
            if snr_db >= INAUDIBLE_SNR_DB:
                delay_ticks = self.ticks((sender.distance_m(receiver) or 0.0) / SPEED_OF_LIGHT_M_S)
                paths = self.terrain.paths(sender, receiver)
                receiver.links[sender] = Propagation(sender, receiver, paths, delay_ticks, snr_db)
            else:
                receiver.links.pop(sender, None)

    def _tune(self) -> None:
        """Set each receiver's gain for the strongest that it hears."""
        for station in self.stations:
            levels_db = [link.snr_db for link in station.links.values()]
            levels_db += [interferer.inr_db for interferer in station.interferers]
            station.tuned_noise_rms = tuned_noise_rms(max(levels_db, default=-math.inf))
            station.connect()

    def _nominal_snr_db(self, sender: Station, receiver: Station) -> float:
        if (sender, receiver) in self._hand_set:
            return self._hand_set[sender, receiver]
        return -math.inf if sender is receiver else self.terrain.snr_db(sender, receiver)
