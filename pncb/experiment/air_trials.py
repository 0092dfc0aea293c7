"""Single bursts through the virtual air itself, so that every [air] setting applies to them."""

import numpy as np
from msgspec.structs import replace

from common.config.schema import (
    BASESTATION,
    BaseStationSettings,
    Config,
    RadioSettings,
    RelaySettings,
    UeSettings,
)
from common.link.blocks import Ends, masks_of
from common.phy.waveform import Shape
from common.radio.interface import Burst, Window
from pncb.air.medium import Medium
from pncb.experiment.trials import DUE, Trial, Trials

#: What is left of a sender's offsets once it follows the beacon and its plan, at most.
_OFFSET_HZ = 200.0
_DELAY_SAMPLES = 3
#: Air time before a burst, in which any channel that depends on time starts somewhere new.
_LATEST_START_SECONDS = 100.0


class AirTrials(Trials):
    """Each burst meets channels, oscillators and noise of its own, so bursts are independent."""

    def __init__(self, shape: Shape, config: Config) -> None:
        super().__init__(shape)
        self._config = _three_nodes(config)
        self._relay = self._config.relay[0].name
        self._ue = self._config.ue[0].name

    def send(
        self, rng: np.random.Generator, ue_db: float | None, basestation_db: float | None
    ) -> Trial:
        config, relay = self._config, self._relay
        masks = masks_of(0, int(rng.integers(1 << 32)))
        medium = Medium(replace(config, air=replace(config.air, seed=int(rng.integers(1 << 62)))))
        medium.join(relay)
        origin = medium.radio_time(relay, rng.uniform(0, _LATEST_START_SECONDS))
        due_seconds = medium.air_time(relay, origin + DUE)
        senders = ((Ends.BASESTATION, BASESTATION, basestation_db), (Ends.UE, self._ue, ue_db))
        for end, name, snr_db in senders:
            burst = self._fill(rng, end, masks)
            medium.set_link(name, relay, snr_db)
            if snr_db is not None:
                own_hz = medium.station(name).oscillator_ppm * 1e-6 * config.carrier_hz
                shift_hz = rng.uniform(-1, 1) * _OFFSET_HZ - own_hz
                start = medium.radio_time(name, due_seconds) + int(rng.integers(_DELAY_SAMPLES))
                medium.join(name)
                medium.transmit(name, Burst(start, burst.modulate(shift_hz / config.sample_rate)))
        samples = np.empty(self._length, np.complex64)
        medium.render(relay, Window(origin, ((0, self._length),)), samples)
        return self._trial(samples, masks)


def _three_nodes(config: Config) -> Config:
    """The base station, the first relay and the first UE, with no positions, gains or delays."""
    relay = config.relay[0].name if config.relay else "the-relay"
    ue = config.ue[0].name if config.ue else "the-ue"
    hops = ((BASESTATION, relay), (ue, relay))
    links = tuple(link for link in config.air.link if (link.sender, link.receiver) in hops)
    return Config(
        cell=replace(config.cell, max_pipeline_samples=0),
        model=config.model,
        radio=RadioSettings(sample_rate=config.sample_rate, frequency=config.carrier_hz),
        air=replace(config.air, link=links),
        basestation=BaseStationSettings(),
        # As the relay steers its carrier by the beacon, the senders' offsets are counted from it.
        relay=(RelaySettings(name=relay, oscillator_ppm=0.0),),
        ue=(UeSettings(name=ue),),
    )
