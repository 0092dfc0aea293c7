"""What the demo shows a person: progress while it runs, and tables at the end."""

from collections.abc import Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn
from rich.table import Table

from pncb.experiment.traffic import Flow
from relayd.outcomes import outcome_label


def progress_bars(console: Console) -> Progress:
    text = TextColumn("{task.description}")
    note = TextColumn("{task.fields[note]}")
    return Progress(
        text, BarColumn(24), TaskProgressColumn(), note, console=console, transient=True
    )


def plan_note(plan: dict[str, Any] | None) -> str:
    if plan is None:
        return "no relay"
    return f"via {plan['relay']}, {plan['ma_mcs']} then {plan['bc_mcs']}"


def show_summary(console: Console, summary: dict[str, Any], flows: Sequence[Flow]) -> None:
    users = _table("UE", "Relay", "To relay", "From relay", "Symbols", "rho_MA", "Down", "Up")
    for ue in summary["ues"]:
        plan = ["none", "", "", "", ""]
        if ue["relay"]:
            rates = [ue[key].replace("+", "\n") for key in ("ma_mcs", "bc_mcs")]
            plan = [
                ue["relay"],
                *rates,
                f"{ue['ma_symbols']}+{ue['bc_symbols']}",
                f"{ue['rho_ma']:.2f}",
            ]
        users.add_row(ue["name"], *plan, *(f"{ue[k] / 1e6:.2f}" for k in ("down_bps", "up_bps")))
    users.caption = "Rates are Mbit/s of checked user data."
    stages = _table("Relay's result", *map(outcome_label, summary["decoded_by"]))
    stages.add_row("Blocks", *map(str, summary["decoded_by"].values()))
    console.print(users, "", stages, "", sep="\n")
    console.print(
        f"{summary['strategy']}: {summary['air_seconds']:.2f} s of air time in "
        f"{summary['wall_seconds']:.1f} s ({summary['clock']} clock), {summary['bursts']} bursts, "
        f"{summary['late_bursts']} late."
    )
    for flow in flows:
        if flow.sha256:
            console.print(
                f"{flow.direction}: {flow.received_bytes:,} bytes arrived identical "
                f"(SHA-256 {flow.sha256[:16]})"
            )


def _table(*headings: str) -> Table:
    return Table(
        *headings,
        box=box.SIMPLE_HEAD,
        show_edge=False,
        padding=(0, 1, 0, 0),
        caption_justify="left",
    )
