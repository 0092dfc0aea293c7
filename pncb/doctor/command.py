"""`pncb doctor`: runs each check, and says how to cure what fails."""

import argparse
import json
import sys
from collections.abc import Iterator

from common.apps.addresses import tuns
from common.config.convert import suggest
from common.config.load import add_config_arguments, load_config
from common.config.schema import Config
from common.errors import UsageError
from common.radio.usrp.settings import UsrpSettings
from pncb.doctor import host
from pncb.doctor.device import check_device
from pncb.doctor.finding import Finding, describe, fault
from pncb.doctor.peers import check_network
from pncb.results.settings import CARRIER, CLIENT, FRAME_LAYOUT, name_unused, unused_overrides

_USED = (*CLIENT, *CARRIER, *FRAME_LAYOUT, "*radio.*", "*.priority", "*.tun.*")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_arguments(parser, required=False)
    parser.add_argument(
        "--name", help="the node that this host runs; its USRP then surveys the band"
    )
    parser.add_argument(
        "--loopback",
        action="store_true",
        help="instead of surveying the band, transmit a few bursts to measure the pipeline delay "
        "and the transmitter's settling, with TX/RX cabled to RX2 through 35 dB or more",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    config, name = load_config(args.config, args.set), args.name
    if name is not None and name not in config.nodes:
        raise UsageError(f"the cell has no node {name!r}; {suggest(name, config.nodes)}")
    if args.loopback and not (name and config.radio_of(name).driver == "uhd"):
        raise UsageError('--loopback needs the --name of a node whose radio.driver is "uhd"')
    name_unused("doctor", unused_overrides(args.set, _USED))
    findings = []
    for finding in _examine(config, name, args.loopback):
        findings.append(finding)
        print(describe(finding), file=sys.stderr if args.json else sys.stdout, flush=True)
    ok = all(finding.status != "failed" for finding in findings)
    if args.json:
        print(json.dumps({"ok": ok, "checks": [finding._asdict() for finding in findings]}))
    return 0 if ok else 1


def _examine(config: Config, name: str | None, loopback: bool) -> Iterator[Finding]:
    usrps = [node for node in config.nodes if config.radio_of(node).driver == "uhd"]
    yield host.check_kernels()
    yield (binding := host.check_uhd(matters=name in usrps if name else bool(usrps)))
    settings = None
    if name in usrps:
        try:
            settings = UsrpSettings.of(config, name)
        except UsageError as error:
            yield fault("device", str(error), "change the cell file")
    elif usrps and not name:
        yield fault("device", "not tried", "name this host's node with --name", matters=False)
    if settings and binding.status == "ok":
        yield from check_device(settings, config.cell.max_pipeline_samples, loopback)
    yield host.check_priority(config.nodes[name].priority if name else 0)
    yield host.check_buffers(settings)
    yield host.check_tun(matters=name in tuns(config))
    yield from check_network(config, name)
