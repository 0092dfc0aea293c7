"""Sets a device up. UHD bends a setting that it cannot meet, so each one is read back."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

from common.errors import RunError, UsageError
from common.radio.usrp import models
from common.radio.usrp.binding import load_uhd, one_line
from common.radio.usrp.locks import Lock, await_locks
from common.radio.usrp.settings import UsrpSettings

_RATE_TOLERANCE = 1e-6
_TUNING_TOLERANCE_HZ = 50.0
#: The share of the master clock's band that the digital filters pass.
_USABLE_BAND = 0.8
#: Several of the coarsest synthesiser's steps, and far less than makes an AD9361 calibrate again.
_RETUNING_STEP_HZ = 100e3
_SIDES = ("rx", "tx")


def open_device(settings: UsrpSettings) -> Any:
    try:
        device = load_uhd().usrp.MultiUSRP(settings.args_text)
        missing = models.missing_args(device, settings)
    except RuntimeError as error:
        raise RunError(
            f"cannot open the USRP {settings.args_text}: {one_line(error)}; "
            f"{models.opening_advice(settings)}"
        ) from None
    if not missing:
        return device
    # While it is open, UHD would hand back the same device and ignore the new arguments.
    del device
    return open_device(replace(settings, args=settings.args | missing))


def tune(device: Any, settings: UsrpSettings) -> list[Lock]:
    """Returns the sensors that apply, once all show lock."""
    if asked := settings.args.get("master_clock_rate"):
        actual_hz = device.get_master_clock_rate()
        if not math.isclose(actual_hz, float(asked), rel_tol=_RATE_TOLERANCE):
            raise UsageError(f"radio.args: the master clock is {actual_hz:.10g} Hz, not {asked}")
    locks = _choose_references(device, settings)
    await_locks(locks, settings.timeout_seconds)
    for side in _SIDES:
        _set_up_side(device, side, settings)
    models.set_transceiver_mode(device, settings)
    set_gains(device, settings.tx_gain_db, settings.rx_gain_db)
    oscillators = [lock for side in _SIDES for lock in _oscillator_locks(device, side, settings)]
    await_locks(oscillators, settings.timeout_seconds)
    return locks + oscillators


def tune_receiver(device: Any, settings: UsrpSettings) -> None:
    """Move the receiver alone, to `settings.frequency`."""
    _set_frequency(device, "rx", settings)
    await_locks(_oscillator_locks(device, "rx", settings), settings.timeout_seconds)


def set_gains(
    device: Any, tx_gain_db: float | None, rx_gain_db: float | None
) -> tuple[float, float]:
    if tx_gain_db is not None:
        device.set_tx_gain(tx_gain_db)
    if rx_gain_db is not None:
        device.set_rx_gain(rx_gain_db)
    return device.get_tx_gain(), device.get_rx_gain()


def _choose_references(device: Any, settings: UsrpSettings) -> list[Lock]:
    _choose("clock_source", settings.clock_source, device.get_clock_sources(0))
    device.set_clock_source(settings.clock_source)
    _choose("clock_source", settings.clock_source, [device.get_clock_source(0)])
    if settings.time_source != "none":
        _choose("time_source", settings.time_source, device.get_time_sources(0))
        device.set_time_source(settings.time_source)
        _choose("time_source", settings.time_source, [device.get_time_source(0)])
    present = device.get_mboard_sensor_names(0)
    locks = []
    if settings.clock_source != "internal" and "ref_locked" in present:
        sensor = partial(device.get_mboard_sensor, "ref_locked", 0)
        locks.append(Lock("10 MHz reference", sensor, "check the reference and its cable"))
    if settings.time_source == "gpsdo" and "gps_locked" in present:
        sensor = partial(device.get_mboard_sensor, "gps_locked", 0)
        advice = "give its antenna a view of the sky"
        locks.append(Lock("GPS receiver", sensor, advice, can_block=True))
    return locks


def _set_up_side(device: Any, side: str, settings: UsrpSettings) -> None:
    def put(what: str, value: Any) -> None:
        getattr(device, f"set_{side}_{what}")(value)

    def get(what: str) -> Any:
        return getattr(device, f"get_{side}_{what}")()

    uhd = load_uhd()
    if settings.subdev:
        try:
            put("subdev_spec", uhd.usrp.SubdevSpec(settings.subdev))
        except RuntimeError as error:
            raise UsageError(f"radio.subdev: {one_line(error)}") from None
    put("rate", settings.sample_rate)
    _check_rate(get("rate"), device.get_master_clock_rate(), settings)
    put("bandwidth", settings.sample_rate + 2 * abs(settings.lo_offset))
    # Boards without an analog filter report 0.
    if 0 < (bandwidth_hz := get("bandwidth")) < settings.analog_band_hz:
        raise UsageError(
            f"the USRP's analog band is {bandwidth_hz:.10g} Hz, and the signal needs "
            f"{settings.analog_band_hz:.10g}: lower radio.lo_offset or radio.sample_rate"
        )
    _set_frequency(device, side, settings)
    antenna = getattr(settings, f"{side}_antenna")
    _choose(f"{side}_antenna", antenna, get("antennas"))
    put("antenna", antenna)
    _choose(f"{side}_antenna", antenna, [get("antenna")])


def _set_frequency(device: Any, side: str, settings: UsrpSettings) -> None:
    request = load_uhd().types.TuneRequest(settings.frequency, settings.lo_offset)
    getattr(device, f"set_{side}_freq")(request)
    tuned_hz = getattr(device, f"get_{side}_freq")()
    if abs(tuned_hz - settings.frequency) > _TUNING_TOLERANCE_HZ:
        raise UsageError(
            f"radio.frequency: the USRP tunes to {tuned_hz:.10g} Hz, not {settings.frequency:.10g}"
        )


def _oscillator_locks(device: Any, side: str, settings: UsrpSettings) -> list[Lock]:
    """One, or none if the board has no sensor."""
    if "lo_locked" not in getattr(device, f"get_{side}_sensor_names")(0):
        return []

    def retune() -> None:
        """UHD leaves alone a synthesiser that is asked for the frequency it has, so the oscillator
        steps aside and back. The digital mixer meanwhile keeps the signal where it belongs."""
        models.compensate_temperature(device, settings)
        span = getattr(device, f"get_fe_{side}_freq_range")()
        inwards = (span.start() + span.stop()) / 2 - settings.frequency
        aside_hz = settings.lo_offset + math.copysign(_RETUNING_STEP_HZ, inwards)
        _set_frequency(device, side, replace(settings, lo_offset=aside_hz))
        _set_frequency(device, side, settings)

    sensor = partial(getattr(device, f"get_{side}_sensor"), "lo_locked", 0)
    advice = "retuning did not help, so try another radio.lo_offset or radio.frequency"
    return [Lock(f"{side.upper()} oscillator", sensor, advice, retune)]


def _check_rate(actual: float, master_clock_hz: float, settings: UsrpSettings) -> None:
    if not math.isclose(actual, settings.sample_rate, rel_tol=_RATE_TOLERANCE):
        raise UsageError(
            f"radio.sample_rate: the USRP makes {actual:.10g}, not {settings.sample_rate:.10g}; "
            f"choose its master clock, {master_clock_hz:.10g} Hz, over an even number"
        )
    if settings.lo_offset and settings.analog_band_hz > _USABLE_BAND * master_clock_hz:
        raise UsageError(
            f"radio.lo_offset is too large for a master clock of {master_clock_hz:.10g} Hz"
        )


def _choose(key: str, value: str, offered: list[str]) -> None:
    if value not in offered:
        raise UsageError(f"radio.{key}: the USRP has {', '.join(offered)}, not {value}")
