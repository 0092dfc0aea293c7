"""The IP addresses in the cell file."""

from ipaddress import IPv4Interface, IPv6Interface, ip_interface

from common.config.schema import BASESTATION, Config, TunSettings
from common.errors import UsageError

Interface = IPv4Interface | IPv6Interface


def tuns(config: Config) -> dict[str, TunSettings]:
    """The nodes that have a `tun`, by name."""
    every = {BASESTATION: config.basestation.tun} | {ue.name: ue.tun for ue in config.ue}
    return {name: tun for name, tun in every.items() if tun is not None}


def interfaces(name: str, tun: TunSettings) -> list[Interface]:
    texts = (tun.address,) if isinstance(tun.address, str) else tun.address
    if not texts:
        raise UsageError(f"{name}: tun.address is empty")
    return [_parse(name, text) for text in texts]


def check_addresses(config: Config) -> None:
    """Raise UsageError for an address that is malformed, is not a host's, or is given twice."""
    owners: dict[bytes, str] = {}
    for name, tun in tuns(config).items():
        for interface in interfaces(name, tun):
            if (owner := owners.get(interface.packed)) is not None:
                raise UsageError(f"{name}: tun.address {interface.ip} already belongs to {owner}")
            owners[interface.packed] = name


def _parse(name: str, text: str) -> Interface:
    try:
        interface = ip_interface(text.strip())
    except ValueError:
        raise UsageError(
            f"{name}: tun.address {text!r} is not an address such as 10.45.0.1/24 or fd45::1/64"
        ) from None
    ip, network = interface.ip, interface.network
    reserved = ip.version == 4 and network.prefixlen < 31
    if (
        ip.is_multicast
        or ip.is_unspecified
        or ip.is_loopback
        or "%" in text
        or (reserved and ip in (network.network_address, network.broadcast_address))
    ):
        raise UsageError(f"{name}: tun.address {text} cannot be the address of a host")
    return interface
