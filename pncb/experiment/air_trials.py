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
from common.mac.blocks import Ends, masks_of
from common.phy.waveform import Shape
from common.radio.interface import Burst, Window
from pncb.air.medium import Medium
from pncb.air.terrain import doppler_hz
from pncb.air.trace import traced_paths
from pncb.experiment.trials import Trial, Trials

#: What is left of a sender's offsets once it follows the beacon and its plan, at most.
_OFFSET_HZ = 200.0
_DELAY_SAMPLES = 3
#: A burst starts anywhere in this many passes of the longest trace, or of a second. Whole passes
#: weigh all of that trace alike, and so many do nearly the same for a shorter one.
_PASSES = 100
#: Later than this, a time in seconds no longer tells samples apart.
_LATEST_START_SECONDS = 1e8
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
        self._ue, self._relay = _measured_hop(config)
        self._config = _three_nodes(config, self._ue, self._relay)
        traces = traced_paths(config)  # Of the whole cell, so that an error names its own link.
        heard = [traces[hop] for hop in _hops(self._ue, self._relay) if hop in traces]
        pass_seconds = max([1.0, *(paths.pass_samples / config.sample_rate for paths in heard)])
        self._span_seconds = min(_PASSES * pass_seconds, _LATEST_START_SECONDS)

    def send(
        self, rng: np.random.Generator, ue_db: float | None, basestation_db: float | None
    ) -> Trial:
        config, relay = self._config, self._relay
        masks = masks_of(0, int(rng.integers(1 << 32)))
        medium = Medium(replace(config, air=replace(config.air, seed=int(rng.integers(1 << 62)))))
        medium.join(relay)
        origin = medium.radio_time(relay, rng.uniform(0, self._span_seconds))
        due_seconds = medium.air_time(relay, origin + self.due)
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


def unheard(config: Config, *, colliding: bool) -> list[str]:
    """A sentence for each of the cell's traces and interferers that no trial meets."""
    ue, relay = _measured_hop(config)
    hops = _hops(ue, relay) if colliding else [(ue, relay)]
    unused = [
        f"the trace {link.trace}"
        for link in config.air.link
        if link.trace and not set(link.directions).intersection(hops)
    ]
    unused += [
        f"the interferer at {', '.join(interferer.at)}"
        for interferer in config.air.interferer
        if interferer.at and relay not in interferer.at
    ]
    senders = " and ".join(sender for sender, _ in hops)
    return [f"{what} is not used: the bursts go from {senders} to {relay}" for what in unused]


def _hops(ue: str, relay: str) -> list[tuple[str, str]]:
    return [(ue, relay), (BASESTATION, relay)]


def _measured_hop(config: Config) -> tuple[str, str]:
    """A UE and a relay that may serve it: the first with a trace between them, or else with one
    from the base station, or else with an interferer at the relay, or else the first of all."""
    traced = {hop for link in config.air.link if link.trace for hop in link.directions}
    disturbed = {name for interferer in config.air.interferer for name in interferer.at or ()}
    relays = [relay.name for relay in config.relay] or ["the-relay"]
    pairs = [
        (ue.name, relay)
        for ue in config.ue or [UeSettings(name="the-ue")]
        for relay in ([ue.relay] if ue.relay else relays)
    ]

    def preference(pair: tuple[str, str]) -> tuple[bool, ...]:
        _, relay = pair
        return pair in traced, (BASESTATION, relay) in traced, relay in disturbed

    return max(pairs, key=preference)


def _three_nodes(config: Config, ue: str, relay: str) -> Config:
    """These two and the base station, with no positions, gains or delays."""
    links = tuple(
        AirLink(sender=sender, receiver=receiver, trace=link.trace)
        for link in config.air.link
        for sender, receiver in link.directions
        if link.trace and (sender, receiver) in _hops(ue, relay)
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
