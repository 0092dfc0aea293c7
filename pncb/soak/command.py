"""`pncb soak`: does the cell deliver only what was sent, come back, and stay the same size?"""

import argparse
import json
import math
import signal
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from rich.console import Console

from common.config.changes import edited
from common.config.load import add_config_arguments, load_config
from common.config.schema import AIR, BASESTATION, Config
from common.errors import RunError, UsageError
from pncb.demo.folder import SOAK_FILE, starting_cell
from pncb.demo.local_cell import LocalCell
from pncb.keygen import make_pair
from pncb.plan.geography import warn_of_close_nodes
from pncb.results.folder import RunFolder
from pncb.results.settings import name_unused, running_cell, unused_overrides
from pncb.soak import coverage, verdict
from pncb.soak.rig import SoakRig
from pncb.soak.run import Soak

DEFAULT_CELL = Path(__file__).with_name("cell.toml")
_FORMAT_VERSION = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_arguments(parser, required=False)
    parser.add_argument(
        "--seconds", type=float, default=300, metavar="S", help="of air time; default: %(default)s"
    )
    parser.add_argument(
        "--faults",
        type=int,
        default=40,
        metavar="N",
        help="how many, evenly spaced; default: %(default)s",
    )
    parser.add_argument("--seed", type=int, default=1, help="for the faults; default: %(default)s")
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("out/soak"),
        metavar="DIR",
        help="for the logs and soak.json; default: %(default)s",
    )
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")


def run(args: argparse.Namespace) -> int:
    config = _configure(args)
    console = Console(file=sys.stderr if args.json else sys.stdout, markup=False, highlight=False)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    settings = _settings(config)
    console.print(*(f"{key}={value}" for key, value in settings.items()), sep=", ")
    console.print(f"The logs and the result go to {args.out}")
    with RunFolder(args.out) as folder:
        with ExitStack() as stack:
            config = stack.enter_context(_with_keys(config, args))
            with starting_cell(folder, config):
                cell = stack.enter_context(LocalCell(config, args.out))
            rig = stack.enter_context(closing(SoakRig(cell)))
            result = {"version": _FORMAT_VERSION, "cell": settings, **_soak(rig, args, console)}
        (args.out / SOAK_FILE).write_text(json.dumps(result, indent=1))
    verdict.show(console, result)
    if args.json:
        print(json.dumps(result))
    if result["failures"]:
        raise RunError("; ".join(result["failures"]))
    return 0


def _configure(args: argparse.Namespace) -> Config:
    if not 0 < args.seconds < math.inf or args.faults < 0:
        raise UsageError("--seconds must be above zero, and --faults not below")
    config = load_config(args.config or DEFAULT_CELL, args.set)
    if not (config.relay and config.ue and all(node.position for node in config.nodes.values())):
        raise UsageError("a soak needs a [[relay]] and a [[ue]], and a position for each")
    if config.basestation.address or any(config.radio_of(n).driver == "uhd" for n in config.nodes):
        raise UsageError("a soak needs the virtual air, and a base station without an address")
    name_unused("soak", unused_overrides(args.set, [*running_cell(config), "!traffic"]))
    warn_of_close_nodes(config)
    return config


@contextmanager
def _with_keys(config: Config, args: argparse.Namespace) -> Iterator[Config]:
    """The default cell gets keys that last for one run. A user's cell has its own, or none."""
    if args.config or config.control.keys_dir:
        yield config
        return
    with tempfile.TemporaryDirectory(prefix="pncb-keys-") as folder:
        for name in config.nodes:
            make_pair(Path(folder), name)
        yield edited(config, {"control.keys_dir": folder})


def _settings(config: Config) -> dict[str, Any]:
    return {
        "relays": len(config.relay),
        "ues": len(config.ue),
        "sample_rate": config.sample_rate,
        "frame_ms": config.cell.frame_ms,
        "first_mcs": config.cell.mcs,
        "code": config.cell.code,
        "clock": config.air.clock,
        "fading": config.air.fading,
        "radios": config.air.radios,
    }


def _soak(rig: SoakRig, args: argparse.Namespace, console: Console) -> dict[str, Any]:
    soak, began, cut_short = Soak(rig, args.seed), time.monotonic(), []
    is_encrypted = rig.status(BASESTATION)["encrypted"]
    try:
        for done in soak.run(args.seconds, args.faults):
            fault = f"{done.kind} {done.process or ''}"
            console.print(
                f"{done.at_seconds:7.1f} s  {fault:20} {' '.join(done.strategies):11} "
                f"{' '.join(done.codes):13} {'hidden' if done.hidden else '':6} "
                f"back in {done.air_seconds:.2f} s"
            )
    except (RunError, KeyboardInterrupt) as error:
        last = f" after {soak.fault.kind} {soak.fault.process or ''}" if soak.fault else ""
        cut_short.append(f"{str(error) or 'interrupted'}{last}".rstrip())
    counts, memory = verdict.totals(list(rig.streams.values())), verdict.memory(soak.lives)
    measured = {life["name"] for life in memory}
    covered = coverage.covered(rig.cell.config, is_encrypted, soak.recoveries)
    return {
        "seed": args.seed,
        "air_seconds": round(soak.air_seconds, 2),
        "wall_seconds": round(time.monotonic() - began, 2),
        **counts,
        "faults": [recovery._asdict() for recovery in soak.recoveries],
        "slowest_recovery_seconds": max(
            (done.air_seconds for done in soak.recoveries if done.kind != "kill"), default=None
        ),
        "covered": covered,
        "not_covered": coverage.not_covered(covered),
        "soft_buffer_bytes": soak.soft_buffer_bytes,
        "memory": memory,
        "memory_not_measured": [n for n in (AIR, *rig.cell.config.nodes) if n not in measured],
        "failures": cut_short + verdict.failures(counts, soak.lives, soak.soft_buffer_bytes),
    }
