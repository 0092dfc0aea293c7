"""What the demo shows a person: progress while it runs, and tables at the end."""

from collections.abc import Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn
from rich.table import Column, Table

from pncb.demo.transfers import Transfer
from pncb.text import counted


def progress_bars(console: Console) -> Progress:
    text = TextColumn("{task.description}")
    note = TextColumn("{task.fields[note]}")
    return Progress(
        text,
        BarColumn(12),
        TaskProgressColumn(),
        note,
        console=console,
        transient=True,
        disable=not console.is_terminal,
    )


def plan_note(plan: dict[str, Any] | None) -> str:
    if plan is None:
        return "no plan"
    if plan["relay"] is None:
        return f"{plan['strategy']}, {plan['ma_mcs']}"
    return f"{plan['strategy']} via {plan['relay']}, {plan['ma_mcs']} then {plan['bc_mcs']}"


def show_summary(console: Console, summary: dict[str, Any], files: Sequence[Transfer]) -> None:
    # A plan's symbols are those of a frame in which the UE has every slot.
    is_shared = len(summary["ues"]) > 1
    size = "Air" if is_shared else "Symbols"
    users = table(
        "UE", "Strategy", "Relay", "From ends", "From relay", size, "rho_MA", "Down", "Up"
    )
    for ue in summary["ues"]:
        plan = ["no plan", "", "", "", "", ""]
        if ue["strategy"]:
            rates = [ue[key].replace("+", "\n") or "-" for key in ("ma_mcs", "bc_mcs")]
            plan = [
                ue["strategy"],
                ue["relay"] or "-",
                *rates,
                f"{ue['air_share']:.1%}" if is_shared else f"{ue['ma_symbols']}+{ue['bc_symbols']}",
                f"{ue['rho_ma']:.2f}",
            ]
        users.add_row(ue["name"], *plan, *(f"{ue[k] / 1e6:.2f}" for k in ("down_bps", "up_bps")))
    users.caption = (
        "The last plan, and Mbit/s of checked user data. rho_MA is the ends' share of the symbols."
    )
    if is_shared:
        users.caption += " Air is the UE's share of all the slots' time and band."
    console.print(users, "", sep="\n")
    if summary["flows"]:
        show_flows(console, summary["flows"], summary["fairness"])
    if any(summary["decoded_by"].values()):
        outcomes = table("Outcome", *summary["decoded_by"])
        outcomes.add_row("Blocks at the relay", *map(str, summary["decoded_by"].values()))
        console.print(outcomes, "", sep="\n")
    console.print(
        f"{summary['strategy']}: {summary['air_seconds']:.2f} s of air time in "
        f"{summary['wall_seconds']:.1f} s ({summary['clock']} clock), "
        f"{counted(summary['bursts'], 'burst')}, {summary['late_bursts']} late."
    )
    for file in files:
        if file.sha256:
            console.print(
                f"{file.direction}: {counted(file.received_bytes, 'byte')} arrived identical "
                f"(SHA-256 {file.sha256[:16]})"
            )


def show_flows(console: Console, rows: Sequence[dict[str, Any]], fairness: float | None) -> None:
    def text(value: float | None, scale: float, decimals: int) -> str:
        return "-" if value is None else f"{value * scale:.{decimals}f}"

    flows = table("UE", "Model", "Way", "Sent", "Lost, %", "Mbit/s", "Median", "p95", "p99", "Max")
    for row in rows:
        names = (row[key] for key in ("ue", "model", "direction"))
        counts = str(row["sent"]), text(row["loss"], 100, 1), text(row["bps"], 1e-6, 3)
        flows.add_row(*names, *counts, *(text(ms, 1, 1) for ms in row["delay_ms"].values()))
    flows.caption = "Delays are in ms: one way, or there and back for a ping."
    if fairness and len({row["ue"] for row in rows if row["model"] == "saturated"}) > 1:
        flows.caption += f" Jain's index of fairness among the saturated UEs is {fairness:.3f}."
    console.print(flows, "", sep="\n")


def table(*headings: str) -> Table:
    return Table(
        *(Column(heading, overflow="fold") for heading in headings),
        box=box.SIMPLE_HEAD,
        show_edge=False,
        padding=(0, 1, 0, 0),
        caption_justify="left",
    )
