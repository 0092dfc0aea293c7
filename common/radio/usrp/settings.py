"""A node's USRP settings with their defaults, checked as far as they can be without the device."""

import math
from dataclasses import dataclass
from typing import Self

from common.config.schema import Config
from common.errors import UsageError
from common.mac.layout import Layout
from common.radio.interface import OCCUPIED_BAND

_USB_TYPES = ("b200", "b100", "usrp1")
#: UHD ignores a device argument that it doesn't know, and most devices know none of these.
_SOURCE_ARGS = ("clock", "clock_source", "ref", "refclk", "pps", "time", "time_source", "sync")
_B200_MAX_CLOCK_HZ = 61.44e6
USB_TRANSFER_SAMPLES = 2040
_DEFAULT_USB_TRANSFERS = 16
#: Two bursts' times are rounded apart, which can shorten the guard between them.
_ROUNDING_SAMPLES = 1


@dataclass(frozen=True)
class UsrpSettings:
    args: dict[str, str]
    subdev: str | None
    frequency: float
    lo_offset: float
    sample_rate: float
    tx_gain_db: float
    rx_gain_db: float
    tx_antenna: str
    rx_antenna: str
    clock_source: str
    time_source: str
    lead_pad_samples: int
    tail_pad_samples: int
    continuous_tx: bool
    xcvr_mode: str | None
    timeout_seconds: float
    frame_samples: int
    slot_samples: int  # The shortest.
    lead_slots: int
    lead_frames: int  # The same, rounded up.

    @classmethod
    def of(cls, config: Config, name: str) -> Self:
        """Raises UsageError."""
        radio, rate = config.radio_of(name), config.sample_rate
        if radio.frequency is None:
            raise UsageError(
                "radio.frequency is not set, and a USRP has no default: choose one on which you "
                "may transmit (the paper's 1.9 GHz is licensed spectrum)"
            )
        layout = Layout(config)
        settings = cls(
            args=_device_args(radio.args or "", name, rate),
            subdev=radio.subdev,
            frequency=radio.frequency,
            lo_offset=radio.lo_offset or 0.0,
            sample_rate=rate,
            tx_gain_db=radio.tx_gain_db or 0.0,
            rx_gain_db=radio.rx_gain_db or 0.0,
            tx_antenna=radio.tx_antenna or "TX/RX",
            rx_antenna=radio.rx_antenna or "TX/RX",
            clock_source=radio.clock_source or "internal",
            time_source=radio.time_source or "none",
            lead_pad_samples=_samples(radio.lead_pad_us, 10.0, rate),
            tail_pad_samples=_samples(radio.tail_pad_us, 20.0, rate),
            continuous_tx=bool(radio.continuous_tx),
            xcvr_mode=radio.xcvr_mode,
            timeout_seconds=radio.timeout_seconds or 10.0,
            frame_samples=config.frame_samples,
            slot_samples=layout.timing(layout.most_repeats, 0, 0).slot_samples,
            lead_slots=layout.lead_slots,
            lead_frames=-(-layout.lead_slots // layout.slots),
        )
        settings._check_pads(layout.guard)
        settings._check_combinations()
        return settings

    @property
    def args_text(self) -> str:
        return ",".join(f"{key}={value}" for key, value in self.args.items())

    @property
    def analog_band_hz(self) -> float:
        """The band around the LO that holds the signal."""
        return OCCUPIED_BAND * self.sample_rate + 2 * abs(self.lo_offset)

    def usb_buffer_samples(self, key: str) -> int:
        """What a B2xx's `num_recv_frames` or `num_send_frames` transfers hold."""
        text = self.args.get(key, "")
        transfers = int(text) if text.isdecimal() else 0
        return (transfers or _DEFAULT_USB_TRANSFERS) * USB_TRANSFER_SAMPLES

    def _check_pads(self, guard_samples: int) -> None:
        """A node's own bursts can be as little as one guard apart."""
        needed = self.lead_pad_samples + self.tail_pad_samples + _ROUNDING_SAMPLES
        if needed > guard_samples:
            raise UsageError(
                "radio.lead_pad_us and radio.tail_pad_us don't fit between two bursts: shorten "
                f"them, or raise cell.guard_us to {math.ceil(needed / self.sample_rate * 1e6)}"
            )

    def _check_combinations(self) -> None:
        half_band_hz = OCCUPIED_BAND * self.sample_rate / 2
        if 0 < abs(self.lo_offset) <= half_band_hz:
            raise UsageError(
                "radio.lo_offset puts the LO's leakage among the data tones: make it 0, or more "
                f"than {half_band_hz:.10g} Hz"
            )
        if self.time_source != "none" and self.clock_source == "internal":
            raise UsageError("radio.time_source needs radio.clock_source too, or the time drifts")
        if self.continuous_tx and self.rx_antenna == self.tx_antenna:
            raise UsageError('radio.continuous_tx needs two antennas: set radio.rx_antenna = "RX2"')
        if self.continuous_tx and self.lead_slots < 2:
            raise UsageError("radio.continuous_tx needs a cell.lead_slots of 2 or more")


def _samples(microseconds: float | None, default: float, sample_rate: float) -> int:
    return round((default if microseconds is None else microseconds) * 1e-6 * sample_rate)


def _device_args(text: str, name: str, sample_rate: float) -> dict[str, str]:
    pairs = (part.partition("=") for part in text.split(",") if part.strip())
    args = {key.strip(): value.strip() for key, _, value in pairs}
    keys = ("serial",) if args.get("type") in _USB_TYPES else ("addr", "resource")
    # With less, UHD broadcasts on every interface and takes whichever radio answers first.
    if not (args.get("type") and any(args.get(key) for key in keys)):
        raise UsageError(
            f'radio.args of {name} must name one device, as "type=b200,serial=31A0B2C" or '
            '"type=x300,addr=192.168.10.2"; `uhd_find_devices` lists them'
        )
    if misplaced := [key for key in args if key in _SOURCE_ARGS]:
        raise UsageError(
            f"radio.args: UHD may ignore {misplaced[0]}; set radio.clock_source and "
            "radio.time_source instead"
        )
    if args["type"] == "b200":
        # Left to itself, a B2xx changes its clock as streams are made, and with that its time.
        ratio = 2 ** math.floor(math.log2(_B200_MAX_CLOCK_HZ / sample_rate))
        args.setdefault("master_clock_rate", f"{ratio * sample_rate:.12g}")
    try:
        float(args.get("master_clock_rate", 0))
    except ValueError:
        raise UsageError("radio.args: master_clock_rate must be a number of hertz") from None
    return args
