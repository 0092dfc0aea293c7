"""`pncb demo --ip`: a TUN device at each end, each in a network namespace of its own."""

import ipaddress
from typing import Any

from common.config.changes import edited
from common.config.schema import BASESTATION, Config, TunSettings
from common.notices import warn


def with_tuns(config: Config) -> Config:
    """On the real-time clock, and with addresses of our choosing unless the cell has its own."""
    if config.air.clock != "realtime":
        warn(f'--ip runs in real time, so air.clock is "realtime" and not "{config.air.clock}"')
    values: dict[str, Any] = {"air.clock": "realtime"}
    if config.basestation.tun is None:
        tables = {BASESTATION: BASESTATION} | {ue.name: f"ue.{ue.name}" for ue in config.ue}
        for host, (name, table) in enumerate(tables.items(), 1):
            addresses = [f"10.45.0.{host}/24", f"fd45::{host}/64"]
            values[f"{table}.tun"] = {"address": addresses, "netns": f"pncb-{name}"[:32]}
    return edited(config, values)


def things_to_try(config: Config) -> list[str]:
    tun, ues = config.basestation.tun, [ue.tun for ue in config.ue if ue.tun]
    if tun is None or not ues:
        return []
    addresses = (tun.address,) if isinstance(tun.address, str) else tun.address
    hosts = [ipaddress.ip_interface(address).ip for address in addresses]
    return [
        *(f"{_inside(ue)}ping {host}" for ue in ues for host in hosts),
        f"{_inside(tun)}iperf3 --server --one-off --daemon",
        f"{_inside(ues[0])}iperf3 --bidir --client {hosts[0]}",
    ]


def _inside(tun: TunSettings) -> str:
    return f"sudo ip netns exec {tun.netns} " if tun.netns else ""
