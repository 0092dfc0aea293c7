"""The parts of SigMF's metadata that replay uses."""

from pathlib import Path
from typing import IO, Annotated, Any

import msgspec

from common.errors import UsageError
from pncb.text import wide_encoding

_MAX_METADATA_BYTES = 64 << 20
_OURS = ("payload_bytes", "mcs", "code", "node", "fft_size", "prefix", "cell_id")
_Count = Annotated[int, msgspec.Meta(ge=0, lt=1 << 62)]


def _core(name: str) -> str:
    return f"pncb:{name}" if name in _OURS else f"core:{name}"


class Global(msgspec.Struct, rename=_core):
    datatype: str
    sample_rate: Annotated[float, msgspec.Meta(gt=0)] | None = None
    num_channels: int = 1
    dataset: str | None = None
    trailing_bytes: _Count = 0
    extensions: Any = ()
    payload_bytes: int | None = None
    mcs: str | None = None
    code: str | None = None
    node: str | None = None
    fft_size: int | None = None
    prefix: int | None = None
    cell_id: Annotated[int, msgspec.Meta(ge=0, lt=1 << 16)] = 0


class _Capture(msgspec.Struct, rename=_core):
    header_bytes: _Count = 0


class Metadata(msgspec.Struct):
    about: Global = msgspec.field(name="global")
    captures: list[_Capture] = []
    annotations: list[dict[str, Any]] = []


def read_metadata(path: Path, file: IO[bytes]) -> Metadata:
    data = file.read(_MAX_METADATA_BYTES + 1)
    if len(data) > _MAX_METADATA_BYTES:
        raise UsageError(f"{path}: the metadata is larger than {_MAX_METADATA_BYTES >> 20} MB")
    try:
        text = data.decode(wide_encoding(data) or "utf-8-sig", "replace")
        return msgspec.json.decode(text, type=Metadata, strict=False)
    except (msgspec.MsgspecError, RecursionError) as error:
        raise UsageError(f"{path} is not SigMF metadata: {error}") from None
