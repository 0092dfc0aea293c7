"""`pncb load`: runs test traffic in a running cell, and checks every byte."""

import argparse
import json
import math
import sys
import time
from contextlib import ExitStack, closing, suppress
from typing import Any

from rich.console import Console

from common.config.load import add_config_arguments, load_config
from common.config.schema import BASESTATION
from common.control import commands
from common.control.commands import Reply
from common.errors import RunError, UsageError
from pncb.ctl.diagnosis import diagnose, why_no_plan
from pncb.demo.display import show_flows
from pncb.experiment.live_testbed import FROZEN_SECONDS, LiveTestbed
from pncb.experiment.runs import Runs
from pncb.experiment.testbed import checked_replies
from pncb.interrupts import interruptible
from pncb.results import flows
from pncb.results.settings import TRAFFIC_CLIENT, name_unused, unused_overrides
from pncb.traffic.flows import SATURATED_WAYS, flows_of, warn_of_cut_traces

FORMAT_VERSION = 1
#: In air time.
_LINE_SECONDS = 2.0
#: On the wall clock: how long processes that were started a moment ago may take to come up.
_START_SECONDS, _RETRY_SECONDS = 10.0, 0.2
#: In air time: a UE in a healthy cell has its plan by then.
_ATTACH_SECONDS = 2.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_arguments(parser)
    parser.add_argument(
        "--traffic",
        choices=("both", "down", "up"),
        help="saturate these ways, down being to the UEs; default: the file's [[traffic]], or both",
    )
    parser.add_argument(
        "--seconds",
        type=float,
        default=math.inf,
        metavar="S",
        help="of air time; default: until Ctrl-C",
    )
    parser.add_argument("--key", metavar="NAME", help="which key of control.allow to use over TCP")
    parser.add_argument("--json", action="store_true", help="print the totals as one JSON object")


def run(args: argparse.Namespace) -> int:
    if not args.seconds > 0:
        raise UsageError(f"--seconds must be above zero, not {args.seconds:g}")
    config = load_config(args.config, args.set)
    used = [*TRAFFIC_CLIENT, "!traffic"] if args.traffic else TRAFFIC_CLIENT
    name_unused("load", unused_overrides(args.set, used))
    if not config.ue:
        raise UsageError(f"{args.config} needs at least one [[ue]]")
    warn_of_cut_traces(flows_of(config, args.traffic), args.seconds)
    with interruptible(), ExitStack() as stack:
        testbed = stack.enter_context(closing(LiveTestbed(config, args.key, FROZEN_SECONDS)))
        print("Waiting for the cell to settle. Ctrl-C ends the load.", file=sys.stderr)
        _await_start(testbed)
        _explain_missing_plans(testbed)
        runs = Runs(testbed)
        names = stack.enter_context(runs.loaded(args.traffic))
        ends = [name for name in names if testbed.roles[name] != "relay"]
        meter = _Meter(testbed, ends, args.seconds)
        runs.traffic.play_traces()
        with suppress(KeyboardInterrupt):
            testbed.watch(meter.update)
        totals = meter.totals()
        runs.traffic.check()
        if not any(row["bps"] for row in totals["flows"]):
            raise RunError(f"nothing arrived. {_diagnosis(testbed)}".strip())
    if args.json:
        print(json.dumps(totals))
    else:
        show_flows(Console(markup=False, highlight=False), totals["flows"], totals["fairness"])
        print(f"Mean of {totals['air_seconds']:.1f} s: {_in_words(totals['ues'])}")
    return 0


def _await_start(testbed: LiveTestbed) -> None:
    """The cell may be short of a relay or a UE, but not of the base station and its radio."""
    deadline, is_explained = time.monotonic() + _START_SECONDS, False
    while True:
        replies = testbed.ask(testbed.roles, commands.Status())
        is_waiting = replies[BASESTATION].get("waiting_for_radio", False)
        if all(reply["ok"] for reply in replies.values()) and not is_waiting:
            return
        if time.monotonic() > deadline:
            break
        if not is_explained:
            absent = [f"{name}: {r['error']}." for name, r in replies.items() if not r["ok"]]
            causes = " ".join([*absent, *(diagnose(replies, {}) if is_waiting else ())])
            print(f"{causes} Waiting up to {_START_SECONDS:g} s.", file=sys.stderr)
            is_explained = True
        time.sleep(_RETRY_SECONDS)
    if is_waiting:
        raise RunError(_diagnosis(testbed))


def _explain_missing_plans(testbed: LiveTestbed) -> None:
    """The run itself waits much longer for a UE, and in silence."""

    def causes() -> list[str]:
        now = testbed.ask(testbed.roles, commands.Status())
        if not now[BASESTATION]["ok"]:
            return []
        ues = [name for name in now if testbed.roles[name] == "ue" and now[name]["ok"]]
        unplanned = [ue for ue in ues if ue not in now[BASESTATION]["plans"]]
        return [f"{ue} has no plan yet, because {why_no_plan(now, ue)}." for ue in unplanned]

    if causes():
        testbed.wait(_ATTACH_SECONDS, lambda: not causes())
        for cause in causes():
            print(cause, file=sys.stderr)


class _Meter:
    """Adds up air time itself, because the operator may reset the nodes' counters meanwhile."""

    def __init__(self, testbed: LiveTestbed, ends: list[str], seconds: float) -> None:
        self._testbed, self._ends, self._stop_seconds = testbed, ends, seconds
        self._first = self._shown = self._read()
        self._air_seconds = self._shown_seconds = 0.0
        self._seen_seconds: float = self._first[0]["air_seconds"]

    def update(self, basestation: Reply) -> bool:
        """Print a line when one is due, and return whether the time is up."""
        seconds: float = basestation["air_seconds"]
        was_reset = seconds < self._seen_seconds
        self._air_seconds += seconds if was_reset else seconds - self._seen_seconds
        self._seen_seconds = seconds
        if self._air_seconds >= self._shown_seconds + _LINE_SECONDS:
            earlier, self._shown, self._shown_seconds = self._shown, self._read(), self._air_seconds
            rates = _in_words(_goodputs(_rows(earlier, self._shown)))
            print(f"{self._air_seconds:7.1f} s  {rates}", file=sys.stderr)
        return self._air_seconds >= self._stop_seconds

    def totals(self) -> dict[str, Any]:
        rows = _rows(self._first, self._read())
        return {
            "version": FORMAT_VERSION,
            "air_seconds": round(self._air_seconds, 3),
            "ues": _goodputs(rows),
            "flows": rows,
            "fairness": flows.fairness(rows),
        }

    def _read(self) -> list[Reply]:
        return list(checked_replies(self._testbed.ask(self._ends, commands.Status())).values())


def _rows(earlier: list[Reply], later: list[Reply]) -> list[Reply]:
    return [flows.flow_row(flow) for flow in flows.flows_between(earlier, later)]


def _goodputs(rows: list[Reply]) -> list[dict[str, Any]]:
    ues = {row["ue"]: {"name": row["ue"], "down_bps": 0.0, "up_bps": 0.0} for row in rows}
    for row in rows:
        for way in SATURATED_WAYS[row["direction"]]:
            ues[row["ue"]][f"{way}_bps"] += row["bps"] or 0.0
    return list(ues.values())


def _in_words(ues: list[dict[str, Any]]) -> str:
    rates = (f"{u['name']} {u['down_bps'] / 1e6:.2f} down, {u['up_bps'] / 1e6:.2f} up" for u in ues)
    return f"{'; '.join(rates)} Mbit/s"


def _diagnosis(testbed: LiveTestbed) -> str:
    return " ".join(diagnose(testbed.ask(testbed.roles, commands.Status()), {}))
