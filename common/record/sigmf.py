"""Writing SigMF. Our own fields are the `pncb` extension, whose major version is the air format.

Each part of a frame that a node listened to is a capture, whose `core:global_index` is the radio's
sample time.

pncb:node, pncb:settings  Global: the node, and its cell file.
pncb:fft_size, pncb:prefix, pncb:cell_id
                          Global: the numerology, with the prefix in samples.
pncb:window               Captures and annotations: which recorded slot, from 0.
pncb:window_index         Likewise: where it starts in the samples that the receiver was given.
pncb:frame                Annotations: the burst's slot, or before air format 3 its frame.
pncb:failed               Annotations: the relay lost at least one block of this burst.

An annotation's other fields are the burst's format and outcome, from which `pncb replay` repeats
the decoding.
"""

import os
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np

from c_kernels.native import Samples
from common.encoding import to_json
from common.phy.numerology import DEFAULT_NUMEROLOGY, Numerology

#: Its major version is the air format of the samples, so that no earlier release misreads them.
EXTENSION = "pncb"
META_SUFFIX, DATA_SUFFIX = ".sigmf-meta", ".sigmf-data"


class Capture(NamedTuple):
    """An unbroken run of samples, from `start` in the file and `global_index` on the radio."""

    start: int
    global_index: int
    fields: Mapping[str, Any]


class Mark(NamedTuple):
    """A SigMF annotation."""

    start: int
    length: int
    fields: Mapping[str, Any]


def write_recording(
    path: Path,
    samples: Samples,
    sample_rate: float,
    carrier_hz: float,
    fields: Mapping[str, Any],
    captures: Sequence[Capture] = (Capture(0, 0, {}),),
    marks: Sequence[Mark] = (),
    numerology: Numerology = DEFAULT_NUMEROLOGY,
) -> Path:
    """Write `cf32_le` samples beside their metadata, and return the metadata's path.

    `path` may end in either suffix, or neither. Keys of all `fields` gain the prefix "pncb:".
    """
    stem = str(path).removesuffix(META_SUFFIX).removesuffix(DATA_SUFFIX)
    waveform = {name: getattr(numerology, name) for name in ("fft_size", "prefix", "cell_id")}
    metadata = {
        "global": {
            "core:version": "1.2.0",
            "core:datatype": "cf32_le",
            "core:sample_rate": sample_rate,
            "core:recorder": f"pncb {version('pncb')}",
            "core:extensions": [
                {"name": EXTENSION, "version": f"{numerology.air_format}.0.0", "optional": True}
            ],
            **_ours({**fields, **waveform}),
        },
        "captures": [
            {"core:sample_start": start, "core:global_index": index, "core:frequency": carrier_hz}
            | _ours(own)
            for start, index, own in captures
        ],
        "annotations": [
            {"core:sample_start": start, "core:sample_count": length} | _ours(own)
            for start, length, own in sorted(marks, key=lambda mark: mark.start)
        ],
    }
    # The metadata comes last, so that whoever sees it can read the samples.
    _write_whole(Path(stem + DATA_SUFFIX), np.ascontiguousarray(samples, "<c8").data)
    _write_whole(Path(stem + META_SUFFIX), msgspec.json.format(to_json(metadata)) + b"\n")
    return Path(stem + META_SUFFIX)


def _ours(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {f"pncb:{key}": value for key, value in fields.items()}


def _write_whole(path: Path, data: bytes | memoryview) -> None:
    """All or nothing, and never through a link that lies at `path`."""
    partial = path.with_name(f"{path.name}.{os.urandom(4).hex()}.part")
    try:
        with partial.open("xb") as file:
            file.write(data)
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)
