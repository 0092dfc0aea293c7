"""`pncb sweep`: steps a running cell through pairs of SNRs, and counts what each stage decodes."""

import argparse
import json
import sys
from contextlib import ExitStack
from importlib.metadata import version
from pathlib import Path

from common.config.convert import suggest
from common.config.load import add_config_arguments, load_config, set_key, to_tables
from common.config.schema import Config
from common.errors import RunError, UsageError
from common.fec.mcs import parse_mcs
from pncb.ctl.words import COLLIDING_MCS_IN_WORDS
from pncb.interrupts import interruptible
from pncb.results.figures import saved_figure
from pncb.results.folder import RunFolder
from pncb.results.rows import Row, write_csv
from pncb.results.settings import CLIENT, name_unused, unused_overrides
from pncb.study import pairs
from pncb.sweep.point import UnreachedError, measure
from pncb.sweep.rig import SweepRig, forced_settings
from pncb.text import counted

FORMAT_VERSION = 1
_FILES = ("sweep.png", "sweep.pdf", "sweep.csv", "sweep.json")
_LOWEST_DB, _HIGHEST_DB = -20, 80
#: In air time.
_DRAIN_SECONDS = 10.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_arguments(parser)
    parser.add_argument(
        "--pair",
        type=float,
        nargs=2,
        action="append",
        metavar=("UE_DB", "BS_DB"),
        help=f"the two SNRs at the relay, from {_LOWEST_DB} to {_HIGHEST_DB}; repeatable; "
        "default: the paper's ten pairs",
    )
    parser.add_argument(
        "--blocks",
        type=int,
        default=1000,
        metavar="N",
        help="to count at each pair; default: %(default)s",
    )
    parser.add_argument(
        "--mcs", default="bpsk-1/3", help=f"{COLLIDING_MCS_IN_WORDS}; default: %(default)s"
    )
    parser.add_argument("--ue", metavar="NAME", help="a [[ue]] of the cell; default: the first")
    parser.add_argument(
        "--relay",
        metavar="NAME",
        help="a [[relay]] of the cell; default: the one that the UE is using, or else hears best",
    )
    parser.add_argument(
        "--own-traffic", action="store_true", help="send nothing: you keep both ends busy"
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("out/sweep"),
        metavar="DIR",
        help="for the table and the figure; default: %(default)s",
    )
    parser.add_argument("--key", metavar="NAME", help="which key of control.allow to use over TCP")
    parser.add_argument("--json", action="store_true", help="print the results as one JSON object")


def run(args: argparse.Namespace) -> int:
    config = load_config(args.config, args.set)
    _check(args, config)
    name_unused("sweep", unused := unused_overrides(args.set, CLIENT))
    record: Row = {"version": FORMAT_VERSION, "pairs": [], "unreached": [], "unused": unused}
    with interruptible(), RunFolder(args.out) as folder, ExitStack() as stack:
        stack.callback(_write, args, config, record)
        rig = stack.enter_context(SweepRig(config, key=args.key))
        ue = args.ue or config.ue[0].name
        relay = args.relay or _relay_in_use(rig, ue)
        if not args.own_traffic:
            stack.enter_context(rig.saturated(ue))
        stack.enter_context(rig.hold(ue, relay, parse_mcs(args.mcs).name))
        record |= {"ue": ue, "relay": relay}
        folder.claim(_FILES)
        folder.commit()
        for pair in args.pair or pairs.PAPER_PAIRS:
            _visit(rig, pair, args.blocks, record)
    return 1 if record["unreached"] else 0


def _check(args: argparse.Namespace, config: Config) -> None:
    if not (config.relay and config.ue):
        raise UsageError(f"{args.config} needs at least one [[relay]] and one [[ue]]")
    for role, given, nodes in (("ue", args.ue, config.ue), ("relay", args.relay, config.relay)):
        if given not in (None, *(names := [node.name for node in nodes])):
            raise UsageError(f"--{role}: the cell has no {given!r}; {suggest(given, names)}")
    if args.blocks < 1:
        raise UsageError(f"--blocks must be at least 1, not {args.blocks}")
    if not all(_LOWEST_DB <= snr_db <= _HIGHEST_DB for pair in args.pair or () for snr_db in pair):
        raise UsageError(f"--pair takes SNRs from {_LOWEST_DB} to {_HIGHEST_DB} dB")
    parse_mcs(args.mcs, colliding=True)


def _relay_in_use(rig: SweepRig, ue: str) -> str:
    """A UE that is served directly has none, and takes the one that it hears best."""
    if relay := rig.status()["plans"].get(ue, {}).get("relay"):
        return str(relay)
    snrs_db = rig.status(ue)["snr_db"]
    if heard := [relay.name for relay in rig.config.relay if relay.name in snrs_db]:
        return max(heard, key=snrs_db.get)
    raise RunError(f"{ue} hears no relay yet: see what it hears with `pncb ctl watch`")


def _visit(rig: SweepRig, pair: tuple[float, float], blocks: int, record: Row) -> None:
    ue_db, basestation_db = pair
    try:
        row = measure(rig, ue_db, basestation_db, blocks)
    except UnreachedError as error:
        note = f"not reached: {error}"
        missed = {"ue_snr_db": ue_db, "basestation_snr_db": basestation_db, "reason": str(error)}
        record["unreached"].append(missed)
    else:
        shares = (f"{label} {row[stage]:.1%}" for stage, label in pairs.STAGE_LABELS.items())
        note = (
            f"{counted(row['blocks'], 'block')} of {row['block_bytes']} bytes; {', '.join(shares)}"
        )
        record["pairs"].append(row)
    print(f"({ue_db:g}, {basestation_db:g}) dB: {note}", file=sys.stderr)


def _settings_known(config: Config, mcs: str, record: Row) -> Row:
    """The cell file's, under what the sweep forces. `--set` cannot change a running cell, so a
    setting that it gave is unknown, and is left out."""
    tables = to_tables(config)
    forced = forced_settings(record["ue"], record["relay"], parse_mcs(mcs).name)
    for key, value in (dict.fromkeys(record["unused"]) | forced).items():
        set_key(tables, key, value)
    return tables


def _write(args: argparse.Namespace, config: Config, record: Row) -> None:
    """Also after a failure or Ctrl-C, with the pairs that were done."""
    rows, paths = record["pairs"], []
    if rows:
        paths = [args.out / name for name in _FILES]
        png, pdf, sheet, provenance = paths
        write_csv(sheet, rows)
        known = _settings_known(config, args.mcs, record)
        settings = {"software": {"pncb": version("pncb")}, "config": known}
        provenance.write_text(json.dumps(record | settings, indent=2) + "\n")
        with saved_figure(png, pdf) as figure:
            pairs.draw_bars(axes := figure.subplots(), rows)
            title = "{mcs}, {code} code, blocks of {block_bytes} bytes, at {relay}".format(
                relay=record["relay"], **rows[0]
            )
            axes.set(title=title, ylabel="Share of blocks recovered")
            figure.legend(loc="outside upper center", ncols=3)
    if args.json:
        print(json.dumps(record | {"files": [str(path) for path in paths]}))
    elif paths:
        print(*paths, sep="\n")
