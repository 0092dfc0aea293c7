"""The LDPC decoder's speed at each lifting size from 64 up. Few fill a whole number of vectors."""

import itertools
from fractions import Fraction

from c_kernels.native import kernels
from common.fec.ldpc_blocks import COLUMNS as DATA_COLUMNS
from common.fec.ldpc_graphs import LIFTING_SETS
from pncb.bench.ldpc_trial import BLOCK_BYTES, Jobs, Trial, speeds_mbit_s
from pncb.bench.section import Row, Section

RATE, EBN0_DB = Fraction(1, 2), 1.7
REFERENCE_LIFTING = 192
COLUMNS = {
    "lifting": "Z",
    "block_bytes": "Bytes",
    "mbit_s": "Mbit/s",
    "times_reference": f"x Z = {REFERENCE_LIFTING}",
    "iterations": "Iterations",
    "block_error_percent": "Block errors, %",
}


def measure(block_count: int = 200, rounds: int = 30) -> Section:
    jobs: Jobs = {}
    rows: dict[str, Row] = {}
    for below, z in itertools.pairwise(z for z in LIFTING_SETS if z >= 60):
        shortest = DATA_COLUMNS * below // 8 + 1  # It has the most fillers, and so is the slowest.
        block_bytes = BLOCK_BYTES if z == REFERENCE_LIFTING else shortest
        trial = Trial(block_bytes, RATE, EBN0_DB, block_count)
        errors, iterations = trial.outcome()
        jobs[str(z), "mbit_s"] = trial.jobs(iterations)["mbit_s"]
        rows[str(z)] = {
            "lifting": z,
            "block_bytes": block_bytes,
            "iterations": iterations.mean().item(),
            "block_error_percent": 100 * errors / block_count,
        }
    speeds = speeds_mbit_s(jobs, rounds)
    for (name, column), speed in speeds.items():
        rows[name][column] = speed
        rows[name]["times_reference"] = speed / speeds[str(REFERENCE_LIFTING), column]
    title = f"LDPC by lifting size: rate {RATE} at Eb/N0 = {EBN0_DB} dB, {kernels.variant} kernels"
    return Section(title, COLUMNS, list(rows.values()))
