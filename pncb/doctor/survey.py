"""Listens on the cell's frequency and beside it, and says what a cell would meet there."""

import math
from collections.abc import Iterator

from common.errors import UsageError
from common.radio.usrp.radio import UsrpRadio
from common.radio.usrp.settings import UsrpSettings
from pncb.doctor.finding import Finding, fault
from pncb.doctor.listening import hear
from pncb.doctor.spectrum import Channel, Spur, analyse

#: Channels one sample rate apart, nearest first.
_STEPS = (0, -1, 1, -2, 2)
#: Long enough for two Wi-Fi beacons.
_LISTEN_SECONDS = 0.25
#: A receiver's DC and gain loops need a moment after tuning.
_SKIP_SECONDS = 0.02
#: Rounding to the 16 bits of the wire adds -99 dBFS, which should stay 10 dB under the noise.
_LOWEST_FLOOR_DBFS = -89.0
#: This leaves an SNR of 25 dB to a burst at -20 dBFS, the highest level that is safe from clipping.
_HIGHEST_FLOOR_DBFS = -45.0
_HARMFUL_SPUR_DB = 6.0
_HARMFUL_BUSY_SHARE = 0.01
#: A floor this far above another channel's is a signal that never pauses.
_RAISED_FLOOR_DB = 6.0
_SAME_OFFSET_SHARE = 0.01
_SPURS_NAMED = 3


def survey(radio: UsrpRadio, settings: UsrpSettings) -> Iterator[Finding]:
    """This leaves the receiver tuned elsewhere."""
    channels = {}
    for step in _STEPS:
        frequency = settings.frequency + step * settings.sample_rate
        try:
            channel = _listen(radio, settings, frequency)
        except UsageError:
            continue  # Beyond the board's range.
        if channel:
            channels[frequency] = channel
    if settings.frequency in channels:
        yield from judge_band(channels, settings)
    else:
        yield fault("band", "not surveyed: too many samples were lost", "see `rate`", matters=False)


def judge_band(channels: dict[float, Channel], settings: UsrpSettings) -> list[Finding]:
    others = dict(channels)
    own = others.pop(settings.frequency)
    lowest_dbfs = min(channel.floor_dbfs for channel in channels.values())
    clear = [
        hertz
        for hertz, channel in others.items()
        if not _users(channel, lowest_dbfs) and not _harmful_spurs(channel)
    ]
    if clear:
        move = (
            f"set radio.frequency = {clear[0] / 1e6:.10g}e6, which is clear here, if you may use it"
        )
    else:
        move = "try another band, since no channel nearby is clear"
    beside = ", ".join(
        f"{hertz / 1e6:.10g} MHz {_users(channel, lowest_dbfs) or _idle(channel)}"
        for hertz, channel in sorted(others.items())
    )
    users = _users(own, lowest_dbfs)
    detail = f"{settings.frequency / 1e6:.10g} MHz {users or 'has no other user'}"
    detail += f"; {beside}" if beside else ""
    remedy = f"stop this cell's other nodes if they are running; otherwise {move}"
    return [
        _judge_noise(own.floor_dbfs, lowest_dbfs, settings),
        _judge_spurs(own, list(others.values()), settings, move),
        fault("band", detail, remedy, matters=False) if users else Finding("band", "ok", detail),
    ]


def _listen(radio: UsrpRadio, settings: UsrpSettings, frequency: float) -> Channel | None:
    """None if half of the samples or more were lost."""
    rate = settings.sample_rate
    origin = radio.listen_at(frequency) + round(_SKIP_SECONDS * rate)
    count = settings.frame_samples
    wanted = math.ceil(_LISTEN_SECONDS * rate / count)
    heard = [hear(radio, max(origin, radio.now), count) for _ in range(wanted)]
    kept = [samples for samples in heard if samples is not None]
    return analyse(kept, rate) if len(kept) > wanted / 2 else None


def _judge_noise(floor_dbfs: float, lowest_dbfs: float, settings: UsrpSettings) -> Finding:
    detail = f"the floor is {floor_dbfs:.0f} dBFS at a receive gain of {settings.rx_gain_db:g} dB"
    # The quietest channel shows the receiver's own noise, which is what the gain is set by.
    if lowest_dbfs < _LOWEST_FLOOR_DBFS:
        remedy = "raise radio.rx_gain_db: rounding the samples adds to noise this weak"
        return fault("noise", detail, remedy, matters=False)
    if lowest_dbfs > _HIGHEST_FLOOR_DBFS:
        remedy = (
            "lower radio.rx_gain_db, to leave room for bursts; if the floor falls with the antenna "
            "off, it is a wide signal, so try another band"
        )
        return fault("noise", detail, remedy, matters=False)
    return Finding("noise", "ok", detail)


def _judge_spurs(own: Channel, others: list[Channel], settings: UsrpSettings, move: str) -> Finding:
    if not (spurs := _harmful_spurs(own)):
        return Finding("spurs", "ok", f"none is {_HARMFUL_SPUR_DB:g} dB above a tone's noise")
    detail = "; ".join(
        f"{(settings.frequency + spur.offset_hz) / 1e6:.2f} MHz at {spur.level_dbfs:.0f} dBFS, "
        f"{spur.above_tone_noise_db:.0f} dB above a tone's noise"
        for spur in spurs[:_SPURS_NAMED]
    )
    if len(spurs) > _SPURS_NAMED:
        detail += f"; and {len(spurs) - _SPURS_NAMED} weaker"
    tolerance_hz = _SAME_OFFSET_SHARE * settings.sample_rate
    follows_tuning = others and all(
        any(abs(spur.offset_hz - spurs[0].offset_hz) < tolerance_hz for spur in channel.spurs)
        for channel in others
    )
    remedy = "the strongest follows the tuning, so it is this radio's own: change radio.lo_offset"
    return fault("spurs", detail, remedy if follows_tuning else move, matters=False)


def _harmful_spurs(channel: Channel) -> list[Spur]:
    return [spur for spur in channel.spurs if spur.above_tone_noise_db >= _HARMFUL_SPUR_DB]


def _users(channel: Channel, lowest_dbfs: float) -> str | None:
    if (raised_db := channel.floor_dbfs - lowest_dbfs) > _RAISED_FLOOR_DB:
        return f"is always busy ({raised_db:.0f} dB above the quietest channel)"
    if channel.busy_share >= _HARMFUL_BUSY_SHARE:
        return f"is busy {channel.busy_share:.0%} of the time (at {channel.busy_dbfs:.0f} dBFS)"
    return None


def _idle(channel: Channel) -> str:
    return "has a spur" if _harmful_spurs(channel) else "is clear"
