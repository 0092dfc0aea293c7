"""`pncb ctl`: send one command, and print the answers."""

import argparse
import json
import sys
import textwrap
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from common.config.load import add_config_arguments, load_config
from common.control.commands import Reply
from common.errors import UsageError
from pncb.ctl.remote import ALL_COMMANDS, TIMEOUT_SECONDS, Remote
from pncb.ctl.words import field_values, parse_words, usage
from pncb.results.settings import CLIENT, name_unused, unused_overrides


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_arguments(parser)
    parser.add_argument(
        "node",
        metavar="NODE",
        help="basestation, air, a node's name, or all; or watch alone, for a live table",
    )
    parser.add_argument("command", metavar="COMMAND", nargs="?", help="one of those below")
    parser.add_argument("words", metavar="ARG", nargs="*", help="in order, or as FIELD=VALUE")
    parser.add_argument("--json", action="store_true", help="print the answer as one JSON object")
    parser.add_argument("--key", metavar="NAME", help="which key of control.allow to use over TCP")
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    lines = ["commands:"]
    for name, kind in ALL_COMMANDS.items():
        lines.append(f"  {usage(name)}")
        for text in (kind.__doc__ or "", *field_values(name)):
            lines += textwrap.wrap(text, 79, initial_indent=" " * 6, subsequent_indent=" " * 8)
    parser.epilog = "\n".join(lines)


def run(args: argparse.Namespace) -> int:
    config = load_config(args.config, args.set)
    name_unused("ctl", unused_overrides(args.set, CLIENT))
    with closing(Remote(config, args.key)) as remote:
        if "watch" in (args.node, args.command):
            if args.json:
                raise UsageError("watch is for people; scripts use `all status --json`")
            from pncb.ctl.watch import watch  # Only this needs rich.

            return watch(remote)
        replies = _ask(remote, args)
    _show(replies, args)
    failures = [reply for reply in replies.values() if not reply["ok"]]
    return max((2 if reply.get("bad_request") else 1 for reply in failures), default=0)


def _ask(remote: Remote, args: argparse.Namespace) -> dict[str, Reply]:
    if args.command is None:
        raise UsageError(f"name a node, then a command: {', '.join(ALL_COMMANDS)}")
    command = parse_words(args.command, args.words)
    return remote.ask(remote.takers(args.node, command), command, TIMEOUT_SECONDS)


def _show(replies: dict[str, Reply], args: argparse.Namespace) -> None:
    if args.json:
        whole = {"ok": all(reply["ok"] for reply in replies.values()), "nodes": replies}
        print(json.dumps(replies.get(args.node, whole)))
    for name, reply in replies.items():
        if not reply["ok"]:
            print(f"pncb ctl: {name}: {reply['error']}", file=sys.stderr)
        elif not args.json:
            rows = list(_rows({key: v for key, v in reply.items() if key != "ok"}, ""))
            width = max((len(key) for key, _ in rows), default=0)
            print(f"{name}:" if rows else f"{name}: ok")
            for key, text in rows:
                print(f"  {key:{width}}  {text}")


def _rows(table: dict[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, dict) and value:
            yield from _rows(value, f"{prefix}{key}.")
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            yield from ((f"{prefix}{key}.{n}", _text(item)) for n, item in enumerate(value))
        else:
            yield prefix + key, _text(value)


def _text(value: Any) -> str:
    if value is None or value in ([], {}, ""):
        return "-"
    if isinstance(value, dict):
        return " ".join(f"{key}={_text(item)}" for key, item in value.items())
    if isinstance(value, list):
        return ", ".join(map(_text, value))
    if isinstance(value, float):
        return str(round(value, 3))
    return str(value).lower() if isinstance(value, bool) else str(value)
