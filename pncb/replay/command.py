"""`pncb replay`: what the relay's receiver gets from each burst in a recording."""

import argparse
import json
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from common.config.load import add_config_arguments, load_config
from common.config.schema import Config
from common.errors import UsageError
from common.fec.blocks import CHECK_BYTES
from common.link.blocks import Ends
from pncb.burst import DEFAULT_MCS, add_format_arguments, lone_block
from pncb.ctl.words import COLLIDING_MCS_IN_WORDS
from pncb.replay import bursts
from pncb.replay.source import SampleFile
from relayd.outcomes import outcome_names

FORMAT_VERSION = 1
_HOLDS = (None, "basestation", "ue", "xor")  # By Ends.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", type=Path, help="NAME.sigmf-meta, NAME.sigmf or a raw file")
    parser.add_argument(
        "--bytes", type=int, metavar="N", help="the size of each payload; default: the recording's"
    )
    parser.add_argument(
        "--mcs", help=f"{COLLIDING_MCS_IN_WORDS}; default: the recording's, or {DEFAULT_MCS}"
    )
    add_format_arguments(parser, default="the recording's, or else ")
    parser.add_argument(
        "--raw",
        metavar="TYPE",
        help="for a file with no metadata: cf64, cf32, ci32, ci16, ci8, cu32, cu16 or cu8, "
        "with _le (the default) or _be",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    add_config_arguments(parser, required=False)


def run(args: argparse.Namespace) -> int:
    source = SampleFile(args.recording, args.raw)
    found, count = _find(args, source, load_config(args.config, args.set)), 0
    # A burst at a time, so that memory doesn't grow with the recording.
    opening = f'{{"version": {FORMAT_VERSION}, "bursts": ['
    for count, burst in enumerate(map(_describe, found), 1):
        if args.json:
            print(opening if count == 1 else ", ", json.dumps(burst), sep="", end="")
        else:
            print(_line(burst))
    if args.json:
        print(("" if count else opening) + "]}")
    notes = [f"{count} bursts in {source.length} samples"]
    notes += ["NaN or infinite samples were read as zero"] * source.damaged
    notes += ["the file ends within a sample: it was cut short"] * bool(source.spare_bytes)
    print("; ".join(notes), file=sys.stderr)
    return 0


def _find(args: argparse.Namespace, source: SampleFile, config: Config) -> Iterator[bursts.Found]:
    stages, about = config.cell.stages, source.about
    if bursts.has_notes(source):
        return bursts.by_notes(source, stages if args.config or args.set else None)
    payload_bytes = about.payload_bytes if args.bytes is None else args.bytes
    if payload_bytes is None:
        raise UsageError(f"{source.path} has no notes by a relay: give --bytes and --mcs")
    rate = about.sample_rate or config.sample_rate
    if about.mcs is None and not math.isclose(rate, config.sample_rate, rel_tol=1e-4):
        raise UsageError(
            f"{source.path} has {rate:.10g} samples a second and the cell "
            f"{config.sample_rate:.10g}: resample it, or if the cell ran at that rate, add "
            f"--set radio.sample_rate={rate:.10g}"
        )
    mcs, code = args.mcs or about.mcs or DEFAULT_MCS, args.code or about.code
    shape, masks = lone_block(mcs, payload_bytes, code, args.air_format or source.air_format)
    return bursts.by_search(source, shape, masks, stages)


def _describe(found: bursts.Found) -> dict[str, Any]:
    decoded = found.decoded
    blocks = [
        {
            "decoder": outcome,
            "holds": _HOLDS[ends],
            "hex": row[:-CHECK_BYTES].data.hex() if ends else None,
        }
        for outcome, ends, row in zip(decoded.outcomes, decoded.holds, decoded.blocks, strict=False)
    ]
    whole = all(ends == Ends.BOTH for ends in decoded.holds)
    return {
        "sample": found.sample,
        "decoder": max(decoded.outcomes, key=outcome_names(decoded.outcomes).index),
        "xor_hex": "".join(str(block["hex"]) for block in blocks) if whole else None,
        "senders": [_HOLDS[end] for end in (Ends.BASESTATION, Ends.UE) if found.ends & end],
        "snr_db": [arrival and round(arrival.snr_db, 2) for arrival in decoded.arrivals],
        "blocks": blocks,
        "logged": found.logged,
    }


def _line(burst: dict[str, Any]) -> str:
    snrs = ", ".join(
        f"{sender} silent" if snr_db is None else f"{sender} {snr_db:.1f} dB"
        for sender, snr_db in zip(burst["senders"], burst["snr_db"], strict=True)
    )
    xor = burst["xor_hex"]
    shown = "" if xor is None else f"  XOR {xor[:8]}{'...' * (len(xor) > 8)}"
    return f"sample {burst['sample']:>9}  {burst['decoder']:<7}  {snrs}{shown}"
