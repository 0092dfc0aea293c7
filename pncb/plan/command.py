"""`pncb plan`: each user's relay, rate and phase fractions, from files of sites."""

import argparse
import json
import sys
from pathlib import Path

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Column, Table

from common.catalog import DEFAULT_SELECTION, SELECTIONS, names_in_words
from common.config.convert import suggest
from common.errors import RunError, UsageError
from pncb.plan.geography import likely_unit, origin
from pncb.plan.headings import DEGREES
from pncb.plan.options import add_network_arguments, load_network, network_settings
from pncb.plan.planner import Network, UserPlan, plan
from pncb.plan.sites import Sites, read_sites
from pncb.results.figures import saved_figure
from pncb.results.settings import name_unused, unused_overrides

FORMAT_VERSION = 1
#: Of a user and a relay. Each has a cost of 8 bytes, of which the assignment makes a few copies.
MAX_PAIRS = 400_000_000
_MAP_SUFFIXES = (".png", ".pdf", ".svg")
_REMEDIES = {
    "degrees": "give the base station's --origin=LAT,LON",
    "kilometres": "head the columns x (km) and y (km)",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    columns = "columns name, x and y from the base station, or name, latitude and longitude"
    parser.add_argument("--relays", type=Path, required=True, metavar="FILE.csv", help=columns)
    parser.add_argument("--users", type=Path, required=True, metavar="FILE.csv", help="likewise")
    parser.add_argument(
        "--origin",
        type=origin,
        metavar="LAT,LON",
        help="the base station, for sites in degrees; write it as --origin=-33.9,18.4",
    )
    parser.add_argument(
        "--method",
        default=DEFAULT_SELECTION,
        help=f"{names_in_words([*SELECTIONS, 'a plug-in'])}; default: %(default)s",
    )
    parser.add_argument("--map", type=Path, metavar="FILE", help="draw the plan as PNG, PDF or SVG")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--encoding", help="of files that aren't Unicode, such as cp1251")
    parser.add_argument(
        "--decimal", choices=".,", metavar="MARK", help="'.' or ',', where 1,234 is ambiguous"
    )
    add_network_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if args.map and args.map.suffix.lower() not in _MAP_SUFFIXES:
        raise UsageError(f"--map {args.map}: the name must end in {', '.join(_MAP_SUFFIXES)}")
    if args.map and not args.map.parent.is_dir():
        raise UsageError(f"--map {args.map}: there is no folder {args.map.parent}")
    _, network = load_network(args)
    if args.method not in SELECTIONS:
        raise UsageError(f"--method cannot be {args.method!r}; {suggest(args.method, SELECTIONS)}")
    relays = read_sites(args.relays, args.encoding, args.decimal, args.origin)
    users = read_sites(args.users, args.encoding, args.decimal, args.origin)
    _warn_of_units({args.relays: relays, args.users: users}, network.model.cell_radius_m)
    unused = unused_overrides(args.set, _used_settings(args))
    if args.origin and DEGREES not in (relays.unit, users.unit):
        unused.append("--origin")
    name_unused("plan", unused)
    plans = _plan_within_limits(network, args.method, users, relays)
    if args.json:
        summary = {"version": FORMAT_VERSION, "method": args.method}
        rows = [user._asdict() for user in plans]
        print(json.dumps(summary | {"boundary_m": network.boundary_m, "users": rows}))
    else:
        _print_table(network, plans)
    _print_cautions(network, users, plans)
    if args.map:
        from pncb.plan.map import draw_map  # Matplotlib takes longer to load than most plans.

        with saved_figure(args.map) as figure:
            draw_map(figure, network, users, relays, plans)
    return 0


def _plan_within_limits(
    network: Network, method: str, users: Sites, relays: Sites
) -> list[UserPlan]:
    sites = f"{len(users.names):,} users and {len(relays.names):,} relays"
    if len(users.names) * len(relays.names) > MAX_PAIRS:
        raise UsageError(
            f"{sites} make more than {MAX_PAIRS:,} pairs, which is the limit: plan each area apart"
        )
    try:
        return plan(network, method, users, relays)
    except MemoryError:
        raise RunError(
            f"this host has too little memory for {sites}: plan each area apart"
        ) from None


def _used_settings(args: argparse.Namespace) -> list[str]:
    ignores_outage = args.method in ("gradient", "best")
    return network_settings(args) + ["cell.plugins"] + ["cell.outage_snr_db"] * (not ignores_outage)


def _warn_of_units(files: dict[Path, Sites], cell_radius_m: float) -> None:
    """Of the files that state no unit: together, as one site shows no spread, and then each."""
    unstated = [path for path, sites in files.items() if sites.unit is None]
    for paths in [unstated, *([path] for path in unstated)] if unstated else []:
        positions = np.vstack([files[path].positions for path in paths])
        if unit := likely_unit(positions, cell_radius_m):
            print(
                f"Warning: the sites in {' and '.join(map(str, paths))} were read as metres, and "
                f"are implausibly close. If they are in {unit}, {_REMEDIES[unit]}.",
                file=sys.stderr,
            )
            if paths == unstated:
                return


def _print_table(network: Network, plans: list[UserPlan]) -> None:
    figures = ("Optimum (m)", "Rate", "rho_MA", "rho_BC", "Time share")
    columns = [Column("User"), Column("Relay"), *(Column(h, justify="right") for h in figures)]
    table = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False)
    for user in plans:
        values = user.rate, user.rho_ma, user.rho_bc, user.time_share
        cells = ["-" if value is None else f"{value:.3f}" for value in values]
        table.add_row(user.name, user.relay or "-", "{:.1f}, {:.1f}".format(*user.optimum), *cells)
    # Wide enough never to cut a name or a figure short.
    Console(markup=False, emoji=False, highlight=False, width=10_000).print(table)
    print(f"\nRates are in bit/s/Hz each way. Place relays within {network.boundary_m:.1f} m.")


def _print_cautions(network: Network, users: Sites, plans: list[UserPlan]) -> None:
    radius_m = network.model.cell_radius_m
    counts = {
        "sharing a relay (each gets its rate times its time share)": sum(
            0 < user.time_share < 1 for user in plans
        ),
        "for whom every relay is in outage": sum(user.relay is None for user in plans),
        "whose relay gives a rate of zero": sum(
            bool(user.relay) and not user.rate for user in plans
        ),
        f"beyond the cell's {radius_m:g} m": (np.hypot(*users.positions.T) > radius_m).sum(),
    }
    for caution, count in counts.items():
        if count:
            print(f"Users {caution}: {count} of {len(plans)}", file=sys.stderr)
