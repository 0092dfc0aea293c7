"""What a node needs of its host, tried as the user who runs the doctor."""

import math
import os
import platform
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from c_kernels.native import AVAILABLE, OVERRIDE, kernels
from common.apps.tun import open_tun
from common.errors import UsageError
from common.fec import decode, encode, rate_match
from common.host.process import raise_priority
from common.radio.usrp.binding import UhdError, load_uhd
from common.radio.usrp.settings import USB_TRANSFER_SAMPLES, UsrpSettings
from pncb.doctor.finding import Finding, fault

NET_SETTINGS = Path("/proc/sys/net/core")
#: UHD asks for 20 ms at the rate of gigabit Ethernet. To send to an N2x0 it asks only for what that
#: can store (usrp2_impl.cpp).
_MIN_SOCKET_BYTES = 2_500_000
_N2X0_SEND_BYTES = 1 << 20
#: The most that UHD asks for: to receive from an N2x0.
_ADVISED_SOCKET_BYTES = 50_000_000
#: Read at every boot, after the distribution's own 50-uhd-usrp2.conf.
_SYSCTL_FILE = "/etc/sysctl.d/90-pncb.conf"
_WIRE_BYTES_PER_SAMPLE = 4


def check_kernels() -> Finding:
    bits = np.random.default_rng(0).integers(0, 2, 400, np.uint8)
    try:
        soft = 1 - 2 * rate_match(encode(bits), 800).astype(np.float32)
    except ValueError as error:
        return fault("kernels", str(error), f"unset {OVERRIDE}")
    soft[::40] *= -1
    if not np.array_equal(decode(soft, len(bits)), bits):
        return fault("kernels", f"{kernels.variant} decodes wrongly", f"set {OVERRIDE}=portable")
    if kernels.variant != AVAILABLE[-1]:
        detail = f"{kernels.variant}, though this processor runs {AVAILABLE[-1]}"
        return fault("kernels", detail, f"unset {OVERRIDE}", matters=False)
    return Finding("kernels", "ok", f"{kernels.variant} on {platform.machine()}")


def check_uhd(matters: bool) -> Finding:
    try:
        folder = Path(load_uhd().__file__).parent
    except UhdError as error:
        return fault("uhd", error.cause, error.REMEDY, matters=matters)
    return Finding("uhd", "ok", f"{folder}, with numpy {np.__version__}")


def check_priority(wanted: int) -> Finding:
    priority = wanted or 1
    with ThreadPoolExecutor(1) as thread:
        refusal = thread.submit(raise_priority, priority).result()
    if refusal is None:
        return Finding("priority", "ok", f"real-time priority {priority} is granted")
    remedy = "run the node as a service, or give this user an rtprio in /etc/security/limits.conf"
    return fault("priority", refusal.partition(":")[0], remedy, matters=bool(wanted))


def check_tun(matters: bool) -> Finding:
    try:
        os.close(open_tun([], [], None)[0])
    except UsageError as error:
        remedy = "run the node as a service or as root, with the tun module loaded"
        return fault("tun", str(error).removeprefix("tun: "), remedy, matters=matters)
    return Finding("tun", "ok", "a device can be made")


def check_buffers(settings: UsrpSettings | None) -> Finding:
    """They must hold the stream while the frame loop works, and the bursts that it queues."""
    samples = (settings.lead_frames + 1) * settings.frame_samples if settings else 0
    if settings and settings.args["type"] == "b200":
        return _check_usb_buffers(settings, math.ceil(samples / USB_TRANSFER_SAMPLES))
    stream_bytes = max(_MIN_SOCKET_BYTES, samples * _WIRE_BYTES_PER_SAMPLE)
    is_n2x0 = settings and settings.args["type"] == "usrp2"
    needs = {"rmem_max": stream_bytes, "wmem_max": _N2X0_SEND_BYTES if is_n2x0 else stream_bytes}
    try:
        limits = {name: int((NET_SETTINGS / name).read_text()) for name in needs}
    except OSError:
        detail = "the limits cannot be read from here"
        return fault("buffers", detail, _raising_limits(needs), matters=False)
    if unmet := {name: needed for name, needed in needs.items() if limits[name] < needed}:
        detail = "; ".join(
            f"{name} is {limits[name]} bytes, and a USRP on Ethernet needs {needed}"
            for name, needed in unmet.items()
        )
        return fault("buffers", detail, _raising_limits(unmet), matters=settings is not None)
    detail = "a socket may buffer {rmem_max} bytes in and {wmem_max} out".format(**limits)
    return Finding("buffers", "ok", detail)


def _raising_limits(needs: dict[str, int]) -> str:
    lines = (f"net.core.{name}={max(size, _ADVISED_SOCKET_BYTES)}" for name, size in needs.items())
    return f"add {' and '.join(lines)} to {_SYSCTL_FILE}, and run `sysctl --system`"


def _check_usb_buffers(settings: UsrpSettings, needed: int) -> Finding:
    keys = ("num_recv_frames", "num_send_frames")
    transfers = min(map(settings.usb_buffer_samples, keys)) // USB_TRANSFER_SAMPLES
    if transfers < needed:
        args = ",".join(f"{key}={max(needed, 256)}" for key in keys)
        detail = f"{transfers} USB transfers each way, and these frames need {needed}"
        return fault("buffers", detail, f"add {args} to radio.args")
    return Finding("buffers", "ok", f"{transfers} USB transfers each way")
