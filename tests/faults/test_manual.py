import re

from tests.lab import ROOT


def test_the_tests_that_the_manual_names_exist():
    named = re.findall(r"`([\w/]+\.py)::(\w+)`", (ROOT / "docs" / "faults.md").read_text())
    assert named
    for path, name in named:
        assert f"def {name}(" in (ROOT / "tests" / path).read_text()
