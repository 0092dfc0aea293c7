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
#: UHD asks for 20 ms at the rate of gigabit Ethernet.
_MIN_SOCKET_BYTES = 2_500_000
_ADVISED_SOCKET_BYTES = 1 << 25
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
    needed = max(_MIN_SOCKET_BYTES, samples * _WIRE_BYTES_PER_SAMPLE)
    advised = max(needed, _ADVISED_SOCKET_BYTES)
    remedy = f"sysctl -w net.core.rmem_max={advised} net.core.wmem_max={advised}"
    try:
        limit = min(int((NET_SETTINGS / name).read_text()) for name in ("rmem_max", "wmem_max"))
    except OSError:
        return fault("buffers", "the limits cannot be read from here", remedy, matters=False)
    if limit < needed:
        detail = f"a socket may buffer {limit} bytes, and a USRP on Ethernet needs {needed}"
        return fault("buffers", detail, remedy, matters=settings is not None)
    return Finding("buffers", "ok", f"a socket may buffer {limit} bytes")


def _check_usb_buffers(settings: UsrpSettings, needed: int) -> Finding:
    keys = ("num_recv_frames", "num_send_frames")
    transfers = min(map(settings.usb_buffer_samples, keys)) // USB_TRANSFER_SAMPLES
    if transfers < needed:
        args = ",".join(f"{key}={max(needed, 256)}" for key in keys)
        detail = f"{transfers} USB transfers each way, and these frames need {needed}"
        return fault("buffers", detail, f"add {args} to radio.args")
    return Finding("buffers", "ok", f"{transfers} USB transfers each way")
