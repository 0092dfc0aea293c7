"""Finds the bursts in a recording, by a relay's notes or by searching, and decodes each."""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, NamedTuple

import msgspec
import numpy as np

from c_kernels.native import Samples
from common.catalog import STAGES
from common.config.schema import Config
from common.errors import UsageError
from common.fec.codes import CODES, CONVOLUTIONAL
from common.fec.mcs import parse_mcs
from common.mac.blocks import MAX_BLOCKS, Ends, Masks, link_masks, masks_of
from common.mac.control import LEAST_CONTROL_BYTES
from common.mac.layout import MAX_BLOCK_BYTES, MIN_BLOCK_BYTES, SENDERS
from common.mac.plan import Leg
from common.phy.numerology import AIR_FORMAT, FORMAT_1, Numerology, numerology_of
from common.phy.receiver import Incoming
from common.phy.search import Searcher
from common.phy.waveform import COLLISION, Shape
from pncb.burst import DEFAULT_MCS, lone_block
from pncb.replay.source import SampleFile
from pncb.results.settings import override_keys
from relayd.cascade import Cascade, Decoded

_CHUNK = 1 << 17
#: The share of the energy that must be a sender's training: 0.45 at 0 dB. Noise and other data
#: reach this at about one start in 10^11.
_MIN_SCORE = 0.1
_MAX_ROWS = 100_000
_UPLINKS: dict[int, Leg] = {
    Ends.BASESTATION: Leg.BS_RELAY,
    Ends.UE: Leg.UE_RELAY,
    Ends.BOTH: Leg.COLLISION,
}


class Found(NamedTuple):
    """`decoded` and `heard` are good until the next burst is found."""

    sample: int
    decoded: Decoded
    heard: Incoming
    samples: Samples  # With a margin on each side.
    frequency: float = 0.0  # Where the receiver looked for the carrier.
    ends: int = Ends.BOTH  # Those that were to send in it.
    logged: list[str] | None = None  # What the relay that made the recording made of each block.


class LoneFormat(NamedTuple):
    """Of the bursts in a recording with no notes. None leaves a value to the recording."""

    payload_bytes: int | None
    mcs: str | None
    code: str | None
    air_format: int | None


class _Note(msgspec.Struct, rename=lambda name: f"pncb:{name}"):
    """An annotation by a relay."""

    epoch: Annotated[int, msgspec.Meta(ge=0, lt=1 << 16)]
    frame: int  # From air format 3 on, the slot.
    ends: Annotated[int, msgspec.Meta(ge=1, le=3)]
    mcs: str
    blocks: Annotated[int, msgspec.Meta(ge=1, le=MAX_BLOCKS)]
    block_bytes: Annotated[int, msgspec.Meta(ge=MIN_BLOCK_BYTES, le=MAX_BLOCK_BYTES)]
    block_symbols: Annotated[int, msgspec.Meta(ge=1)]
    frequency: Annotated[float, msgspec.Meta(ge=-1, le=1)]
    stages: list[str]
    decoded_by: list[str]
    start: Annotated[int, msgspec.Meta(ge=0, lt=1 << 62)] = msgspec.field(name="core:sample_start")
    code: str = CONVOLUTIONAL.name
    control_symbols: Annotated[int, msgspec.Meta(ge=0, le=_MAX_ROWS)] = 0
    control_bytes: Annotated[int, msgspec.Meta(ge=0, le=MAX_BLOCK_BYTES)] = 0
    first_position: Annotated[int, msgspec.Meta(ge=0, lt=MAX_BLOCKS)] = 0
    #: From air format 3 on, where masks differ by cell and by UE.
    ue: str | None = None
    cell_id: Annotated[int, msgspec.Meta(ge=0, lt=1 << 32)] = 0
    band: tuple[int, int, int] = FORMAT_1.band  # By default, the whole.

    def masks(self) -> Masks:
        if self.ue is None:
            return masks_of(self.epoch, self.frame)._replace(first_position=self.first_position)
        return link_masks(self.cell_id, self.ue, self.epoch, self.frame, self.first_position)


def has_notes(source: SampleFile) -> bool:
    return any("pncb:ends" in annotation for annotation in source.annotations)


def chooses_stages(cell_file: object, overrides: Sequence[str]) -> bool:
    """Whether the cell's stages are to replace those that the recording relay ran."""
    return bool(cell_file) or "cell.stages" in override_keys(overrides)


def find(
    source: SampleFile, config: Config, lone: LoneFormat, *, own_stages: bool
) -> Iterator[Found]:
    stages, about = config.cell.stages, source.about
    # A node's recording with no notes is that of a relay that got no burst, or of an end.
    if has_notes(source) or (about.node and lone.payload_bytes is None):
        return by_notes(source, stages if own_stages else None)
    payload_bytes = about.payload_bytes if lone.payload_bytes is None else lone.payload_bytes
    if payload_bytes is None:
        raise UsageError(f"{source.path} has no notes by a relay: give --bytes and --mcs")
    rate = about.sample_rate or config.sample_rate
    is_ours = bool(about.mcs or about.node)
    if not is_ours and not math.isclose(rate, config.sample_rate, rel_tol=1e-4):
        raise UsageError(
            f"{source.path} has {rate:.10g} samples a second and the cell "
            f"{config.sample_rate:.10g}: resample it, or if the cell ran at that rate, add "
            f"--set radio.sample_rate={rate:.10g}"
        )
    mcs, code = lone.mcs or about.mcs or DEFAULT_MCS, lone.code or about.code
    own = source.numerology if source.air_format == AIR_FORMAT else None
    air_format = lone.air_format or source.air_format
    shape, masks = lone_block(mcs, payload_bytes, code, air_format, own or numerology_of(config))
    return by_search(source, shape, masks, stages)


def by_notes(source: SampleFile, stages: Sequence[str] | None) -> Iterator[Found]:
    """With the stages that the relay ran, unless others are given."""
    for annotation in source.annotations:
        if "pncb:ends" not in annotation:
            continue
        try:
            note = msgspec.convert(annotation, _Note)
        except msgspec.ValidationError as error:
            raise UsageError(f"{source.path} has a damaged annotation: {error}") from None
        if unknown := [name for name in stages or note.stages if name not in STAGES]:
            raise UsageError(
                f"the relay that made {source.path} ran the stage {unknown[0]!r}: give --config "
                "with the cell file that names that plug-in, or --set cell.stages"
            )
        senders = SENDERS[_UPLINKS[note.ends]]
        bits = parse_mcs(note.mcs, colliding=len(senders) > 1).bits_per_tone
        if note.code not in CODES:
            raise UsageError(f"{source.path} uses the code {note.code!r}: upgrade pncb to read it")
        try:
            numerology = (source.numerology or FORMAT_1).on_band(*note.band)
        except ValueError as error:
            raise UsageError(f"{source.path} has a damaged annotation: {error}") from None
        sizes = note.blocks, note.block_bytes, note.block_symbols
        shape = Shape(
            bits,
            *sizes,
            CODES[note.code],
            numerology,
            note.control_symbols,
            note.control_bytes,
        )
        if not _is_possible(shape) or note.first_position + note.blocks > MAX_BLOCKS:
            raise UsageError(f"{source.path}: the annotation at {note.start} describes no burst")
        stop, margin = note.start + shape.burst_samples(len(senders)), shape.numerology.margin
        samples = source.read(note.start - margin, stop + margin)
        cascade = Cascade(shape.rows(len(senders)))
        decoded = cascade.receive(
            samples,
            margin,
            senders,
            shape,
            note.masks(),
            frequency=note.frequency,
            stages=stages or list(dict.fromkeys(note.stages)),
        )
        if decoded and decoded.outcomes:
            yield Found(
                note.start,
                decoded,
                cascade.heard,
                samples,
                note.frequency,
                note.ends,
                note.decoded_by,
            )


def _is_possible(shape: Shape) -> bool:
    if (
        shape.control_symbols
        and not 8 * LEAST_CONTROL_BYTES
        <= 8 * shape.control_bytes
        <= shape.control_shape().coded_bits
    ):
        return False
    whole_band_rows = shape.data_symbols * shape.numerology.parts  # That would take as long.
    return whole_band_rows <= _MAX_ROWS and shape.coded_bits >= 8 * shape.block_bytes


def by_search(
    source: SampleFile, shape: Shape, masks: Masks, stages: Sequence[str]
) -> Iterator[Found]:
    """Every multiple-access burst of this shape, with no hint of where."""
    cascade, length = Cascade(shape.data_symbols), shape.burst_samples(len(COLLISION))
    numerology = shape.numerology
    margin, preamble = numerology.margin, numerology.burst_samples(len(COLLISION), 0)
    busy_until = -preamble
    for start in _candidates(source, numerology):
        if start < busy_until:
            continue
        samples = _levelled(source.read(start - margin, start + length + margin))
        if decoded := cascade.receive(samples, margin, COLLISION, shape, masks, stages=stages):
            earliest = min(arrival.delay_samples for arrival in decoded.arrivals if arrival)
            yield Found(round(start + earliest), decoded, cascade.heard, samples)
            # What failed may have been no burst at all, and must not hide one that follows.
            has_failed = decoded.holds == [Ends.NEITHER]
            busy_until = start + (preamble if has_failed else length - numerology.symbol_samples)


def _candidates(source: SampleFile, numerology: Numerology) -> Iterator[int]:
    """The best start in each stretch where either sender's training shows."""
    training, preamble = numerology.training_samples, numerology.burst_samples(len(COLLISION), 0)
    lags = _CHUNK + preamble
    searchers = [
        Searcher(sender, numerology, lags, len(COLLISION), turn)
        for turn, sender in enumerate(COLLISION)
    ]
    resume = -training
    for first in range(resume, source.length, _CHUNK):
        samples = _levelled(source.read(first, first + lags + preamble - 1))
        score = np.maximum(
            *(each.scores(samples[each.offset :][: lags + training - 1]) for each in searchers)
        )
        for lag in np.flatnonzero(score[:_CHUNK] > _MIN_SCORE).tolist():
            if first + lag >= resume:
                start = first + lag + int(score[lag : lag + preamble].argmax())
                resume = start + training
                yield start


def _levelled(samples: Samples) -> Samples:
    """Near unit size whatever the recorder's scale, with wild samples cut down."""
    parts = samples.view(np.float32)
    sizes = np.abs(parts[::7])
    if sizes.any():
        typical = max(float(np.median(sizes[sizes > 0])), float(np.quantile(sizes, 0.99)) * 1e-4)
        parts[:] = np.clip(parts.astype(np.float64) / typical, -1e6, 1e6)
    return samples
