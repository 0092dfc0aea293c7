"""The LDPC decoder beside VOLK's Viterbi: speed, iterations and block errors, for each variant."""

from fractions import Fraction

from c_kernels.native import AVAILABLE, kernels
from pncb.bench.ldpc_trial import BLOCK_BYTES, VOLK, Trial, speeds_mbit_s, volk_yardstick
from pncb.bench.section import Row, Section

#: Rate, and Eb/N0 in dB: about half a decibel above srsRAN's threshold, and then a hopeless case.
POINTS = (("1/3", 1.3), ("1/2", 1.7), ("5/6", 3.6), ("1/2", -1.0))
COLUMNS = {
    "kernels": "Kernels",
    "rate": "Rate",
    "ebn0_db": "Eb/N0, dB",
    "mbit_s": "Mbit/s",
    "times_volk": "x VOLK",
    "iterations": "Iterations",
    "block_error_percent": "Block errors, %",
    "soft_mbit_s": "Soft output",
    "encode_mbit_s": "Encode",
}


def measure(block_count: int = 1000, rounds: int = 30) -> Section:
    jobs, notes = volk_yardstick()
    rows: dict[str, Row] = {}
    selected = kernels.variant
    try:
        for rate, ebn0_db in POINTS:
            trial = Trial(BLOCK_BYTES, Fraction(rate), ebn0_db, block_count)
            for variant in AVAILABLE:
                kernels.select(variant)
                name = f"{variant} {rate} {ebn0_db}"
                errors, iterations = trial.outcome()
                rows[name] = {"kernels": variant, "rate": rate, "ebn0_db": ebn0_db}
                rows[name]["iterations"] = iterations.mean().item()
                rows[name]["block_error_percent"] = 100 * errors / block_count
                for column, job in trial.jobs(iterations).items():
                    jobs[name, column] = job
    finally:
        kernels.select(selected)
    speeds = speeds_mbit_s(jobs, rounds)
    volk_speed = speeds.pop(VOLK, None)
    for (name, column), speed in speeds.items():
        rows[name][column] = speed
        if column == "mbit_s":
            rows[name]["times_volk"] = speed / volk_speed if volk_speed else None
    if volk_speed:
        notes.append(f"VOLK's Viterbi with a traceback does {volk_speed:.1f} Mbit/s, from bytes.")
    notes.append(f"Ours start from floats. Each speed is the best of {rounds} turns.")
    title = f"LDPC: {block_count} blocks of {8 * BLOCK_BYTES} bits, BPSK in white noise"
    return Section(title, COLUMNS, list(rows.values()), notes)
