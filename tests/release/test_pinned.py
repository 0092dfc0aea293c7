"""The comparisons on which this folder rests can fail."""

import pytest

from tests.release.pinned import changed_table, changed_types, changed_values

RELEASED = {"ok": True, "ues": [{"name": "u1", "frames": 1_000_000}]}


@pytest.mark.parametrize(
    ("today", "keeps_values", "keeps_types"),
    [
        (
            {"ok": True, "new": 1, "ues": [{"name": "u1", "frames": 1_000_000, "new": 1}]},
            True,
            True,
        ),
        ({"ok": True, "ues": [{"name": "u1", "frames": 1_000_001}]}, False, True),
        ({"ok": True, "ues": [{"name": "u1", "frames": None}]}, False, False),
        ({"ok": True, "ues": [{"name": "u1"}]}, False, False),
        ({"ok": True, "ues": []}, False, False),
        (RELEASED | {"ok": 1}, False, False),
    ],
)
def test_only_new_fields_are_no_change(today, keeps_values, keeps_types):
    assert (changed_values(RELEASED, today) == []) == keeps_values
    assert (changed_types(RELEASED, today) == []) == keeps_types


@pytest.mark.parametrize(
    ("released", "today", "keeps"),
    [("a\n0.5\n", "b,a\n1,0.50\n", True), ("a\n0.5\n", "a\n0.6\n", False), ("a\n", "b\n", False)],
)
def test_only_new_columns_are_no_change(tmp_path, released, today, keeps):
    (tmp_path / "released.csv").write_text(released)
    (tmp_path / "today.csv").write_text(today)
    assert (changed_table(tmp_path / "released.csv", tmp_path / "today.csv") == []) == keeps
