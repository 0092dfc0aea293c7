"""Viterbi decoders side by side: speed, and frame errors on the same noise."""

from collections.abc import Callable
from fractions import Fraction

from common import fec
from pncb.bench.decoders import (
    BLOCK_BITS,
    Decoder,
    FloatingPoint,
    Osmocore,
    Ours,
    OursFromBytes,
    Volk,
    frame_errors,
)
from pncb.bench.peers import MissingPeerError
from pncb.bench.section import Row, Section, best_seconds

EBN0_DB = 3.0
THIRD, HALF = Fraction(1, 3), Fraction(1, 2)
OURS, FLOAT, VOLK = "pncb from floats", "floating point", "VOLK with a traceback"
VOLK_FORWARD, WHOLE_CALL = "VOLK's forward pass", "common.fec.decode"
COLUMNS = {
    "decoder": "Decoder",
    "rate": "Rate",
    "mbit_s": "Mbit/s",
    "times_volk": "x VOLK",
    "frame_error_percent": "Frame errors, %",
    "errors_over_float": "x floating point",
}
Key = tuple[str, Fraction]


def measure(frame_count: int = 1000, rounds: int = 200) -> Section:
    decoders, notes = _available_decoders()
    counts = frame_errors([(decoder, EBN0_DB) for decoder in decoders.values()], frame_count)
    errors = dict(zip(decoders, counts, strict=True))
    speeds = _speeds_mbit_s(decoders, rounds)
    notes.append(f"The peers start from bytes. Each speed is the best of {rounds} turns.")
    if isinstance(volk := decoders.get((VOLK, HALF)), Volk):
        ratio = speeds[WHOLE_CALL, THIRD] / speeds[VOLK_FORWARD, HALF]
        notes.append(f"{WHOLE_CALL} is {ratio:.2f} times {VOLK_FORWARD} ({volk.implementation}).")
    title = f"Viterbi: {frame_count} blocks of {BLOCK_BITS} bits at Eb/N0 = {EBN0_DB:g} dB"
    return Section(
        title, COLUMNS, [_row(key, speeds, errors, frame_count) for key in speeds], notes
    )


def _available_decoders() -> tuple[dict[Key, Decoder], list[str]]:
    makers: list[tuple[str, Callable[[], Decoder]]] = [
        ("pncb from bytes", lambda: OursFromBytes(BLOCK_BITS)),
        (OURS, lambda: Ours(BLOCK_BITS, THIRD)),
        (FLOAT, lambda: FloatingPoint(BLOCK_BITS, THIRD)),
        ("libosmocore", lambda: Osmocore(BLOCK_BITS)),
        (OURS, lambda: Ours(BLOCK_BITS, HALF)),
        (FLOAT, lambda: FloatingPoint(BLOCK_BITS, HALF)),
        (VOLK, lambda: Volk(BLOCK_BITS)),
    ]
    decoders, missing = {}, []
    for name, make in makers:
        try:
            decoder = make()
            decoders[name, decoder.rate] = decoder
        except MissingPeerError as error:
            missing.append(str(error))
    return decoders, list(dict.fromkeys(missing))


def _speeds_mbit_s(decoders: dict[Key, Decoder], rounds: int) -> dict[Key, float]:
    jobs = {key: decoder.run for key, decoder in decoders.items()}
    if isinstance(volk := decoders.get((VOLK, HALF)), Volk):
        jobs[VOLK_FORWARD, HALF] = volk.forward
    ours = decoders[OURS, THIRD]
    assert isinstance(ours, Ours)
    jobs[WHOLE_CALL, THIRD] = lambda: fec.decode(ours.soft[0], BLOCK_BITS)
    return {key: BLOCK_BITS / 1e6 / time for key, time in best_seconds(jobs, rounds).items()}


def _row(key: Key, speeds: dict[Key, float], errors: dict[Key, int], frame_count: int) -> Row:
    name, rate = key
    row: Row = {**dict.fromkeys(COLUMNS), "decoder": name, "rate": str(rate), "mbit_s": speeds[key]}
    if volk_speed := speeds.get((VOLK, HALF)):
        row["times_volk"] = speeds[key] / volk_speed
    if key in errors:
        row["frame_error_percent"] = 100 * errors[key] / frame_count
        if float_errors := errors.get((FLOAT, rate)):
            row["errors_over_float"] = errors[key] / float_errors
    return row
