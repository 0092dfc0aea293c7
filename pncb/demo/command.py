"""`pncb demo`: cells of separate processes that carry files, test traffic or IP."""

import argparse
import json
import math
import stat
import sys
from contextlib import ExitStack, suppress
from itertools import chain
from os import fstat
from pathlib import Path
from typing import BinaryIO

import numpy as np
from rich.console import Console

from basestation.plan_inputs import check_rates
from common.config.load import add_config_arguments, load_config
from common.config.schema import Config
from common.errors import RunError, UsageError
from common.mac.layout import Layout
from pncb.air.cells import check_own_run_dirs, on_one_air, with_air_of
from pncb.ctl.diagnosis import why_no_plan
from pncb.demo import display, idea, network
from pncb.demo.folder import starting_cell
from pncb.demo.local_cell import LocalCell
from pncb.demo.transfers import Transfer, Transfers
from pncb.interrupts import interruptible
from pncb.plan.geography import warn_of_close_nodes
from pncb.results.folder import RunFolder
from pncb.results.settings import name_unused, running_cell, unused_overrides
from pncb.results.summary import FORMAT_VERSION, Status, summarise
from pncb.scope.command import add_port_argument
from pncb.scope.server import serving
from pncb.traffic.flows import Traffic, flows_of, warn_of_cut_traces

DEFAULT_CELL = Path(__file__).with_name("cell.toml")
_SAMPLE_BYTES = {"down": 1_500_000, "up": 1_000_000}
#: In air time: how long a transfer may stall.
_STALL_SECONDS = 30.0
#: And how long a cell file's own traffic runs by default.
_TRAFFIC_SECONDS = 5.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_arguments(parser, required=False, several_cells=True)
    parser.add_argument("--down", type=Path, metavar="FILE", help="carry this to the first UE")
    parser.add_argument("--up", type=Path, metavar="FILE", help="carry this from the first UE")
    parser.add_argument(
        "--seconds", type=float, metavar="S", help="run traffic for this much air time"
    )
    parser.add_argument(
        "--traffic",
        choices=("both", "down", "up"),
        help="the directions to saturate; default: the cell file's [[traffic]], or both",
    )
    parser.add_argument(
        "--ip",
        action="store_true",
        help="as root: carry IP in real time, until Ctrl-C or --seconds",
    )
    parser.add_argument(
        "--scope",
        action="store_true",
        help="serve the live page; alone, it runs traffic until Ctrl-C",
    )
    add_port_argument(parser)
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("out/demo"),
        metavar="DIR",
        help="for the logs and received files; default: %(default)s",
    )
    parser.add_argument("--json", action="store_true", help="print the totals as one JSON object")


def run(args: argparse.Namespace) -> int:
    """Files and IP go through the first cell, while any others run their traffic."""
    configs = _configure(args)
    config, has_neighbours = configs[0], len(configs) > 1
    console = Console(file=sys.stderr if args.json else sys.stdout, markup=False, highlight=False)
    with interruptible(), ExitStack() as stack:
        given = {way: path for way in _SAMPLE_BYTES if (path := getattr(args, way))}
        sources = {way: stack.enter_context(_open(path)) for way, path in given.items()}
        cell = _start(stack, console, configs, args, list(given.values()))
        if not (given or args.seconds or args.ip or args.scope):
            sources = {way: stack.enter_context(_sample(args.out, way)) for way in _SAMPLE_BYTES}
        cell.await_plans()
        for each in cell.cells:
            _show_plans(each, console, bool(sources) and each is cell, has_neighbours)
        only_neighbours: list[Traffic] = ["none", *[None] * (len(configs) - 1)]
        files: list[Transfer] = []
        if sources:
            if has_neighbours:
                cell.load_each(only_neighbours)
            began = cell.begin_count()
            files = _carry(cell, console, sources, is_last=not (args.ip or args.seconds))
        if args.ip:
            if config.traffic:
                cell.load()
            elif has_neighbours:
                cell.load_each(only_neighbours)
            began = cell.begin_count()
            _serve_ip(cell, console, args.seconds or math.inf)
        elif args.seconds:
            cell.load(args.traffic)
            began = cell.begin_count()
            _follow_run(cell, console, args.seconds)
        elif args.scope and not sources:
            cell.load(args.traffic)
            began = cell.begin_count()
            console.print("The traffic runs until Ctrl-C.")
            with suppress(KeyboardInterrupt):
                cell.watch(lambda _: False)
        cell.stop()
        statuses = [each.last_statuses() for each in cell.cells]
    if wrong := [status["name"] for status in chain(*statuses) if status.get("wrong_packets")]:
        raise RunError(f"{wrong[0]} was given data that its peer never sent")
    summaries = [summarise(each, cell.stopped_at - began) for each in statuses]
    for each_config, summary in zip(configs, summaries, strict=True):
        if has_neighbours:
            console.print(f"\nCell {each_config.cell.id}")
        display.show_summary(console, summary, files if each_config is config else ())
    if args.scope:
        console.print("These totals span the whole run, whatever was changed on the page.")
    if args.json:
        of_all = {"version": FORMAT_VERSION, "cells": summaries}
        print(json.dumps(of_all if has_neighbours else summaries[0]))
    elif not (args.seconds or args.ip or args.scope or args.down or args.up):
        idea.show_stages(console)
        idea.show_rivals(console, config, args.config and args.config[0])
    return 0


def _start(
    stack: ExitStack,
    console: Console,
    configs: list[Config],
    args: argparse.Namespace,
    inputs: list[Path],
) -> LocalCell:
    """The first cell, with its neighbours. Several each have a folder within --out."""
    out = stack.enter_context(RunFolder(args.out))
    with ExitStack() as starting:
        starting.enter_context(starting_cell(out, configs[0], inputs))
        paths = [args.out]
        if len(configs) > 1:
            paths = [args.out / f"cell-{config.cell.id}" for config in configs]
            for config, path in zip(configs, paths, strict=True):
                folder = stack.enter_context(RunFolder(path))
                starting.enter_context(starting_cell(folder, config, inputs))
        for config, path in zip(configs, paths, strict=True):
            console.print(f"Starting {', '.join(config.nodes)}; their logs go to {path}")
        neighbours = [LocalCell(*each) for each in zip(configs[1:], paths[1:], strict=True)]
        cell = stack.enter_context(LocalCell(configs[0], paths[0], neighbours))
        if args.scope:
            address = stack.enter_context(serving(lambda: cell.config, args.port))
            console.print(f"The scope is at {address}")
    return cell


def _show_plans(cell: LocalCell, console: Console, carries_files: bool, is_named: bool) -> None:
    """Among others, a cell that serves nobody is a result. Alone, it is a failure."""
    plans = cell.client.status()["plans"]
    for ue in cell.config.ue:
        is_needed = carries_files and ue is cell.config.ue[0]
        if ue.name not in plans and (is_needed or not (plans or is_named)):
            raise RunError(_why_unserved(cell, ue.name))
        of_cell = f" of cell {cell.config.cell.id}" * is_named
        console.print(f"{ue.name}{of_cell}: {display.plan_note(plans.get(ue.name))}")


def _carry(
    cell: LocalCell, console: Console, sources: dict[str, BinaryIO], *, is_last: bool
) -> list[Transfer]:
    with Transfers(cell.config, cell.config.ue[0].name) as transfers:
        for direction, source in sources.items():
            transfer = Transfer(direction, _size(source))
            transfers.carry(transfer, source, cell.path.parent / f"received-{direction}")
        _follow_files(cell, console, transfers)
        if is_last:
            cell.stop()  # At once: an idle cell races ahead, and that air time would count.
    return transfers.all


def _configure(args: argparse.Namespace) -> list[Config]:
    if args.seconds is not None and not 0 < args.seconds < math.inf:
        raise UsageError(f"--seconds must be above zero, not {args.seconds:g}")
    has_files = args.down or args.up
    endless = args.scope and not has_files
    if args.traffic and (args.ip or not (args.seconds or endless)):
        raise UsageError("--traffic goes with --seconds or --scope, and not with --ip")
    if args.port is not None and not args.scope:
        raise UsageError("--port goes with --scope")
    paths: list[Path] = args.config or [DEFAULT_CELL]
    names = [str(path) for path in paths]
    configs = on_one_air([_checked_cell(path, args) for path in paths], names)
    check_own_run_dirs(configs, names)
    config = configs[0]
    if (config.traffic or configs[1:]) and not (args.seconds or has_files or args.scope or args.ip):
        args.seconds = _TRAFFIC_SECONDS
    for cell in configs:
        warn_of_cut_traces(flows_of(cell, args.traffic), args.seconds or math.inf)
    runs_own_traffic = not args.traffic and (args.seconds or endless or args.ip)
    idle = ["[[traffic]]"] if config.traffic and not runs_own_traffic else []
    name_unused("demo", unused_overrides(args.set, running_cell(config)) + idle)
    if args.ip:
        config = network.with_tuns(config)
    return [config, *(with_air_of(config, neighbour) for neighbour in configs[1:])]


def _checked_cell(path: Path, args: argparse.Namespace) -> Config:
    config = load_config(path, args.set)
    if not config.ue:
        raise UsageError(f"{path} needs at least one [[ue]]")
    if not config.relay and config.cell.strategy not in ("direct", "auto"):
        raise UsageError(
            f"{path} needs a [[relay]] for {config.cell.strategy}; without one, set "
            "cell.strategy to direct"
        )
    check_rates(config, Layout(config))
    warn_of_close_nodes(config)
    return config


def _sample(folder: Path, direction: str) -> BinaryIO:
    path, size = folder / f"sent-{direction}", _SAMPLE_BYTES[direction]
    path.write_bytes(np.random.default_rng(size).bytes(size))
    return _open(path)


def _open(path: Path) -> BinaryIO:
    try:
        return path.open("rb")
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror}") from None


def _size(source: BinaryIO) -> int | None:
    found = fstat(source.fileno())
    return found.st_size if stat.S_ISREG(found.st_mode) else None


def _why_unserved(cell: LocalCell, ue: str) -> str:
    statuses = {name: cell.client.status(name) for name in cell.config.nodes}
    heard = {name: status["snr_db"] for name, status in statuses.items()}
    lines = [
        f"  {name} hears "
        + (", ".join(f"{n} at {snr:.0f} dB" for n, snr in snrs.items()) or "nobody")
        for name, snrs in heard.items()
    ]
    return "\n".join([f"{ue} got no plan, because {why_no_plan(statuses, ue)}.", *lines])


def _follow_run(cell: LocalCell, console: Console, seconds: float) -> None:
    with display.progress_bars(console) as bars:
        tasks = {ue.name: bars.add_task(ue.name, total=seconds, note="") for ue in cell.config.ue}

        def show(status: Status) -> bool:
            for ue, task in tasks.items():
                note = display.plan_note(status["plans"].get(ue))
                bars.update(task, completed=status["air_seconds"], note=note)
            return False

        cell.watch(show, seconds)


def _follow_files(cell: LocalCell, console: Console, transfers: Transfers) -> None:
    ue, files, moved = cell.config.ue[0].name, transfers.all, (0, 0.0)
    with display.progress_bars(console) as bars:
        tasks = [bars.add_task(f"{ue} {f.direction}", total=f.total_bytes, note="") for f in files]

        def done(status: Status) -> bool:
            nonlocal moved
            transfers.check()
            now, plan = status["air_seconds"], display.plan_note(status["plans"].get(ue))
            for task, file in zip(tasks, files, strict=True):
                note = f"{file.received_bytes / 1e6:.2f} MB {plan}"
                bars.update(task, completed=file.received_bytes, note=note)
            if (received := sum(file.received_bytes for file in files)) > moved[0]:
                moved = received, now
            elif now - moved[1] > _STALL_SECONDS:
                raise RunError(f"nothing has arrived for {_STALL_SECONDS:g} s of air time")
            return all(file.sha256 for file in files)

        cell.watch(done, sleep=transfers.have_arrived.wait)


def _serve_ip(cell: LocalCell, console: Console, seconds: float) -> None:
    watch = f"sudo {sys.executable} -m pncb ctl --config {cell.path.absolute()} watch"
    commands = [*network.things_to_try(cell.config), watch]
    console.print("The cell is up, until Ctrl-C. In another terminal, try:")
    console.print(*(f"  {command}" for command in commands), sep="\n", soft_wrap=True)
    with suppress(KeyboardInterrupt):
        cell.watch(lambda _: False, seconds)
