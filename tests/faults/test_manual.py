from pncb.soak import faults
from tests.lab import ROOT

MANUAL = (ROOT / "docs" / "faults.md").read_text()


def test_the_manual_names_every_fault_of_the_soak():
    for fault in (faults.kill, faults.freeze, *faults.OF_THE_CELL):
        assert f"`{fault.__name__}`" in MANUAL
