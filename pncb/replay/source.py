"""Reads a stretch at a time from a SigMF recording, a SigMF archive or a raw capture."""

import re
import tarfile
from pathlib import Path
from typing import Annotated, Any

import msgspec
import numpy as np

from c_kernels.native import Samples
from common.errors import UsageError
from common.phy.waveform import AIR_FORMATS
from common.record.sigmf import DATA_SUFFIX, EXTENSION, META_SUFFIX

_MAX_METADATA_BYTES = 64 << 20
_Count = Annotated[int, msgspec.Meta(ge=0, lt=1 << 62)]


def _core(name: str) -> str:
    return f"pncb:{name}" if name in ("payload_bytes", "mcs", "code") else f"core:{name}"


class _Global(msgspec.Struct, rename=_core):
    datatype: str
    sample_rate: Annotated[float, msgspec.Meta(gt=0)] | None = None
    num_channels: int = 1
    dataset: str | None = None
    trailing_bytes: _Count = 0
    extensions: Any = ()
    payload_bytes: int | None = None
    mcs: str | None = None
    code: str | None = None


class _Capture(msgspec.Struct, rename=_core):
    header_bytes: _Count = 0


class _Metadata(msgspec.Struct):
    about: _Global = msgspec.field(name="global")
    captures: list[_Capture] = []
    annotations: list[dict[str, Any]] = []


class SampleFile:
    def __init__(self, path: Path, raw_type: str | None = None) -> None:
        self.path = path
        try:
            metadata, self._data, self._offset, size = _locate(path, raw_type)
        except OSError as error:
            raise UsageError(f"cannot read {error.filename or path}: {error.strerror}") from None
        except ValueError as error:
            raise UsageError(f"{path} names no usable file: {error}") from None
        self.about, self.annotations = metadata.about, metadata.annotations
        self._part = _part_type(self.about.datatype)
        _check(path, metadata)
        #: None unless pncb made the recording.
        self.air_format = _air_format(path, metadata)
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
            parts = np.fromfile(self._data, self._part, 2 * (last - first), offset=offset)
            values = samples.view(np.float32)[2 * (first - start) :][: len(parts)]
            with np.errstate(over="ignore", invalid="ignore"):
                values[:] = parts
            if self._part.kind == "u":
                values -= np.iinfo(self._part).max / 2
            if not (finite := np.isfinite(samples)).all():
                samples[~finite], self.damaged = 0, True
        return samples


def _locate(path: Path, raw_type: str | None) -> tuple[_Metadata, Path, int, int]:
    """The metadata; and the file that holds the samples, with their offset and size in bytes."""
    if raw_type:
        with path.open("rb") as file:
            return _Metadata(_Global(raw_type)), path, 0, file.seek(0, 2)
    if path.suffix == ".sigmf":
        return _locate_in_archive(path)
    stem = str(path).removesuffix(META_SUFFIX).removesuffix(DATA_SUFFIX)
    meta = Path(stem + META_SUFFIX)
    if path.is_file() and not meta.exists():
        raise UsageError(f"{path} has no {meta.name} beside it: for a raw capture, give --raw TYPE")
    with meta.open("rb") as file:
        metadata = _parse(meta, file.read(_MAX_METADATA_BYTES + 1))
    dataset = metadata.about.dataset
    data = meta.parent / Path(dataset).name if dataset else Path(stem + DATA_SUFFIX)
    with data.open("rb") as file:
        return metadata, data, 0, file.seek(0, 2)


def _locate_in_archive(path: Path) -> tuple[_Metadata, Path, int, int]:
    try:
        with tarfile.open(path, "r:") as archive:
            members = [member for member in archive if member.isfile()]
            metas, datas = (
                [m for m in members if m.name.endswith(s)] for s in (META_SUFFIX, DATA_SUFFIX)
            )
            if len(metas) != 1 or len(datas) != 1:
                raise UsageError(f"{path} must hold exactly one recording: unpack it, and name one")
            file = archive.extractfile(metas[0])
            metadata = _parse(path, file.read(_MAX_METADATA_BYTES + 1) if file else b"")
    except tarfile.TarError as error:
        raise UsageError(f"{path} is not a whole, uncompressed SigMF archive: {error}") from None
    return metadata, path, datas[0].offset_data, datas[0].size


def _parse(path: Path, data: bytes) -> _Metadata:
    if len(data) > _MAX_METADATA_BYTES:
        raise UsageError(f"{path}: the metadata is larger than {_MAX_METADATA_BYTES >> 20} MB")
    try:
        text = data.decode(
            "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace"
        )
        return msgspec.json.decode(text, type=_Metadata, strict=False)
    except (msgspec.MsgspecError, RecursionError) as error:
        raise UsageError(f"{path} is not SigMF metadata: {error}") from None


def _part_type(datatype: str) -> np.dtype[Any]:
    match = re.fullmatch(r"c(f64|f32|[iu]32|[iu]16|[iu]8)(_le|_be)?", datatype.strip().lower())
    if not match:
        raise UsageError(
            f"cannot read samples of type {datatype!r}: they must be complex, such as cf32_le, "
            "ci16_le or ci8"
        )
    order = ">" if match[2] == "_be" else "<"
    return np.dtype(f"{order}{match[1][0]}{int(match[1][1:]) // 8}")


def _check(path: Path, metadata: _Metadata) -> None:
    about = metadata.about
    if about.num_channels != 1:
        raise UsageError(f"{path} has {about.num_channels} channels, and the relay has one antenna")
    if any(capture.header_bytes for capture in metadata.captures[1:]):
        raise UsageError(f"{path} has headers among its samples: convert it to plain SigMF")


def _air_format(path: Path, metadata: _Metadata) -> int | None:
    extensions = metadata.about.extensions
    for extension in extensions if isinstance(extensions, list) else ():
        if isinstance(extension, dict) and extension.get("name") == EXTENSION:
            version = str(extension.get("version"))
            major = version.partition(".")[0]
            if major not in map(str, AIR_FORMATS):
                raise UsageError(f"{path} is of pncb's format {version}: upgrade pncb to read it")
            return int(major)
    return None
