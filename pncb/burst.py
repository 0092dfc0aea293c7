"""`pncb burst`: one node's multiple-access burst, holding a payload as one block, as SigMF."""

import argparse
import json
from pathlib import Path

import numpy as np

from common.config.convert import suggest
from common.config.load import add_config_arguments, load_config
from common.errors import UsageError
from common.fec.blocks import CHECK_BYTES
from common.fec.codes import CODES, CONVOLUTIONAL
from common.fec.mcs import parse_mcs
from common.mac.blocks import Masks, ends_among, masks_of
from common.mac.layout import SIGNATURES
from common.mac.plan import Role
from common.phy.numerology import (
    AIR_FORMAT,
    AIR_FORMATS,
    DEFAULT_NUMEROLOGY,
    EARLIER_FORMATS,
    Numerology,
    numerology_of,
)
from common.phy.transmitter import BurstTransmitter
from common.phy.waveform import COLLISION, Shape
from common.record.sigmf import write_recording
from pncb.ctl.words import COLLIDING_MCS_IN_WORDS
from pncb.results.settings import CARRIER, NUMEROLOGY, SAMPLE_RATE, name_unused, unused_overrides

MAX_PAYLOAD_BYTES = 16384
DEFAULT_MCS = "bpsk-1/3"
_ROLES = {"basestation": Role.BASESTATION, "ue": Role.UE}


def lone_block(
    mcs: str,
    payload_bytes: int,
    code: str | None = None,
    air_format: int | None = None,
    numerology: Numerology = DEFAULT_NUMEROLOGY,
) -> tuple[Shape, Masks]:
    """The format of a burst outside any cell: one block, as in frame 0 of epoch 0. Only air
    format 3 has the `numerology`."""
    if not 0 <= payload_bytes <= MAX_PAYLOAD_BYTES:
        raise UsageError(f"a block holds 0 to {MAX_PAYLOAD_BYTES} bytes")
    if code is not None and code not in CODES:
        raise UsageError(f"there is no code {code!r}; {suggest(code, CODES)}")
    chosen = CODES[code] if code else CONVOLUTIONAL
    earliest_format = 1 if chosen is CONVOLUTIONAL else 2
    if air_format is not None and air_format < earliest_format:
        raise UsageError(f"air format {air_format} has only the convolutional code")
    if air_format not in (None, *AIR_FORMATS):
        raise UsageError(f"there is no air format {air_format}")
    numerology = EARLIER_FORMATS.get(air_format or earliest_format, numerology)
    rate = parse_mcs(mcs, colliding=True, code=chosen)
    return Shape.of(rate, 1, payload_bytes + CHECK_BYTES, chosen, numerology), masks_of(0, 0)


def add_format_arguments(parser: argparse.ArgumentParser, default: str = "") -> None:
    parser.add_argument(
        "--air-format",
        type=int,
        choices=AIR_FORMATS,
        help=f"3 is what cells send; default: {default}1, or 2 where the code needs it",
    )
    parser.add_argument("--code", choices=list(CODES), help=f"default: {default}convolutional")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--node", required=True, choices=list(_ROLES), help="which end sends it")
    parser.add_argument(
        "--payload",
        required=True,
        type=Path,
        metavar="FILE",
        help=f"the block's contents, up to {MAX_PAYLOAD_BYTES} bytes",
    )
    parser.add_argument(
        "--mcs", default=DEFAULT_MCS, help=f"{COLLIDING_MCS_IN_WORDS}; default: %(default)s"
    )
    add_format_arguments(parser)
    parser.add_argument(
        "--out",
        required=True,
        type=Path,
        metavar="NAME.sigmf-meta",
        help="the samples go beside it, in NAME.sigmf-data",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    add_config_arguments(parser, required=False)


def run(args: argparse.Namespace) -> int:
    config = load_config(args.config, args.set)
    try:
        with args.payload.open("rb") as file:
            payload = file.read(MAX_PAYLOAD_BYTES + 1)
    except OSError as error:
        raise UsageError(f"cannot read {args.payload}: {error.strerror}") from None
    shaping = NUMEROLOGY if args.air_format == AIR_FORMAT else ()
    name_unused("burst", unused_overrides(args.set, [*SAMPLE_RATE, *CARRIER, *shaping]))
    numerology = numerology_of(config)
    shape, masks = lone_block(args.mcs, len(payload), args.code, args.air_format, numerology)
    role = _ROLES[args.node]
    burst = BurstTransmitter(SIGNATURES[role], shape.data_symbols).prepare(COLLISION, shape)
    burst.blocks[0, : len(payload)] = np.frombuffer(payload, np.uint8)
    burst.seal(masks.of(ends_among((role,)), 1))
    samples = burst.modulate()
    fields = {
        "payload_bytes": len(payload),
        "mcs": parse_mcs(args.mcs).name,
        "code": shape.code.name,
    }
    try:
        path = write_recording(
            args.out,
            samples,
            config.sample_rate,
            config.carrier_hz,
            fields,
            numerology=shape.numerology,
        )
    except OSError as error:
        raise UsageError(f"cannot write {args.out}: {error.strerror}") from None
    result = {
        "version": 1,
        "path": str(path),
        "samples": len(samples),
        "air_format": shape.numerology.air_format,
        **fields,
    }
    print(json.dumps(result) if args.json else f"{path}: {len(samples)} samples")
    return 0
