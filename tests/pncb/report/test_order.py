"""However a host's clock was set and its log was cut, the report is that of the true order."""

import random
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.pncb.report.scripted import ScriptedCell


def run_with_steps(node, restart, *steps_seconds):
    """The clock of `node` is set before each part but the first."""
    cell = ScriptedCell()
    cell.run(1, down=10)
    cell.reset()
    cell.run(8)
    for number, seconds in enumerate(steps_seconds, 1):
        cell.clocks[node] += seconds
        if restart:
            cell.start(node, epoch=20 - number if node == "basestation" else None)
        cell.run(4, down=2000 * number)
        cell.marker(f"part {number}")
        cell.run(4, down=3000 * number)
    return cell


def results(report, *files):
    totals = report(*files).as_json()
    for part in (totals, *totals["segments"]):
        del part["wall_seconds"]
    return totals | {"sources": None, "notes": None}, report.table("goodput")


@pytest.mark.parametrize("node", ["u1", "basestation"])
@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("seconds", [-1e6, -0.9, 1e6])
def test_the_order_within_a_file_wins(report, node, restart, seconds):
    expected = results(report, run_with_steps(node, restart, 0).text())
    text = run_with_steps(node, restart, seconds).text()
    assert results(report, text) == expected
    assert results(report, "".join(reversed(text.splitlines(keepends=True)))) == expected
    assert any(f"times of {node} go back" in note for note in report(text).notes) == (seconds < 0)


@settings(max_examples=25)
@given(st.booleans(), st.lists(st.sampled_from([-99, -0.9, 99]), min_size=1, max_size=2), st.data())
def test_rotated_and_overlapping_files_follow_their_frames(report, restart, steps, data):
    cell = run_with_steps("u1", restart, *steps)
    lines = cell.lines["u1"]
    cuts = [0, *range(data.draw(st.integers(4, 9)), len(lines) - 2, 7), len(lines)]
    files = ["".join(lines[a : b + data.draw(st.integers(0, 3))]) for a, b in pairwise(cuts)]
    found = results(report, cell.text("basestation", "r1"), *data.draw(st.permutations(files)))
    assert found == results(report, run_with_steps("u1", restart, *[0] * len(steps)).text())


def test_a_file_for_each_run_is_not_mixed_with_the_one_before(report):
    expected = results(report, run_with_steps("basestation", True, 0).text())
    cell = run_with_steps("basestation", True, -0.9)
    lines = cell.lines["basestation"]
    cut = max(number for number, line in enumerate(lines) if '"started"' in line)
    files = "".join(lines[cut:]), "".join(lines[:cut]), cell.text("r1", "u1")
    assert results(report, *files) == expected


@pytest.mark.parametrize("order", [(3, 2, 1, 0), (0, 3, 1, 2), (1, 2, 0, 3)])
def test_rotated_files_may_be_joined_out_of_order(report, order):
    cell = run_with_steps("basestation", True, 0, 0)
    parts = [lines[9 * n : 9 * n + 9] for lines in cell.lines.values() for n in order]
    rest = [line for lines in cell.lines.values() for line in lines[36:]]
    joined = "".join(line for part in parts for line in part)
    assert results(report, joined, "".join(rest)) == results(report, cell.text())


def test_a_file_in_no_order_is_sorted_by_time(report):
    text = run_with_steps("basestation", True, 0).text()
    lines = text.splitlines(keepends=True)
    random.Random(0).shuffle(lines)
    assert results(report, "".join(lines)) == results(report, text)
