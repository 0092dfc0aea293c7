"""`pncb ctl watch`: a live table of the whole cell."""

import contextlib
import time
from typing import Any

from rich.console import Console, Group
from rich.live import Live
from rich.padding import Padding
from rich.table import Column, Table
from rich.text import Text

from common.config.schema import AIR, BASESTATION
from common.control.commands import Reply, Status
from common.mac.plan import Leg
from pncb.ctl.diagnosis import Statuses, diagnose
from pncb.ctl.remote import Remote

_PERIOD_SECONDS = 1.0
_HEADING = ("strategy", "scheduler", "clock", "frame")


def watch(remote: Remote) -> int:
    """Until Ctrl-C. Where the output is no terminal, the tables follow one another."""
    console = Console()
    before: Statuses = {}
    with contextlib.suppress(KeyboardInterrupt), Live(console=console, auto_refresh=False) as live:
        while True:
            due = time.monotonic() + _PERIOD_SECONDS
            now = remote.ask(remote.roles, Status(), _PERIOD_SECONDS)
            if console.is_terminal:
                live.update(render(now, before), refresh=True)
            else:
                console.print(render(now, before))
            before = now
            time.sleep(max(due - time.monotonic(), 0))
    return 0


def render(now: Statuses, before: Statuses) -> Group:
    """It fits 80 columns."""
    base = now[BASESTATION]
    heading = ", ".join(f"{key} {base.get(key, '-')}" for key in _HEADING)
    faults = [f"{name}: {status['error']}" for name, status in now.items() if not status["ok"]]
    faults += base.get("refused_peers", {}).values()
    tables = (_users(now, before), _nodes(now), _relay_blocks(now), _end_blocks(now))
    return Group(
        Text(heading, style="bold"),
        *(Text(fault, style="red") for fault in faults),
        *(Text(note, style="yellow") for note in diagnose(now, before)),
        *(Padding(table, (1, 0, 0, 0), expand=False) for table in tables if table.row_count),
    )


def _users(now: Statuses, before: Statuses) -> Table:
    table = _table(
        "UE", "Mbit/s\ndown", "\nup", "strategy", "relay", "hop", "rate", "SNR, dB", "of its\ngrant"
    )
    for ue, plan in now[BASESTATION].get("plans", {}).items():
        nodes = {"bs": BASESTATION, "ue": ue, "relay": plan["relay"]}
        hops = [hop for hop in plan["hops"] if hop["blocks"]]
        symbols = sum(hop["symbols"] for hop in plan["hops"])
        _add_row(
            table,
            ue,
            _text(goodput_mbps(now.get(ue, {}), before.get(ue, {}), BASESTATION), ".2f"),
            _text(goodput_mbps(now[BASESTATION], before.get(BASESTATION, {}), ue), ".2f"),
            "\n".join([plan["strategy"], *_sharing(now[BASESTATION], before.get(BASESTATION), ue)]),
            _text(plan["relay"]),
            "\n".join(hop["leg"] for hop in hops),
            "\n".join(hop["mcs"] for hop in hops),
            "\n".join(_snrs_db(Leg(hop["leg"]), nodes, now) for hop in hops),
            "\n".join(f"{hop['symbols'] / symbols:.0%}" for hop in hops),
        )
    return table


def _sharing(now: Reply, before: Reply | None, ue: str) -> list[str]:
    """Among several UEs: its share of the air lately, and of the band in its usual grant."""
    lines = []
    if len(now["busy_slots"]) > 1 and before and before["ok"] and now["slots"] > before["slots"]:
        busy_slots = now["busy_slots"][ue] - before["busy_slots"].get(ue, 0)
        lines.append(f"{max(busy_slots, 0) / (now['slots'] - before['slots']):.0%} of air")
    if (band_share := now["plans"][ue]["band_share"]) < 1:
        lines.append(f"1/{1 / band_share:g} band")
    return lines


def _snrs_db(leg: Leg, nodes: dict[str, str], now: Statuses) -> str:
    """As the hop's receivers measure them, in the order of its name."""
    snrs_db = (
        now.get(nodes[receiver.value], {}).get("snr_db", {}).get(nodes[sender.value])
        for sender in leg.senders
        for receiver in leg.receivers
    )
    return " ".join(_text(snr_db, ".0f") for snr_db in snrs_db)


def _nodes(now: Statuses) -> Table:
    table = _table(
        "node", "state", "hears, dB", "late\nbursts", "over-\nflows", "99.9% of\nframes, us"
    )
    for name, status in now.items():
        if name != AIR:
            heard = status.get("snr_db", {}).items()
            _add_row(
                table,
                name,
                _state(status),
                " ".join(f"{other}:{_text(snr_db, '.0f')}" for other, snr_db in heard),
                *(_text(status.get(key)) for key in ("late_bursts", "overflows")),
                _text(status.get("frame_time_us", {}).get("p999"), ".0f"),
            )
    return table


def _relay_blocks(now: Statuses) -> Table:
    return _blocks("blocks at relay", {name: s.get("decoded_by", {}) for name, s in now.items()})


def _end_blocks(now: Statuses) -> Table:
    return _blocks("blocks at end", {n: s.get("broadcast_blocks", {}) for n, s in now.items()})


def _blocks(heading: str, by_node: dict[str, dict[str, int]]) -> Table:
    busy = {name: counts for name, counts in by_node.items() if any(counts.values())}
    kinds = list(dict.fromkeys(kind for counts in busy.values() for kind in counts))
    table = _table(heading, *kinds)
    for name, counts in busy.items():
        _add_row(table, name, *(_text(counts.get(kind)) for kind in kinds))
    return table


def _state(status: Reply) -> str:
    if not status["ok"]:
        return "down"
    if status.get("waiting_for_radio"):
        return "waiting"
    return "synced" if status.get("synced") else "searching"


def goodput_mbps(now: Reply, before: Reply, peer: str) -> float | None:
    """Per second of air time. None across a gap, a restart or a counter reset."""
    try:
        seconds: float = now["air_seconds"] - before["air_seconds"]
        last, first = (status["links"][peer]["delivered_bytes"] for status in (now, before))
    except KeyError:
        return None
    return 8e-6 * (last - first) / seconds if seconds > 0 and last >= first else None


def _table(*headings: str) -> Table:
    return Table(*map(_column, headings), box=None, pad_edge=False)


def _column(heading: str) -> Column:
    return Column(Text(heading), overflow="fold")


def _add_row(table: Table, *cells: str) -> None:
    table.add_row(*map(Text, cells))


def _text(value: Any, spec: str = "") -> str:
    return "-" if value is None else format(value, spec)
