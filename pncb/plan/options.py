"""The radio parameters of `pncb plan` and `pncb study`, from the command line."""

import argparse
from collections.abc import Sequence

from basestation.rates import Powers
from common.config.load import add_config_arguments, load_config
from common.config.schema import Config, RelaySettings, UeSettings
from common.errors import UsageError
from pncb.plan.planner import STAND_IN_OUTAGE_DB, Network

_RELAY, _UE = RelaySettings(name="relay"), UeSettings(name="ue")
PAPER_POWERS = Powers(Config().basestation.power_dbm, _RELAY.power_dbm, _UE.power_dbm)


def add_network_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_arguments(parser, required=False)
    for role in ("relay", "ue"):
        parser.add_argument(
            f"--{role}-power-dbm",
            type=float,
            metavar="DBM",
            help=f"default: that of each [[{role}]] in the cell file, or else the paper's",
        )


def load_network(args: argparse.Namespace) -> tuple[Config, Network]:
    config = load_config(args.config, args.set)
    powers = Powers(
        config.basestation.power_dbm,
        _power_dbm("relay", args.relay_power_dbm, config.relay or [_RELAY]),
        _power_dbm("ue", args.ue_power_dbm, config.ue or [_UE]),
    )
    if config.cell.outage_snr_db == "auto":
        return config, Network(config.model, powers, STAND_IN_OUTAGE_DB, outage_stands_in=True)
    return config, Network(config.model, powers, config.cell.outage_snr_db)


def network_settings(args: argparse.Namespace) -> list[str]:
    """Those behind the network's mean SNRs. A flag takes the place of the nodes' powers."""
    roles = [role for role in ("relay", "ue") if getattr(args, f"{role}_power_dbm") is None]
    return ["model.*", "basestation.power_dbm", *(f"{role}.*.power_dbm" for role in roles)]


def _power_dbm(
    role: str, given: float | None, nodes: Sequence[RelaySettings | UeSettings]
) -> float:
    if given is None:
        if len({node.power_dbm for node in nodes}) > 1:
            raise UsageError(f"the [[{role}]] powers differ; choose one with --{role}-power-dbm")
        return nodes[0].power_dbm
    if not -200 <= given <= 200:
        raise UsageError(f"--{role}-power-dbm must be from -200 to 200, not {given:g}")
    return given
