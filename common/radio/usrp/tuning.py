"""Sets a device up. UHD bends a setting that it cannot meet, so each one is read back."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from common.errors import RunError, UsageError
from common.radio.usrp.binding import load_uhd, one_line
from common.radio.usrp.settings import UsrpSettings

#: Lock sensors, by a name for the operator.
Locks = dict[str, Callable[[], Any]]

_RATE_TOLERANCE = 1e-6
_TUNING_TOLERANCE_HZ = 50.0
#: The share of the master clock's band that the digital filters pass.
_USABLE_BAND = 0.8
_POLL_SECONDS = 0.02


def open_device(settings: UsrpSettings) -> Any:
    uhd = load_uhd()
    try:
        return uhd.usrp.MultiUSRP(settings.args_text)
    except RuntimeError as error:
        raise RunError(
            f"cannot open the USRP {settings.args_text}: {one_line(error)}; check its cable, its "
            "images and permissions, and that no other program has it"
        ) from None


def tune(device: Any, settings: UsrpSettings) -> Locks:
    """Returns the sensors that apply, once all show lock."""
    if asked := settings.args.get("master_clock_rate"):
        actual_hz = device.get_master_clock_rate()
        if not math.isclose(actual_hz, float(asked), rel_tol=_RATE_TOLERANCE):
            raise UsageError(f"radio.args: the master clock is {actual_hz:.10g} Hz, not {asked}")
    locks = _choose_references(device, settings)
    await_locks(locks, settings.timeout_seconds)
    for side in ("rx", "tx"):
        locks |= _tune_side(device, side, settings)
    set_gains(device, settings.tx_gain_db, settings.rx_gain_db)
    await_locks(locks, settings.timeout_seconds)
    return locks


def set_gains(
    device: Any, tx_gain_db: float | None, rx_gain_db: float | None
) -> tuple[float, float]:
    if tx_gain_db is not None:
        device.set_tx_gain(tx_gain_db)
    if rx_gain_db is not None:
        device.set_rx_gain(rx_gain_db)
    return device.get_tx_gain(), device.get_rx_gain()


def await_locks(locks: Locks, seconds: float) -> None:
    deadline = time.monotonic() + seconds
    for name, sensor in locks.items():
        while not sensor().to_bool():
            if time.monotonic() > deadline:
                raise RunError(
                    f"the USRP's {name} did not lock in {seconds:g} s: check the reference and "
                    "its cable, or raise radio.timeout_seconds"
                )
            time.sleep(_POLL_SECONDS)


def _choose_references(device: Any, settings: UsrpSettings) -> Locks:
    _choose("clock_source", settings.clock_source, device.get_clock_sources(0))
    device.set_clock_source(settings.clock_source)
    _choose("clock_source", settings.clock_source, [device.get_clock_source(0)])
    if settings.time_source != "none":
        _choose("time_source", settings.time_source, device.get_time_sources(0))
        device.set_time_source(settings.time_source)
        _choose("time_source", settings.time_source, [device.get_time_source(0)])
    wanted = {}
    if settings.clock_source != "internal":
        wanted["ref_locked"] = "10 MHz reference"
    if settings.time_source == "gpsdo":
        wanted["gps_locked"] = "GPS receiver"
    present = device.get_mboard_sensor_names(0)
    return {
        name: partial(device.get_mboard_sensor, sensor, 0)
        for sensor, name in wanted.items()
        if sensor in present
    }


def _tune_side(device: Any, side: str, settings: UsrpSettings) -> Locks:
    def put(what: str, value: Any) -> None:
        getattr(device, f"set_{side}_{what}")(value)

    def get(what: str, *arguments: Any) -> Any:
        return getattr(device, f"get_{side}_{what}")(*arguments)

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
    put("freq", uhd.types.TuneRequest(settings.frequency, settings.lo_offset))
    if abs((tuned_hz := get("freq")) - settings.frequency) > _TUNING_TOLERANCE_HZ:
        raise UsageError(
            f"radio.frequency: the USRP tunes to {tuned_hz:.10g} Hz, not {settings.frequency:.10g}"
        )
    antenna = getattr(settings, f"{side}_antenna")
    _choose(f"{side}_antenna", antenna, get("antennas"))
    put("antenna", antenna)
    _choose(f"{side}_antenna", antenna, [get("antenna")])
    if "lo_locked" not in get("sensor_names", 0):
        return {}
    return {f"{side.upper()} oscillator": partial(get, "sensor", "lo_locked", 0)}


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
