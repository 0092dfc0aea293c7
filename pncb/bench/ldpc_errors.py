"""The Eb/N0 at which the LDPC decoder loses 10% and 1% of its blocks."""

import math
from fractions import Fraction

from pncb.bench.ldpc_trial import BLOCK_BYTES, Trial
from pncb.bench.section import Row, Section

#: Each rate, and an Eb/N0 in dB at which well over 10% fail.
STARTS_DB = {"1/3": 0.0, "1/2": 0.6, "3/4": 2.0, "5/6": 2.7, "93/100": 4.0}
STEP_DB = 0.1
BATCH = 250
COLUMNS = {"rate": "Rate", "ten_percent_db": "10% errors", "one_percent_db": "1% errors"}


def measure(enough_errors: int = 60, most_blocks: int = 5000) -> Section:
    rows: list[Row] = []
    for rate, start_db in STARTS_DB.items():
        shares: list[float] = []
        while not shares or shares[-1] > 0.01:
            ebn0_db = start_db + STEP_DB * len(shares)
            shares.append(_error_share(Fraction(rate), ebn0_db, enough_errors, most_blocks))
        ten, one = (crossing_db(shares, start_db, target) for target in (0.1, 0.01))
        rows.append({"rate": rate, "ten_percent_db": ten, "one_percent_db": one})
    title = f"LDPC thresholds: Eb/N0 in dB, {8 * BLOCK_BYTES} bits, BPSK in white noise"
    note = f"Steps of {STEP_DB} dB, each run to {enough_errors} errors or {most_blocks} blocks."
    return Section(title, COLUMNS, rows, [note])


def crossing_db(shares: list[float], start_db: float, target: float) -> float | None:
    """Interpolated on a logarithmic scale. None unless errors were seen on both sides of it."""
    step = next(step for step, share in enumerate(shares) if share <= target)
    if not step or not shares[step]:
        return None
    above, below = shares[step - 1 : step + 1]
    return start_db + STEP_DB * (step - math.log(target / below) / math.log(above / below))


def _error_share(rate: Fraction, ebn0_db: float, enough_errors: int, most_blocks: int) -> float:
    errors = blocks = 0
    while errors < enough_errors and blocks < most_blocks:
        errors += Trial(BLOCK_BYTES, rate, ebn0_db, BATCH, seed=blocks).outcome()[0]
        blocks += BATCH
    return errors / blocks
