"""Single bursts through the virtual air itself, so that every [air] setting applies to them."""

import numpy as np
from msgspec.structs import replace

from common.config.schema import (
    BASESTATION,
    AirLink,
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
from pncb.air.terrain import doppler_hz
from pncb.experiment.trials import DUE, Trial, Trials

#: What is left of a sender's offsets once it follows the beacon and its plan, at most.
_OFFSET_HZ = 200.0
_DELAY_SAMPLES = 3
#: Air time before a burst, in which any channel that depends on time starts somewhere new.
_LATEST_START_SECONDS = 100.0
#: A trace may fall silent, which no scaling can make up for.
_DEEPEST_FADE_DB = -60.0


class AirTrials(Trials):
    """Each burst meets channels, oscillators and noise of its own, so bursts are independent.

    With `same_mean_snr`, each sender's channel is scaled so that its SNR, averaged over the tones
    and the burst, is the one asked for. That leaves a fade's shape and movement, but not its depth.
    """

    def __init__(self, shape: Shape, config: Config, *, same_mean_snr: bool = False) -> None:
        super().__init__(shape)
        self._same_mean_snr = same_mean_snr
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
            if snr_db is not None and self._same_mean_snr:
                fade_db = medium.fade_db(name, relay, due_seconds, self._length)
                snr_db -= max(fade_db, _DEEPEST_FADE_DB)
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
    links = tuple(
        AirLink(sender=sender, receiver=receiver, trace=link.trace)
        for link in config.air.link
        for sender, receiver in link.directions
        if link.trace and (sender, receiver) in hops
    )
    interferers = tuple(
        replace(interferer, at=(relay,))
        for interferer in config.air.interferer
        if interferer.at is None or relay in interferer.at
    )
    # All that a burst sees of a route is faster fading. Both hops get that of the UE's.
    fading_hz = doppler_hz(config, ue, relay)
    return Config(
        cell=replace(config.cell, max_pipeline_samples=0),
        model=config.model,
        radio=RadioSettings(sample_rate=config.sample_rate, frequency=config.carrier_hz),
        air=replace(config.air, link=links, interferer=interferers, route=(), doppler_hz=fading_hz),
        basestation=BaseStationSettings(),
        # As the relay steers its carrier by the beacon, the senders' offsets are counted from it.
        relay=(RelaySettings(name=relay, oscillator_ppm=0.0),),
        ue=(UeSettings(name=ue),),
    )
