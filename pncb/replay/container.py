"""Finds a recording's metadata and samples, in a SigMF pair or any kind of SigMF archive.

The `sigmf` package would hold a compressed archive's samples in memory. Here they are unpacked to a
temporary file.
"""

import lzma
import os
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Collection
from contextlib import ExitStack
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from common.errors import RunError, UsageError
from common.record.sigmf import DATA_SUFFIX, META_SUFFIX
from pncb.replay.metadata import Global, Metadata, read_metadata

_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.bz2", ".sigmf.zip")
_COLLECTION = ".sigmf-collection"
_COMPRESSED = (".gz", ".xz", ".bz2", ".zip", ".zst")
_DAMAGED = (tarfile.TarError, zipfile.BadZipFile, EOFError, zlib.error, lzma.LZMAError)
_LISTED = 8


class Located(NamedTuple):
    metadata: Metadata
    #: It holds the samples, in `size` bytes from `offset`.
    file: IO[bytes]
    offset: int
    size: int


def is_sigmf(path: Path) -> bool:
    return path.name.lower().endswith((META_SUFFIX, DATA_SUFFIX, _COLLECTION, *_ARCHIVES))


def locate(path: Path, raw_type: str | None, files: ExitStack) -> Located:
    """`path` may lack its suffix. What stays open is left to `files`."""
    name = path.name.lower()
    if name.endswith(_COLLECTION):
        raise UsageError(
            f"{path} is a SigMF collection: name one of its recordings, a {META_SUFFIX}"
        )
    if name.endswith(_COMPRESSED) and not name.endswith(_ARCHIVES):
        raise UsageError(f"{path} is compressed, and is not named as a SigMF archive: unpack it")
    if raw_type:
        if name.endswith((META_SUFFIX, *_COMPRESSED)):
            raise UsageError(f"{path} is SigMF, and states its own type: leave out --raw")
        return _whole(Metadata(Global(raw_type)), files.enter_context(path.open("rb")))
    if name.endswith(_ARCHIVES):
        return _in_archive(path, files)
    stem = str(path).removesuffix(META_SUFFIX).removesuffix(DATA_SUFFIX)
    meta = Path(stem + META_SUFFIX)
    if not meta.exists():
        if path.is_file():
            raise UsageError(
                f"{path} has no {meta.name} beside it: for a raw capture, give --raw TYPE"
            )
        for suffix in (*_ARCHIVES, _COLLECTION):
            if os.path.isfile(f"{path}{suffix}"):
                return locate(Path(f"{path}{suffix}"), None, files)
    with meta.open("rb") as file:
        metadata = read_metadata(meta, file)
    dataset = metadata.about.dataset
    data = meta.parent / Path(dataset).name if dataset else Path(stem + DATA_SUFFIX)
    return _whole(metadata, files.enter_context(data.open("rb")))


def _whole(metadata: Metadata, file: IO[bytes]) -> Located:
    return Located(metadata, file, 0, file.seek(0, os.SEEK_END))


def _in_archive(path: Path, files: ExitStack) -> Located:
    """Its kind is told from its contents, as a browser may have unpacked a download."""
    file = files.enter_context(path.open("rb"))
    is_zip = file.peek(2).startswith(b"PK") and zipfile.is_zipfile(file)
    file.seek(0)
    try:
        return _in_zip(path, file, files) if is_zip else _in_tar(path, file, files)
    except (*_DAMAGED, OSError, RuntimeError) as error:  # The last is a zip's unknown method.
        if isinstance(error, OSError) and error.errno:
            raise RunError(f"cannot unpack {path}: {error.strerror}; TMPDIR needs room") from None
        cause = str(error).partition("\n")[0].rstrip(":")
        raise UsageError(f"{path} is not a whole SigMF archive: {cause}") from None


def _in_zip(path: Path, file: IO[bytes], files: ExitStack) -> Located:
    with zipfile.ZipFile(file) as archive:
        metadata, name = _recording_among(path, archive.namelist(), archive.open)
        return _whole(metadata, _unpacked(archive.open(name), files))


def _in_tar(path: Path, file: IO[bytes], files: ExitStack) -> Located:
    with tarfile.open(fileobj=file) as archive:
        members = {member.name: member for member in archive if member.isfile()}

        def open_member(name: str) -> IO[bytes]:
            member = archive.extractfile(members[name])
            assert member
            return member

        metadata, name = _recording_among(path, members, open_member)
        if archive.fileobj is file and not members[name].issparse():
            return Located(metadata, file, members[name].offset_data, members[name].size)
        return _whole(metadata, _unpacked(open_member(name), files))


def _recording_among(
    path: Path, names: Collection[str], open_member: Callable[[str], IO[bytes]]
) -> tuple[Metadata, str]:
    """The archive's one recording, and the name of its samples."""
    # macOS adds a hidden twin of each file.
    names = [name for name in names if not PurePosixPath(name).name.startswith("._")]
    metas = [name for name in names if name.endswith(META_SUFFIX)]
    if not metas:
        raise UsageError(f"{path} holds no {META_SUFFIX} file")
    if len(metas) > 1:
        listed = ", ".join(map(repr, metas[:_LISTED]))
        raise UsageError(
            f"{path} is a collection of recordings: unpack it, and name one of {listed}"
        )
    with open_member(metas[0]) as member:
        metadata = read_metadata(path, member)
    dataset = PurePosixPath(metadata.about.dataset or "").name
    found = [name for name in names if name.endswith(DATA_SUFFIX)]
    found = found or [name for name in names if PurePosixPath(name).name == dataset]
    if len(found) != 1:
        raise UsageError(f"{path} must hold one file of samples, not {len(found)}")
    return metadata, found[0]


def _unpacked(member: IO[bytes], files: ExitStack) -> IO[bytes]:
    copy = files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    with member:
        shutil.copyfileobj(member, copy)
    copy.flush()
    return copy
