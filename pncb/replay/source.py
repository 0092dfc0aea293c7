"""Reads a stretch at a time from a SigMF recording, a SigMF archive or a raw capture."""

import os
import re
import weakref
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from c_kernels.native import Samples
from common.config.symbol import is_possible
from common.errors import UsageError
from common.phy.numerology import AIR_FORMAT, AIR_FORMATS, EARLIER_FORMATS, Numerology
from common.record.sigmf import EXTENSION
from pncb.replay.container import locate
from pncb.replay.metadata import Metadata


class SampleFile:
    def __init__(self, path: Path, raw_type: str | None = None) -> None:
        self.path = path
        files = ExitStack()
        weakref.finalize(self, files.close)
        try:
            metadata, self._data, self._offset, size = locate(path, raw_type, files)
        except OSError as error:
            raise UsageError(f"cannot read {error.filename or path}: {error.strerror}") from None
        except ValueError as error:
            raise UsageError(f"{path} names no usable file: {error}") from None
        self.about, self.annotations = metadata.about, metadata.annotations
        self._part = _part_type(self.about.datatype)
        _check(path, metadata)
        #: None unless pncb made the recording.
        self.air_format = _air_format(path, metadata)
        self.numerology = _numerology(path, metadata, self.air_format)
        header_bytes = sum(capture.header_bytes for capture in metadata.captures)
        self._offset += header_bytes
        size = max(0, size - header_bytes - self.about.trailing_bytes)
        #: Whole samples, and the bytes of one more that was cut short.
        self.length, self.spare_bytes = divmod(size, 2 * self._part.itemsize)
        #: Whether any sample read so far was NaN or infinite. Those are read as zero.
        self.damaged = False

    def read(self, start: int, stop: int) -> Samples:
        """The samples as they are stored, with zeros before and after the recording."""
        samples = np.zeros(stop - start, np.complex64)
        first, last = max(start, 0), min(stop, self.length)
        if first < last:
            offset = self._offset + 2 * first * self._part.itemsize
            data = os.pread(self._data.fileno(), 2 * (last - first) * self._part.itemsize, offset)
            parts = np.frombuffer(data, self._part, len(data) // self._part.itemsize)
            values = samples.view(np.float32)[2 * (first - start) :][: len(parts)]
            with np.errstate(over="ignore", invalid="ignore"):
                values[:] = parts
            if self._part.kind == "u":
                values -= np.iinfo(self._part).max / 2
            if not (finite := np.isfinite(samples)).all():
                samples[~finite], self.damaged = 0, True
        return samples


def _part_type(datatype: str) -> np.dtype[Any]:
    match = re.fullmatch(r"c(f64|f32|[iu]32|[iu]16|[iu]8)(_le|_be)?", datatype.strip().lower())
    if not match:
        raise UsageError(
            f"cannot read samples of type {datatype!r}: they must be complex, such as cf32_le, "
            "ci16_le or ci8"
        )
    order = ">" if match[2] == "_be" else "<"
    return np.dtype(f"{order}{match[1][0]}{int(match[1][1:]) // 8}")


def _check(path: Path, metadata: Metadata) -> None:
    about = metadata.about
    if about.num_channels != 1:
        raise UsageError(f"{path} has {about.num_channels} channels, and the relay has one antenna")
    if any(capture.header_bytes for capture in metadata.captures[1:]):
        raise UsageError(f"{path} has headers among its samples: convert it to plain SigMF")


def _numerology(path: Path, metadata: Metadata, air_format: int | None) -> Numerology | None:
    """None unless pncb made the recording."""
    about = metadata.about
    if air_format is None:
        return None
    if air_format in EARLIER_FORMATS:
        return EARLIER_FORMATS[air_format]
    if about.fft_size is None or about.prefix is None:
        raise UsageError(
            f"{path} is in air format {air_format}, but lacks pncb:fft_size or pncb:prefix"
        )
    if not is_possible(about.fft_size, about.prefix):
        raise UsageError(
            f"{path} has an FFT of {about.fft_size} points with a prefix of {about.prefix} "
            "samples, which no cell sends"
        )
    return Numerology(about.fft_size, about.prefix, AIR_FORMAT, about.cell_id)


def _air_format(path: Path, metadata: Metadata) -> int | None:
    extensions = metadata.about.extensions
    for extension in extensions if isinstance(extensions, list) else ():
        if isinstance(extension, dict) and extension.get("name") == EXTENSION:
            version = str(extension.get("version"))
            major = version.partition(".")[0]
            if major not in map(str, AIR_FORMATS):
                raise UsageError(f"{path} is of pncb's format {version}: upgrade pncb to read it")
            return int(major)
    return None
