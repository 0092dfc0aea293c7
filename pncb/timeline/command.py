"""`pncb timeline`: fetches every process's last seconds, and writes them as one trace."""

import argparse
import base64
import math
import sys
import time
from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import Path

from common.config.load import add_config_arguments, load_config
from common.control.commands import Reply, TimelinePage
from common.encoding import to_json
from common.errors import RunError, UsageError
from common.host.paths import check_writable
from common.runtime import timeline
from pncb.ctl.remote import TIMEOUT_SECONDS, Remote
from pncb.results.settings import CLIENT, SAMPLE_RATE, name_unused, unused_overrides
from pncb.text import counted
from pncb.timeline.axis import alignments
from pncb.timeline.history import Entry, History, history_of
from pncb.timeline.trace import trace_of

_POLL_SECONDS = 0.2


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_arguments(parser)
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help="the trace to write, as JSON"
    )
    parser.add_argument(
        "--wait-for-late",
        type=float,
        nargs="?",
        const=math.inf,
        metavar="S",
        help="first wait for the next late burst, for at most S seconds if given",
    )
    parser.add_argument("--key", metavar="NAME", help="which key of control.allow to use over TCP")


def run(args: argparse.Namespace) -> int:
    if args.wait_for_late is not None and not args.wait_for_late > 0:
        raise UsageError(f"--wait-for-late must be above zero, not {args.wait_for_late:g}")
    if args.out.is_dir():
        raise UsageError(f"--out: {args.out} is a folder")
    check_writable("--out", args.out.parent)
    config = load_config(args.config, args.set)
    name_unused("timeline", unused_overrides(args.set, [*CLIENT, *SAMPLE_RATE]))
    with closing(Remote(config, args.key)) as remote, ThreadPoolExecutor() as pool:
        headers = _reachable(remote, remote.roles)
        if args.wait_for_late:
            headers = _await_late_burst(remote, headers, args.wait_for_late)
        fetched = dict(zip(headers, pool.map(partial(_fetch, remote), headers), strict=True))
    histories = {name: history_of(fetched[name], list(config.nodes)) for name in headers}
    readings = {
        name: [(wall, samples / config.sample_rate) for wall, samples in history.clock_readings]
        for name, history in histories.items()
    }
    axes = alignments(readings, {n: h["calendar_offset_seconds"] for n, h in headers.items()})
    trace = trace_of(histories, axes)
    args.out.parent.mkdir(parents=True, exist_ok=True)
    args.out.write_bytes(to_json(trace))

    zero_seconds = trace["otherData"]["zero_seconds"]
    late = sorted(
        (axes[name].seconds(wall) - zero_seconds, words)
        for name, history in histories.items()
        for wall, words in _late_bursts(name, history)
    )
    for seconds, words in late:
        print(f"{seconds:8.4f} s  {words}")
    print(f"Wrote {args.out}: {', '.join(histories)}, with {counted(len(late), 'late burst')}.")
    return 0


def _reachable(remote: Remote, names: Collection[str]) -> dict[str, Reply]:
    """An empty page from each process that answers."""
    replies = remote.ask(names, TimelinePage(most=0), TIMEOUT_SECONDS)
    errors = {name: reply["error"] for name, reply in replies.items() if not reply["ok"]}
    if len(errors) == len(replies):
        raise RunError("no process gave its timeline; {}: {}".format(*next(iter(errors.items()))))
    for name, reply in replies.items():
        if name in errors:
            print(f"{name} is left out: {errors[name]}", file=sys.stderr)
        elif reply["version"] != timeline.VERSION:
            raise RunError(f"{name} runs another version of pncb, whose timeline differs")
    return {name: reply for name, reply in replies.items() if name not in errors}


def _await_late_burst(remote: Remote, first: dict[str, Reply], seconds: float) -> dict[str, Reply]:
    print("Waiting for a late burst.", file=sys.stderr)
    deadline, latest = time.monotonic() + seconds, first
    while all(page["late_bursts"] <= first[name]["late_bursts"] for name, page in latest.items()):
        if time.monotonic() > deadline:
            raise RunError(f"no burst was late in {seconds:g} s")
        time.sleep(_POLL_SECONDS)
        latest = _reachable(remote, latest)
    return latest


def _fetch(remote: Remote, name: str) -> list[Entry]:
    """From the latest page back, so that what the ring overwrites meanwhile leaves no gap."""
    data, before = b"", None
    while True:
        page = remote.ask([name], TimelinePage(before), TIMEOUT_SECONDS)[name]
        if not page["ok"]:
            print(f"{name}'s timeline is cut short: {page['error']}", file=sys.stderr)
        if not page.get("entries"):
            return list(timeline.ENTRY.iter_unpack(data))
        data, before = base64.b64decode(page["entries"]) + data, page["first"]


def _late_bursts(name: str, history: History) -> Iterator[tuple[float, str]]:
    """When each was queued, and what held it up."""
    for burst in history.bursts.values():
        if burst.is_late:
            words = f"{name}: late burst{_in_slot(burst.slot)}"
            if math.isfinite(burst.margin_seconds):
                words += f", margin {burst.margin_seconds * 1e3:.1f} ms"
            if span := history.longest_before(burst):
                words += f"; longest before it: {span.name}{_in_slot(span.slot)}"
                words += f", {span.seconds * 1e3:.1f} ms"
            else:
                words += "; no work came before its deadline"
            yield burst.queued, words


def _in_slot(slot: int | None) -> str:
    return "" if slot is None else f" in slot {slot}"
