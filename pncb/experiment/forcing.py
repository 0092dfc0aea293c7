"""Holds one UE to a collision at a given relay and rate, for an experiment."""

from contextlib import ExitStack

from pncb.experiment.cell import CellMethods


def force_route(cell: CellMethods, undo: ExitStack, ue: str, relay: str, mcs: str) -> None:
    """`undo` gets what puts it back. The plan follows some frames later."""
    forced = {key: value or "auto" for key, value in cell.plan(ue)["forced"][ue].items()}
    # In this order neither way passes through a rate that cannot collide.
    undo.callback(cell.plan, ue, **forced)
    undo.callback(cell.strategy, cell.status()["strategy"])
    cell.plan(ue, relay=relay, ma_mcs=mcs, bc_mcs=mcs)
    cell.strategy("pnc-b")
