"""A script for a simulated cell. Release 0.2.0 ran it to make `simulated/`: keep it so."""

from pncb.client import SimulatedCell


def drive(cell_file):
    """Return the cell's answers by name, and its log lines."""
    with SimulatedCell(cell_file) as cell:
        lines = cell.events(timeout=0)
        answers = {"run": cell.run(0.4, warm_up_seconds=1.2)}
        answers["status"] = cell.status("all")
        answers["counters"] = cell.counters("all")
        answers["plan"] = cell.plan("u1", relay="r1")
        answers["gains"] = cell.gains("r1", rx_gain_db=1)
        cell.marker("download")
        cell.strategy("three-slot")
        cell.move("u1", 850)
        answers["download"] = cell.run(0.2, "down", warm_up_seconds=0.4)
        cell.stop()
        return answers, list(lines)
