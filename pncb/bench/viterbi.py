"""Viterbi decoders side by side: speed, and frame errors on the same noise."""

from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import NamedTuple

from c_kernels.native import AVAILABLE, kernels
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
    "kernels": "Kernels",
    "vector_bits": "Vector bits",
    "rate": "Rate",
    "mbit_s": "Mbit/s",
    "times_volk": "x VOLK",
    "frame_error_percent": "Frame errors, %",
    "errors_over_float": "x floating point",
}
VECTOR_BITS = {"portable": 128, "avx2": 256, "avx512": 512}
#: VOLK's implementations of its K = 7 kernel.
VOLK_VECTOR_BITS = {"spiral": 128, "neonspiral": 128, "avx2": 256}


class Key(NamedTuple):
    decoder: str
    rate: Fraction
    kernels: str | None = None  # Our variant, or VOLK's implementation.


def measure(frame_count: int = 1000, rounds: int = 200) -> Section:
    decoders, notes = _available_decoders()
    counts = frame_errors([(decoder, EBN0_DB) for decoder in decoders.values()], frame_count)
    errors = dict(zip(decoders, counts, strict=True))
    speeds = _speeds_mbit_s(decoders, rounds)
    volk_speed = next((speeds[key] for key in speeds if key.decoder == VOLK), None)
    notes.append(f"The peers start from bytes. Each speed is the best of {rounds} turns.")
    title = f"Viterbi: {frame_count} blocks of {BLOCK_BITS} bits at Eb/N0 = {EBN0_DB:g} dB"
    rows = [_row(key, speed, volk_speed, errors, frame_count) for key, speed in speeds.items()]
    return Section(title, COLUMNS, rows, notes)


def _available_decoders() -> tuple[dict[Key, Decoder], list[str]]:
    makers: list[tuple[str, str | None, Callable[[], Decoder]]] = [
        ("pncb from bytes", kernels.variant, lambda: OursFromBytes(BLOCK_BITS)),
        (OURS, kernels.variant, lambda: Ours(BLOCK_BITS, THIRD)),
        (FLOAT, None, lambda: FloatingPoint(BLOCK_BITS, THIRD)),
        ("libosmocore", None, lambda: Osmocore(BLOCK_BITS)),
        *((OURS, variant, partial(_ours_in, variant)) for variant in AVAILABLE),
        (FLOAT, None, lambda: FloatingPoint(BLOCK_BITS, HALF)),
        (VOLK, None, lambda: Volk(BLOCK_BITS)),
    ]
    decoders, missing = {}, []
    for name, variant, make in makers:
        try:
            decoder = make()
        except MissingPeerError as error:
            missing.append(str(error))
            continue
        used = decoder.implementation if isinstance(decoder, Volk) else variant
        decoders[Key(name, decoder.rate, used)] = decoder
    return decoders, list(dict.fromkeys(missing))


def _ours_in(variant: str) -> Ours:
    """A decoder keeps the kernels that were selected when it was made."""
    selected = kernels.variant
    try:
        kernels.select(variant)
        return Ours(BLOCK_BITS, HALF)
    finally:
        kernels.select(selected)


def _speeds_mbit_s(decoders: dict[Key, Decoder], rounds: int) -> dict[Key, float]:
    jobs = {key: decoder.run for key, decoder in decoders.items()}
    for key, decoder in decoders.items():
        if isinstance(decoder, Volk):
            jobs[key._replace(decoder=VOLK_FORWARD)] = decoder.forward
    ours = decoders[Key(OURS, THIRD, kernels.variant)]
    assert isinstance(ours, Ours)
    jobs[Key(WHOLE_CALL, THIRD, kernels.variant)] = lambda: fec.decode(ours.soft[0], BLOCK_BITS)
    return {key: BLOCK_BITS / 1e6 / time for key, time in best_seconds(jobs, rounds).items()}


def _row(
    key: Key, speed: float, volk_speed: float | None, errors: dict[Key, int], frame_count: int
) -> Row:
    row: Row = {
        **dict.fromkeys(COLUMNS),
        "decoder": key.decoder,
        "kernels": key.kernels,
        "vector_bits": (VECTOR_BITS | VOLK_VECTOR_BITS).get(key.kernels or ""),
        "rate": str(key.rate),
        "mbit_s": speed,
        "times_volk": speed / volk_speed if volk_speed else None,
    }
    if key in errors:
        row["frame_error_percent"] = 100 * errors[key] / frame_count
        if float_errors := errors.get(Key(FLOAT, key.rate)):
            row["errors_over_float"] = errors[key] / float_errors
    return row
