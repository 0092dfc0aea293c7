"""What byte metrics and short overlaps cost against floating point, at each code rate."""

import math
from fractions import Fraction

from pncb.bench.decoders import BLOCK_BITS, FloatingPoint, Ours, frame_errors
from pncb.bench.peers import MissingPeerError
from pncb.bench.section import Row, Section

# Where about a quarter of the blocks fail, so that a few hundred give a steady count.
EBN0_DB = {"1/3": 3.1, "1/2": 3.4, "3/5": 3.7, "2/3": 3.75, "3/4": 4.35, "5/6": 4.9}
STEP_DB = 0.25
COLUMNS = {
    "rate": "Rate",
    "ebn0_db": "Eb/N0, dB",
    "frame_error_percent": "Frame errors, %",
    "float_frame_error_percent": "Floating point, %",
    "loss_db": "Loss, dB",
}


def measure(frame_count: int = 600) -> Section:
    title = f"Loss against floating point: {frame_count} blocks of {BLOCK_BITS} bits a rate"
    try:
        rows = [_row(Fraction(rate), ebn0_db, frame_count) for rate, ebn0_db in EBN0_DB.items()]
    except MissingPeerError as error:
        return Section(title, COLUMNS, [], [str(error)])
    note = f"The loss is read off floating point's curve, measured again {STEP_DB} dB lower."
    return Section(title, COLUMNS, rows, [note])


def loss_db(errors: int, exact_errors: int, exact_errors_a_step_lower: int) -> float | None:
    """The fall in SNR that gives the exact decoder `errors`, if errors grow exponentially."""
    if not errors or not 0 < exact_errors < exact_errors_a_step_lower:
        return None
    return STEP_DB * math.log(errors / exact_errors, exact_errors_a_step_lower / exact_errors)


def _row(rate: Fraction, ebn0_db: float, frame_count: int) -> Row:
    ours, exact = Ours(BLOCK_BITS, rate), FloatingPoint(BLOCK_BITS, rate)
    trials = [(ours, ebn0_db), (exact, ebn0_db), (exact, ebn0_db - STEP_DB)]
    errors = frame_errors(trials, frame_count)
    return {
        "rate": str(rate),
        "ebn0_db": ebn0_db,
        "frame_error_percent": 100 * errors[0] / frame_count,
        "float_frame_error_percent": 100 * errors[1] / frame_count,
        "loss_db": loss_db(*errors),
    }
