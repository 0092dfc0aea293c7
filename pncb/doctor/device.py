"""Opens a node's USRP as its daemon would. Only the loopback measurements transmit."""

from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np

from common.errors import RunError, UsageError
from common.phy.waveform import BURST_RMS
from common.radio.interface import OCCUPIED_BAND
from common.radio.usrp.radio import UsrpRadio
from common.radio.usrp.settings import UsrpSettings
from pncb.doctor.finding import Finding, fault
from pncb.doctor.listening import echo, hear
from pncb.doctor.settling import check_settling
from pncb.doctor.survey import survey

_STREAM_SECONDS = 1.0
_MAX_CHIRP_SAMPLES = 1024
#: The echo's correlation peak over the mean, in power. Noise alone stays near 10.
_MIN_PEAK_RATIO = 30.0


def check_device(settings: UsrpSettings, max_pipeline: int, loopback: bool) -> Iterator[Finding]:
    in_bursts = replace(settings, continuous_tx=False)
    first = replace(in_bursts, rx_antenna="RX2") if loopback else in_bursts
    try:
        delay = None
        with closing(UsrpRadio(first)) as radio:
            yield Finding("device", "ok", radio.describe())
            yield _check_rate(radio, first)
            if radio.transmit_buffer_samples:
                yield _check_transmit_buffer(radio.transmit_buffer_samples, first)
            if loopback:
                delay, finding = _check_loopback(radio, first, max_pipeline)
                yield finding
            else:
                yield from survey(radio, first)
        if delay is not None and settings.continuous_tx:
            yield Finding("settling", "ok", "radio.continuous_tx keeps the transmitter on")
        elif delay is not None:
            with closing(UsrpRadio(settings)) as radio:
                yield check_settling(radio, settings, delay)
    except UsageError as error:
        yield fault("device", str(error), "change that setting")
    except RunError as error:
        remedy = "stop this node's daemon if it is running, and see what `uhd_usrp_probe` says"
        yield fault("device", str(error), remedy)


def _check_rate(radio: UsrpRadio, settings: UsrpSettings) -> Finding:
    stop = radio.now + _STREAM_SECONDS * settings.sample_rate
    events: Counter[str] = Counter()
    while radio.now < stop:
        hear(radio, radio.now, settings.frame_samples)
        events.update(event.kind for event in radio.events())
    stream = f"{settings.sample_rate / 1e6:g} MS/s for {_STREAM_SECONDS:g} s"
    if clipped := events.pop("clipped", 0):
        stream += f", with {clipped} clipped frames"
    if events:
        faults = ", ".join(f"{count} {kind}" for kind, count in events.items())
        remedy = "enlarge the buffers, use USB 3 or a direct cable, or lower radio.sample_rate"
        return fault("rate", f"{stream}: {faults}", remedy)
    if clipped:
        return fault("rate", stream, "lower radio.rx_gain_db", matters=False)
    return Finding("rate", "ok", f"{stream}, without a gap")


def _check_transmit_buffer(samples: int, settings: UsrpSettings) -> Finding:
    """The device is fed only between slots, so it must last for as long as one can take."""
    detail = f"the device holds {samples / settings.sample_rate * 1e3:.1f} ms of bursts"
    if samples >= settings.slot_samples:
        return Finding("transmit", "ok", detail)
    remedy = "if bursts are late or underflow, lower cell.slot_ms or radio.sample_rate"
    return fault("transmit", f"{detail}, less than a slot", remedy, matters=False)


def _check_loopback(
    radio: UsrpRadio, settings: UsrpSettings, max_pipeline: int
) -> tuple[int | None, Finding]:
    """Also returns the pipeline delay, if there was an echo."""
    count = min(_MAX_CHIRP_SAMPLES, settings.frame_samples // 2)
    ramp = np.arange(count) - count / 2
    chirp = (BURST_RMS * np.exp(1j * np.pi * OCCUPIED_BAND * ramp**2 / count)).astype(np.complex64)
    heard = echo(radio, settings, chirp, min(4 * _MAX_CHIRP_SAMPLES, 2 * settings.frame_samples))
    if heard is None:
        return None, fault("loopback", "the burst was late or lost", "raise cell.lead_slots")
    power = np.abs(np.correlate(heard, chirp)) ** 2
    delay = int(power.argmax())
    if power[delay] <= _MIN_PEAK_RATIO * power.mean():
        remedy = f"join {settings.tx_antenna} to RX2 through 35 dB or more, or raise the gains"
        return None, fault("loopback", "no echo", remedy)
    return delay, _judge_delay(delay, settings, max_pipeline)


def _judge_delay(delay: int, settings: UsrpSettings, max_pipeline: int) -> Finding:
    detail = f"the pipeline delay is {delay} samples"
    if delay > max_pipeline:
        return fault("loopback", detail, f"raise cell.max_pipeline_samples to {delay} or more")
    if settings.tail_pad_samples < delay:
        remedy = f"raise radio.tail_pad_us to {np.ceil(delay / settings.sample_rate * 1e6):.0f}"
        return fault("loopback", f"{detail}, which may cut a burst's tail", remedy, matters=False)
    return Finding("loopback", "ok", detail)
