"""Setting up a TUN device. It lasts as long as its descriptor, so a killed daemon leaves none."""

import ctypes
import errno
import fcntl
import os
import struct
import sys
from concurrent.futures import ThreadPoolExecutor
from ipaddress import ip_address
from typing import Any

from common.apps.addresses import Interface
from common.errors import UsageError

_CLONE_DEVICE = "/dev/net/tun"
_NAMESPACES = "/var/run/netns"
_CLONE_NEWNET = 0x40000000
_TUNSETIFF = 0x400454CA
_IFF_TUN_NO_PI = 0x1001
_IFREQ = struct.Struct("16sH22x")


def open_tun(own: list[Interface], others: list[Interface], netns: str | None) -> tuple[int, str]:
    """A non-blocking descriptor and the device's name, with routes to the `others`."""
    if sys.platform != "linux":
        raise UsageError("tun needs Linux")
    # A network namespace is a property of a thread, so the daemon's others stay where they are.
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(_set_up, own, others, netns).result()


def _set_up(own: list[Interface], others: list[Interface], netns: str | None) -> tuple[int, str]:
    from pyroute2 import IPRoute, NetlinkError

    if netns is not None:
        _enter(netns)
    descriptor, device = _create()
    try:
        with IPRoute() as netlink:
            if netns is not None:
                netlink.link("set", index=netlink.link_lookup(ifname="lo")[0], state="up")
            _refuse_short_cuts(netlink, others)
            _configure(netlink, netlink.link_lookup(ifname=device)[0], own, others)
    except NetlinkError as error:
        os.close(descriptor)
        addresses = ", ".join(map(str, own))
        hint = " (is IPv6 disabled?)" if error.code in (errno.EACCES, errno.EOPNOTSUPP) else ""
        raise UsageError(
            f"tun: cannot give {device} {addresses}: {os.strerror(error.code)}{hint}"
        ) from None
    except BaseException:
        os.close(descriptor)
        raise
    return descriptor, device


def _enter(name: str) -> None:
    from pyroute2 import netns

    try:
        os.makedirs(_NAMESPACES, exist_ok=True)
        lock = os.open(_NAMESPACES, os.O_RDONLY)
        try:
            # As `ip netns` does: two first users at once would mount over each other.
            fcntl.flock(lock, fcntl.LOCK_EX)
            if name in netns.listnetns():
                netns.setns(name, flags=0)
            else:
                # pyroute2 would make it in a fork, which can deadlock beside other threads.
                _leave_network()
                netns.attach(name, "thread-self")
        finally:
            os.close(lock)
    except OSError as error:
        raise UsageError(
            f"tun.netns: cannot enter the network namespace {name}, which takes root or "
            f"CAP_SYS_ADMIN: {error.strerror or error}"
        ) from None


def _leave_network() -> None:
    """Move this thread to a new namespace. os.unshare needs Python 3.12."""
    if ctypes.CDLL(None, use_errno=True).unshare(_CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def _create() -> tuple[int, str]:
    try:
        descriptor = os.open(_CLONE_DEVICE, os.O_RDWR | os.O_NONBLOCK)
    except PermissionError as error:
        raise UsageError(
            f"tun: cannot open {_CLONE_DEVICE}: {error.strerror}; a device takes root or "
            "CAP_NET_ADMIN, and the right to read and write that file"
        ) from None
    except OSError as error:
        raise UsageError(
            f"tun: cannot open {_CLONE_DEVICE}: {error.strerror}; it needs the tun module "
            "(`modprobe tun`) and, in a container or a service, access to that device"
        ) from None
    try:
        answer = fcntl.ioctl(descriptor, _TUNSETIFF, _IFREQ.pack(b"pncb%d", _IFF_TUN_NO_PI))
    except OSError as error:
        os.close(descriptor)
        raise UsageError(
            f"tun: cannot create a device, which takes root or CAP_NET_ADMIN: {error.strerror}"
        ) from None
    return descriptor, _IFREQ.unpack(answer)[0].rstrip(b"\0").decode()


def _refuse_short_cuts(netlink: Any, others: list[Interface]) -> None:
    local = {ip_address(entry.get_attr("IFA_ADDRESS")) for entry in netlink.get_addr()}
    for other in others:
        if other.ip in local:
            raise UsageError(
                f"tun: another node's address, {other.ip}, is local here, so its packets would "
                "never cross the air: give each node on this host its own tun.netns"
            )


def _configure(netlink: Any, index: int, own: list[Interface], others: list[Interface]) -> None:
    netlink.link("set", index=index, state="up")
    for interface in own:
        prefix = interface.network.prefixlen
        netlink.addr("add", index=index, address=str(interface.ip), prefixlen=prefix)
    versions = {interface.version for interface in own}
    for other in others:
        if other.version in versions and not any(other.ip in mine.network for mine in own):
            netlink.route("add", dst=f"{other.ip}/{other.max_prefixlen}", oif=index)
