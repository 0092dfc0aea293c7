"""`pncb load`: keeps the links of a running cell full of test data, and checks every byte."""

import argparse
import json
import math
import signal
import sys
import time
from contextlib import ExitStack, closing, suppress
from typing import Any

from common.config.load import add_config_arguments, load_config
from common.config.schema import BASESTATION
from common.control import commands
from common.control.commands import Reply
from common.errors import RunError, UsageError
from pncb.ctl.diagnosis import diagnose
from pncb.experiment.live_testbed import FROZEN_SECONDS, LiveTestbed
from pncb.experiment.runs import Runs
from pncb.results.settings import CLIENT, name_unused, unused_overrides

FORMAT_VERSION = 1
#: In air time.
_LINE_SECONDS = 2.0
#: On the wall clock: how long processes that were started a moment ago may take to come up.
_START_SECONDS, _RETRY_SECONDS = 10.0, 0.2


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_arguments(parser)
    parser.add_argument(
        "--traffic",
        choices=("both", "down", "up"),
        default="both",
        help="down is towards the UEs; default: %(default)s",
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
    name_unused("load", unused_overrides(args.set, [*CLIENT, "cell.frame_ms", "cell.lead_frames"]))
    if not config.ue:
        raise UsageError(f"{args.config} needs at least one [[ue]]")
    with ExitStack() as stack:
        for number in (signal.SIGINT, signal.SIGTERM):
            stack.callback(signal.signal, number, signal.signal(number, signal.default_int_handler))
        testbed = stack.enter_context(closing(LiveTestbed(config, args.key, FROZEN_SECONDS)))
        print("Waiting for the cell to settle. Ctrl-C ends the load.", file=sys.stderr)
        _await_start(testbed)
        stack.enter_context(Runs(testbed).loaded(min(args.seconds, _LINE_SECONDS), args.traffic))
        meter = _GoodputMeter(testbed, args.seconds)
        with suppress(KeyboardInterrupt):
            testbed.watch(meter.update)
        totals = meter.totals()
        if not any(flow.received_bytes for flow in testbed.traffic.flows):
            raise RunError(f"nothing arrived. {_diagnosis(testbed)}".strip())
    if args.json:
        print(json.dumps(totals))
    else:
        print(f"Mean of {totals['air_seconds']:.1f} s: {_in_words(totals['ues'])}")
    return 0


def _await_start(testbed: LiveTestbed) -> None:
    """The cell may be short of a relay or a UE, but not of the base station and its radio."""
    deadline = time.monotonic() + _START_SECONDS
    while True:
        replies = testbed.ask(testbed.roles, commands.Status())
        is_waiting = replies[BASESTATION].get("waiting_for_radio", False)
        if all(reply["ok"] for reply in replies.values()) and not is_waiting:
            return
        if time.monotonic() > deadline:
            break
        time.sleep(_RETRY_SECONDS)
    if is_waiting:
        raise RunError(_diagnosis(testbed))


class _GoodputMeter:
    """Adds up air time itself, because the operator may reset the nodes' counters meanwhile."""

    def __init__(self, testbed: LiveTestbed, seconds: float) -> None:
        self._flows, self._stop_seconds = testbed.traffic.flows, seconds
        self._air_seconds, self._seen_seconds = 0.0, math.nan
        self._first = self._shown = self._latest = self._read()

    def update(self, basestation: Reply) -> bool:
        """Print a line when one is due, and return whether the time is up."""
        seconds = basestation["air_seconds"]
        if math.isnan(self._seen_seconds):
            self._first = self._shown = self._read()
        else:
            was_reset = seconds < self._seen_seconds
            self._air_seconds += seconds if was_reset else seconds - self._seen_seconds
        self._seen_seconds, self._latest = seconds, self._read()
        if self._air_seconds >= self._shown[0] + _LINE_SECONDS:
            rates = _in_words(self._rates_since(self._shown))
            print(f"{self._air_seconds:7.1f} s  {rates}", file=sys.stderr)
            self._shown = self._latest
        return self._air_seconds >= self._stop_seconds

    def totals(self) -> dict[str, Any]:
        return {
            "version": FORMAT_VERSION,
            "air_seconds": round(self._air_seconds, 3),
            "ues": self._rates_since(self._first),
        }

    def _read(self) -> tuple[float, list[int]]:
        return self._air_seconds, [flow.received_bytes for flow in self._flows]

    def _rates_since(self, reading: tuple[float, list[int]]) -> list[dict[str, Any]]:
        seconds = self._latest[0] - reading[0]
        ues = {flow.ue: {"name": flow.ue, "down_bps": 0.0, "up_bps": 0.0} for flow in self._flows}
        for flow, first, last in zip(self._flows, reading[1], self._latest[1], strict=True):
            if seconds:
                ues[flow.ue][f"{flow.direction}_bps"] = round(8 * (last - first) / seconds, 1)
        return list(ues.values())


def _in_words(ues: list[dict[str, Any]]) -> str:
    rates = (f"{u['name']} {u['down_bps'] / 1e6:.2f} down, {u['up_bps'] / 1e6:.2f} up" for u in ues)
    return f"{'; '.join(rates)} Mbit/s"


def _diagnosis(testbed: LiveTestbed) -> str:
    return " ".join(diagnose(testbed.ask(testbed.roles, commands.Status()), {}))
