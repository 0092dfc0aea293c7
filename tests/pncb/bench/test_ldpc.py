import pytest

from c_kernels.native import AVAILABLE, kernels
from pncb.bench import ldpc, ldpc_errors, ldpc_lifting


def test_each_variant_has_its_speed_beside_errors_and_iterations():
    before = kernels.variant
    rows = ldpc.measure(block_count=3, rounds=1).rows
    assert kernels.variant == before
    assert [row["kernels"] for row in rows] == list(AVAILABLE) * len(ldpc.POINTS)
    for row in rows:
        assert row.keys() == ldpc.COLUMNS.keys()
        assert row["block_error_percent"] == (100 if row["ebn0_db"] < 0 else 0)
        assert row["iterations"] > 2


def test_every_lifting_from_64_up_is_compared_with_192():
    rows = {row["lifting"]: row for row in ldpc_lifting.measure(block_count=2, rounds=1).rows}
    assert (min(rows), len(rows), max(rows)) == (64, 21, 384)
    assert rows[192]["times_reference"] == 1


def test_a_threshold_is_read_off_an_exponential_curve():
    assert ldpc_errors.crossing_db([0.5, 0.04, 0.0025], 1, 0.01) == pytest.approx(1.15)
    assert ldpc_errors.crossing_db([0.5, 0], 1, 0.01) is None
    assert ldpc_errors.crossing_db([0.05], 1, 0.1) is None
