"""What particular motherboards and daughterboards need, judged by the names that they report."""

from typing import Any

from common.errors import UsageError
from common.radio.usrp.settings import UsrpSettings

_X3X0 = ("X300", "X310", "NI-2974")
#: An X3x0's is at the radio's stream endpoint, in words of two samples (x300_rfnoc_image_core.yml
#: and x310_rfnoc_image_core.yml). An N2x0 has 1 MiB of SRAM (usrp2_impl.hpp).
_BUFFER_SAMPLES = {"X300": 65_536, "X310": 131_072, "NI-2974": 131_072}
_BUFFER_SAMPLES |= dict.fromkeys(("N200", "N210", "USRP2"), 262_144)
#: Packet headers take room too, and a device reports what it has sent only in eighths.
_USABLE_BUFFER = 0.8
#: UHD's manual asks this of a UBX in an X3x0, below 1 GHz (dboards.dox).
_UBX_CLOCK_HZ, _UBX_CLOCK_BELOW_HZ = 20e6, 1e9


def transmit_buffer_samples(device: Any, settings: UsrpSettings) -> int | None:
    """How many samples can wait for their time before `send` blocks. None if that isn't known."""
    for model, samples in _BUFFER_SAMPLES.items():
        if device.get_mboard_name().startswith(model):
            return int(_USABLE_BUFFER * samples)
    if settings.args["type"] == "b200":
        return int(_USABLE_BUFFER * settings.usb_buffer_samples("num_send_frames"))
    return None


def missing_args(device: Any, settings: UsrpSettings) -> dict[str, str]:
    """Device arguments that this hardware turns out to need. They count only as it is opened."""
    board = _front_end_property(device, settings, "name")
    if (
        "dboard_clock_rate" not in settings.args
        and device.get_mboard_name().startswith(_X3X0)
        and board is not None
        and board.get().startswith("UBX")
        and settings.frequency < _UBX_CLOCK_BELOW_HZ
        and device.get_master_clock_rate() % _UBX_CLOCK_HZ == 0
    ):
        return {"dboard_clock_rate": f"{_UBX_CLOCK_HZ:.0f}"}
    return {}


def set_transceiver_mode(device: Any, settings: UsrpSettings) -> None:
    if settings.xcvr_mode is None:
        return
    mode = _front_end_property(device, settings, "xcvr_mode/value")
    if mode is None:
        raise UsageError(
            f"radio.xcvr_mode: this front end ({device.get_rx_subdev_name(0)}) has no such mode; "
            "a UBX has"
        )
    mode.set(settings.xcvr_mode.upper())


def compensate_temperature(device: Any, settings: UsrpSettings) -> None:
    """UHD's cure for a UBX that reports no lock. It acts on the next tuning, which it slows."""
    if (mode := _front_end_property(device, settings, "temp_comp_mode/value")) is not None:
        mode.set("enabled")


def opening_advice(settings: UsrpSettings) -> str:
    address = settings.args.get("addr")
    if address is None:
        return (
            "check its cable, its images (`uhd_images_downloader`) and permissions, and that no "
            "other program has it"
        )
    return (
        f"check its cable, that this host has an address on the subnet of {address}, that its FPGA "
        "image matches this UHD (`uhd_image_loader`), and that no other program has it"
    )


def _front_end_property(device: Any, settings: UsrpSettings, name: str) -> Any:
    """A text in UHD's property tree, or None. A UBX's receive side holds the modes of both."""
    spec = settings.subdev or device.get_rx_subdev_spec(0).to_string()
    slot, _, front_end = spec.strip().partition(" ")[0].partition(":")
    tree = device.get_tree()
    # An X3x0 keeps a daughterboard under its radio block, and older devices under its slot.
    for board in (f"/blocks/0/Radio#{int(slot == 'B')}/dboard", f"/mboards/0/dboards/{slot}"):
        if tree.exists(path := f"{board}/rx_frontends/{front_end or 0}/{name}"):
            return tree.access_str(path)
    return None
