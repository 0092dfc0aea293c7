"""One pair of SNRs: steer both senders' gains to it, and count what the relay decodes there."""

from statistics import fmean

from common.config.schema import BASESTATION
from pncb.results.rows import Row
from pncb.study import pairs
from pncb.sweep.rig import Reading, SweepRig

#: An N210's gain moves in steps of 0.5 dB.
_TOLERANCE_DB = 0.3
_MAX_STEPS = 8
#: In air time. The relay averages its SNRs over about 0.2 s.
_SETTLE_SECONDS, _AVERAGE_SECONDS = 0.9, 0.4
_STALL_SECONDS = 5.0
_FOREVER_SECONDS = float("inf")


class UnreachedError(Exception):
    """This pair is beyond the cell, though others may not be."""


def measure(rig: SweepRig, ue_db: float, basestation_db: float, blocks: int) -> Row:
    try:
        gains_db = _steer(rig, {rig.ue: ue_db, BASESTATION: basestation_db})
        readings = _count(rig, blocks)
        snrs_db = _mean_snrs_db(rig, readings)
    except UnreachedError:
        _recover(rig)
        raise
    plan = rig.status()["plans"][rig.ue]
    if plan["shares_relay"]:
        raise UnreachedError(f"another UE uses {rig.relay}, and its blocks would count too")
    return {
        "mcs": plan["ma_mcs"].partition("+")[0],
        "code": plan["code"],
        "block_bytes": plan["block_bytes"],
        "ue_snr_db": ue_db,
        "basestation_snr_db": basestation_db,
        "measured_ue_snr_db": snrs_db[rig.ue],
        "measured_basestation_snr_db": snrs_db[BASESTATION],
        "ue_tx_gain_db": gains_db[rig.ue],
        "basestation_tx_gain_db": gains_db[BASESTATION],
        **pairs.summarise(readings[-1].counts - readings[0].counts),
    }


def _steer(rig: SweepRig, targets_db: dict[str, float]) -> dict[str, float]:
    """No gain goes above the one found, which is all that the operator has declared safe."""
    gains_db = {name: rig.gains(name)["tx_gain_db"] for name in targets_db}
    for _ in range(_MAX_STEPS):
        snrs_db = _mean_snrs_db(rig, list(rig.readings(_AVERAGE_SECONDS)))
        errors_db = {name: targets_db[name] - snrs_db[name] for name in targets_db}
        worst = max(errors_db, key=lambda name: abs(errors_db[name]))
        if abs(errors_db[worst]) <= _TOLERANCE_DB:
            return gains_db
        for name, error_db in errors_db.items():
            if error_db > _TOLERANCE_DB and gains_db[name] >= rig.first_gains_db[name]:
                raise UnreachedError(
                    f"{name} arrives at only {snrs_db[name]:.1f} dB with the gain that it started "
                    "with: raise that with `pncb ctl`"
                )
            wanted_db = min(gains_db[name] + error_db, rig.first_gains_db[name])
            gains_db[name] = rig.gains(name, tx_gain_db=wanted_db)["tx_gain_db"]
        _wait(rig, _SETTLE_SECONDS)
    raise UnreachedError(
        f"{worst} stays at {snrs_db[worst]:.1f} dB with a gain of {gains_db[worst]:g} dB: "
        "the radio's gain is at its limit, or the link is fading"
    )


def _count(rig: SweepRig, blocks: int) -> list[Reading]:
    readings: list[Reading] = []
    counted, counted_at = -1, 0.0
    for reading in rig.readings(_FOREVER_SECONDS):
        readings.append(reading)
        so_far = pairs.collided_blocks(reading.counts - readings[0].counts)
        if so_far >= blocks:
            break
        if so_far > counted:
            counted, counted_at = so_far, reading.air_seconds
        elif reading.air_seconds - counted_at > _STALL_SECONDS:
            _check_beacon(rig)
            raise UnreachedError(f"nothing collides at {rig.relay}: both ends need traffic")
    return readings


def _mean_snrs_db(rig: SweepRig, readings: list[Reading]) -> dict[str, float]:
    _check_beacon(rig)
    for name in rig.first_gains_db:
        if not all(name in reading.snr_db for reading in readings):
            raise UnreachedError(f"{rig.relay} no longer hears {name}")
    return {name: fmean(r.snr_db[name] for r in readings) for name in rig.first_gains_db}


def _check_beacon(rig: SweepRig) -> None:
    for name in (rig.ue, rig.relay):
        if not rig.status(name)["synced"]:
            raise UnreachedError(
                f"{name} loses the beacon, which falls with the base station's gain"
            )


def _recover(rig: SweepRig) -> None:
    for name, gain_db in rig.first_gains_db.items():
        rig.gains(name, tx_gain_db=gain_db)
    _wait(rig, 2 * _SETTLE_SECONDS)


def _wait(rig: SweepRig, air_seconds: float) -> None:
    for _ in rig.readings(air_seconds):
        pass
