"""One node as the air sees it: where it stands, its radio's flaws, and what it has sent."""

import cmath
import math

import numpy as np

from c_kernels.channel import FrontEnd
from c_kernels.channel_links import BurstQueue, Listener
from common.config.schema import Config, Position
from pncb.air.levels import TUNED_RMS, amplitude
from pncb.air.oscillator import Oscillator
from pncb.air.radios import Radios


def seeded(config: Config, *purpose: str) -> np.random.Generator:
    """A stream of its own for each purpose, so that adding a node changes no other's draws."""
    return np.random.default_rng([*"/".join(purpose).encode(), 0, config.air.seed])


class Station:
    def __init__(self, config: Config, name: str, radios: Radios) -> None:
        node, radio, air = config.nodes[name], config.radio_of(name), config.air
        rng = seeded(config, "radio", name)
        self.name = name
        self.position: Position | None = node.position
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
        dc = cmath.rect(amplitude(air.dc_offset_dbfs), rng.uniform(0, 2 * math.pi))
        flaws_rng = seeded(config, "flaws", name)
        front_end = FrontEnd(rng, dc, 1.0, radios.receive_mixer(flaws_rng))
        self.transmitter = radios.transmitter(flaws_rng)
        self.loss_rng = seeded(config, "loss", name)
        #: Its bursts, by when they leave its antenna.
        self.sent = BurstQueue()
        number = list(config.nodes).index(name)
        self.listener = Listener(front_end, self.sent, number, self.rx_delay_samples)

    @property
    def excess_tx_db(self) -> float:
        """How far above `power_dbm` it sends."""
        return self.tx_gain_db - self._nominal_tx_gain_db

    @property
    def noise_rms(self) -> float:
        return self.tuned_noise_rms * amplitude(self.rx_gain_db - self._nominal_rx_gain_db)

    def distance_m(self, other: "Station") -> float | None:
        if self.position is None or other.position is None:
            return None
        return math.dist(self.position, other.position)
