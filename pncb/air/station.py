"""One node as the air sees it: where it stands, its radio's flaws, and what it has sent."""

import cmath
import math
from typing import TYPE_CHECKING

import numpy as np

from c_kernels.channel import FrontEnd
from c_kernels.channel_links import BurstQueue, Listener
from common.config.schema import BASESTATION, Config, Position
from pncb.air.interference import Interferer
from pncb.air.levels import TUNED_RMS, amplitude
from pncb.air.oscillator import Oscillator
from pncb.air.radios import Radios

if TYPE_CHECKING:
    from pncb.air.propagation import Propagation


def seeded(config: Config, *purpose: str) -> np.random.Generator:
    """A stream of its own for each purpose, so that adding a node changes no other's draws."""
    return np.random.default_rng([*"/".join(purpose).encode(), 0, config.air.seed])


class Station:
    def __init__(self, config: Config, name: str, radios: Radios, number: int) -> None:
        """`number` is its place among all the nodes on the air."""
        node, radio, air = config.nodes[name], config.radio_of(name), config.air
        self.cell, self.frame_samples = config.cell, config.frame_samples
        self.role = BASESTATION if name == BASESTATION else "ue" if node in config.ue else "relay"
        #: Unique on the air. Its draws follow from it, so they are the same beside any neighbours.
        self.label = label = f"{config.cell.id}:{name}" if config.cell.id else name
        rng = seeded(config, "radio", label)
        #: Relative to its base station.
        self.position: Position | None = node.position
        self.speed_m_s = sum(route.speed_m_s for route in air.route if route.node == name)
        self.power_dbm = node.power_dbm
        self.is_usrp = radio.driver == "uhd"
        #: As its radio reports them.
        self.tx_gain_db = radio.tx_gain_db or 0.0
        self.rx_gain_db = radio.rx_gain_db or 0.0
        # A USRP's gains count from a zero of its own, so those in its file stand for nominal.
        self._nominal_tx_gain_db = self.tx_gain_db if self.is_usrp else 0.0
        self._nominal_rx_gain_db = self.rx_gain_db if self.is_usrp else 0.0
        self.tuned_noise_rms = TUNED_RMS

        ppm = air.oscillator_ppm * rng.uniform(-1, 1)
        pipeline = int(rng.random() * (config.cell.max_pipeline_samples + 1))
        self.oscillator_ppm = ppm if node.oscillator_ppm is None else node.oscillator_ppm
        self.pipeline_samples = pipeline if node.pipeline_samples is None else node.pipeline_samples
        self.tx_delay_samples = self.pipeline_samples // 2
        self.rx_delay_samples = self.pipeline_samples - self.tx_delay_samples
        self.oscillator = Oscillator(
            self.oscillator_ppm, config.carrier_hz / config.sample_rate, rng
        )
        if name == BASESTATION and radio.time_source not in (None, "none"):
            self.oscillator_ppm = 0.0
            self.oscillator.discipline()
        dc = cmath.rect(amplitude(air.dc_offset_dbfs), rng.uniform(0, 2 * math.pi))
        flaws_rng = seeded(config, "flaws", label)
        front_end = FrontEnd(rng, dc, 1.0, radios.receive_mixer(flaws_rng))
        self.transmitter = radios.transmitter(flaws_rng)
        self.loss_rng = seeded(config, "loss", label)
        #: Its bursts, by when they leave its antenna.
        self.sent = BurstQueue()
        self.listener = Listener(front_end, self.sent, number, self.rx_delay_samples)
        #: What it can hear. The links are by their senders.
        self.links: dict[Station, Propagation] = {}
        self.interferers: list[Interferer] = []

    @property
    def place(self) -> Position | None:
        """Among all the cells."""
        x, y = self.cell.origin
        return self.position and (x + self.position[0], y + self.position[1])

    @property
    def excess_tx_db(self) -> float:
        """How far above `power_dbm` it sends."""
        return self.tx_gain_db - self._nominal_tx_gain_db

    @property
    def noise_rms(self) -> float:
        return self.tuned_noise_rms * amplitude(self.rx_gain_db - self._nominal_rx_gain_db)

    def distance_m(self, other: "Station") -> float | None:
        here, there = self.place, other.place
        return math.dist(here, there) if here and there else None

    def connect(self) -> None:
        """Call this when its links or its gain have changed."""
        self.listener.tune([*self.links.values()], self.noise_rms)
