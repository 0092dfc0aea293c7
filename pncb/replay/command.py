"""`pncb replay`: what the relay's receiver gets from each burst in a recording."""

import argparse
import json
import sys
from collections import Counter
from pathlib import Path
from typing import Any

from common.config.load import add_config_arguments, load_config
from common.errors import RunError, UsageError
from common.fec.blocks import CHECK_BYTES
from common.mac.blocks import Ends
from common.phy.numerology import AIR_FORMAT
from pncb.burst import DEFAULT_MCS, add_format_arguments
from pncb.ctl.words import COLLIDING_MCS_IN_WORDS
from pncb.replay import bursts, figure
from pncb.replay.arrays import HeardBurst, arrays_of
from pncb.replay.source import SampleFile
from pncb.results.settings import NUMEROLOGY, SAMPLE_RATE, name_unused, unused_overrides
from pncb.scope.views import check_subcarrier
from pncb.text import counted
from relayd.outcomes import outcome_names

FORMAT_VERSION = 1
_HOLDS = (None, "basestation", "ue", "xor")  # By Ends.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "recording",
        type=Path,
        help="NAME.sigmf-meta, an archive such as NAME.sigmf.gz, or a raw file",
    )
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
    parser.add_argument(
        "--plot",
        type=Path,
        metavar="FILE",
        help="draw a burst's constellation, channels and spectrum, as .png, .pdf or .svg",
    )
    parser.add_argument(
        "--burst", type=int, metavar="N", help="which to draw, from 1; default: the first collision"
    )
    parser.add_argument(
        "--tone",
        type=int,
        metavar="K",
        help="whose constellation to draw, from -26 to 26; default: the clearest",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    add_config_arguments(parser, required=False)


def run(args: argparse.Namespace) -> int:
    source = SampleFile(args.recording, args.raw)
    config, plot, count = load_config(args.config, args.set), _Plot(args), 0
    lone = bursts.LoneFormat(args.bytes, args.mcs, args.code, args.air_format)
    own_stages = bursts.chooses_stages(args.config, args.set)
    every = bursts.find(source, config, lone, own_stages=own_stages)
    name_unused("replay", _unused(args, source))
    # A burst at a time, so that memory doesn't grow with the recording.
    opening = f'{{"version": {FORMAT_VERSION}, "bursts": ['
    for count, found in enumerate(every, 1):
        burst = _describe(found)
        if args.plot:
            plot.add(count, found)
        if args.json:
            print(opening if count == 1 else ", ", json.dumps(burst), sep="", end="")
        else:
            print(_line(burst))
    if args.json:
        print(("" if count else opening) + "]}")
    notes = [f"{counted(count, 'burst')} in {counted(source.length, 'sample')}"]
    if (node := source.about.node) and not count:
        notes.append(f"{node!r} recorded this while no data came to it as a relay")
    notes += ["NaN or infinite samples were read as zero"] * source.damaged
    notes += ["the file ends within a sample: it was cut short"] * bool(source.spare_bytes)
    print("; ".join(notes), file=sys.stderr)
    if args.plot:
        plot.save(count, source.about.sample_rate or config.sample_rate)
    return 0


def _unused(args: argparse.Namespace, source: SampleFile) -> list[str]:
    """What pncb recorded states its own sample rate and numerology, and a relay's notes each
    burst's format."""
    is_ours = source.about.mcs or source.about.node
    used = ["cell.stages", "cell.plugins", *(() if is_ours else SAMPLE_RATE)]
    if args.air_format == AIR_FORMAT and not (
        source.air_format == AIR_FORMAT or bursts.has_notes(source)
    ):
        used += NUMEROLOGY
    flags = {
        "--bytes": args.bytes,
        "--mcs": args.mcs,
        "--code": args.code,
        "--air-format": args.air_format,
    }
    given = [flag for flag, value in flags.items() if value is not None]
    return unused_overrides(args.set, used) + (given if bursts.has_notes(source) else [])


class _Plot:
    """Keeps the burst to draw, and counts every block's outcome."""

    def __init__(self, args: argparse.Namespace) -> None:
        if args.plot is None and (args.burst, args.tone) != (None, None):
            raise UsageError("--burst and --tone go with --plot")
        if args.plot and args.plot.suffix.lower() not in figure.FORMATS:
            raise UsageError(f"--plot {args.plot} must end in one of {', '.join(figure.FORMATS)}")
        if args.plot and not args.plot.parent.is_dir():
            raise UsageError(f"--plot {args.plot}: there is no folder {args.plot.parent}")
        check_subcarrier(args.tone)
        self._args = args
        self._burst: HeardBurst | None = None
        self._outcomes: Counter[str] = Counter()

    def add(self, number: int, found: bursts.Found) -> None:
        self._outcomes.update(found.decoded.outcomes)
        if self._args.burst is not None:
            is_wanted = number == self._args.burst
        elif self._burst is None:
            is_wanted = True
        else:
            is_wanted = len(self._burst.channels) == 1 and found.decoded.collision is not None
        if is_wanted:
            self._burst = arrays_of(found)

    def save(self, count: int, sample_rate: float) -> None:
        args = self._args
        if self._burst is None:
            if count:
                raise UsageError(f"there is no burst {args.burst}: choose from 1 to {count}")
            raise RunError(f"{args.recording} holds no burst to draw")
        figure.draw(args.plot, self._burst, args.tone, sample_rate, self._outcomes)
        print(f"the figure is in {args.plot}", file=sys.stderr)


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
