"""`pncb ctl watch`: a live table of the whole cell."""

import contextlib
import time
from typing import Any

from rich import box
from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from common.config.schema import AIR, BASESTATION
from common.control.commands import Reply, Status
from pncb.ctl.remote import Remote

_PERIOD_SECONDS = 1.0

Statuses = dict[str, Reply]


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
    base = now[BASESTATION]
    heading = ", ".join(f"{key} {base.get(key, '-')}" for key in ("strategy", "clock", "frame"))
    faults = [f"{name}: {status['error']}" for name, status in now.items() if not status["ok"]]
    faults += base.get("refused_peers", {}).values()
    return Group(
        Text(heading, style="bold"),
        _users(now, before),
        _nodes(now),
        *(Text(fault, style="red") for fault in faults),
    )


def _users(now: Statuses, before: Statuses) -> Table:
    table = _table(
        *("UE", "relay", "MA\nrate", "BC\nrate", "MA\nshare"),
        *("dB to relay\nbase UE", "dB from relay\nbase UE", "kbit/s\ndown", "kbit/s\nup"),
    )
    for ue, plan in now[BASESTATION].get("plans", {}).items():
        snr_db = plan.get("snr_db") or {}
        _add_row(
            table,
            ue,
            *(_text(plan.get(key)) for key in ("relay", "ma_mcs", "bc_mcs")),
            _text(plan.get("rho_ma"), ".2f"),
            " ".join(_text(snr_db.get(hop), ".1f") for hop in ("a_r", "b_r")),
            " ".join(_text(snr_db.get(hop), ".1f") for hop in ("r_a", "r_b")),
            _text(_goodput_kbps(now.get(ue, {}), before.get(ue, {}), BASESTATION), ".0f"),
            _text(_goodput_kbps(now[BASESTATION], before.get(BASESTATION, {}), ue), ".0f"),
        )
    return table


def _nodes(now: Statuses) -> Table:
    table = _table("node", "state", "hears, dB", "decoded by", "late", "over-\nflows", "99.9%\nus")
    for name, status in now.items():
        if name != AIR:
            heard = status.get("snr_db", {}).items()
            _add_row(
                table,
                name,
                _state(status),
                ", ".join(f"{other}:{_text(snr_db, '.0f')}" for other, snr_db in heard),
                ", ".join(f"{stage}:{n}" for stage, n in status.get("decoded_by", {}).items() if n),
                *(_text(status.get(key)) for key in ("late_bursts", "overflows")),
                _text(status.get("frame_time_us", {}).get("p999"), ".0f"),
            )
    return table


def _state(status: Reply) -> str:
    if not status["ok"]:
        return "down"
    if status.get("waiting_for_radio"):
        return "waiting"
    return "synced" if status.get("synced") else "searching"


def _goodput_kbps(now: Reply, before: Reply, peer: str) -> float | None:
    """Per second of air time. None across a gap, a restart or a counter reset."""
    try:
        seconds: float = now["air_seconds"] - before["air_seconds"]
        last, first = (status["links"][peer]["delivered_bytes"] for status in (now, before))
    except KeyError:
        return None
    return 8e-3 * (last - first) / seconds if seconds > 0 and last >= first else None


def _table(*headings: str) -> Table:
    return Table(*headings, box=box.SIMPLE_HEAD, pad_edge=False, padding=(0, 0, 0, 1))


def _add_row(table: Table, *cells: str) -> None:
    table.add_row(*(Text(cell, overflow="fold") for cell in cells))


def _text(value: Any, spec: str = "") -> str:
    return "-" if value is None else format(value, spec)
