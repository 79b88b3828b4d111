"""Zip, tar and gzip files, unpacked into a temporary folder that lives as long as their cube."""

import dataclasses
import gzip
import shutil
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO

from hsicd_jax.errors import InputError
from hsicd_jax.io.bundles.scratch import Scratch
from hsicd_jax.io.cube import Cube
from hsicd_jax.io.formats.entry import Entry

SUFFIXES = (".zip", ".tar", ".gz", ".tgz", ".bz2", ".xz")
_MAX_FILES = 200_000
_MAX_GROWTH, _FREE_GROWTH_BYTES = 200, 2**30
"""Past a gigabyte, an archive may unpack to so many times its size. Imagery gives under ten."""
_CHUNK_BYTES = 2**20
_TAR_MARK = slice(257, 262)


def is_archive(entry: Entry) -> bool:
    if entry.signature == "zip" and entry.suffix != ".npz":
        with zipfile.ZipFile(entry.path) as archive:
            return not all(name.endswith(".npy") for name in archive.namelist() or [""])
    return entry.start[_TAR_MARK] == b"ustar" or entry.suffix in SUFFIXES[1:]


def open_archive(entry: Entry, open_inner: Callable[[Entry], Cube]) -> Cube:
    """What follows a colon names a file in the archive, a variable, or both in turn."""
    folder = Scratch(entry.path)
    _unpack(entry, folder.path)
    member, _, variable = (entry.variable or "").partition(":")
    ending = PurePosixPath(member).parts
    named = [p for p in folder.path.rglob("*") if member and p.parts[-len(ending) :] == ending]
    with folder.renaming():
        if len(named) == 1:
            cube = open_inner(Entry(named[0], variable or None, entry.hints))
        else:
            cube = open_inner(Entry(folder.path, entry.variable, entry.hints))
    name = ":".join(filter(None, [str(entry.path), entry.variable]))
    return dataclasses.replace(folder.holding(cube), name=name)


def _unpack(entry: Entry, folder: Path) -> None:
    """Writes regular files only, under names that stay inside `folder`, up to a size."""
    path = entry.path
    sane = max(_FREE_GROWTH_BYTES, _MAX_GROWTH * path.stat().st_size)
    free, written = shutil.disk_usage(folder).free, 0

    def require_room(size: int) -> None:
        if size > sane:
            raise InputError(
                f"{path}: unpacks to over {_MAX_GROWTH} times its size, which imagery does not; "
                "if you trust it, unpack it yourself"
            )
        if size > free:
            raise InputError(
                f"{path}: does not fit unpacked into {folder.parent}; "
                "set TMPDIR to a folder with more room, or unpack it yourself"
            )

    for count, (name, size, source) in enumerate(_members(entry), 1):
        parts = PurePosixPath(name.replace("\\", "/")).parts
        if not parts or parts[0].startswith("/") or ".." in parts or ":" in parts[0][:2]:
            raise InputError(f"{path}: holds {name!r}, which leads out of it; do not trust it")
        if count > _MAX_FILES:
            raise InputError(f"{path}: holds over {_MAX_FILES:,} files; unpack it yourself")
        if parts[0] == "__MACOSX":
            continue
        require_room(written + size)
        target = folder.joinpath(*parts)
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("wb") as file:
            while chunk := source.read(_CHUNK_BYTES):
                require_room(written := written + len(chunk))
                file.write(chunk)


def _members(entry: Entry) -> Iterator[tuple[str, int, IO[bytes] | gzip.GzipFile]]:
    """The name, the stated size and the content of each regular file."""
    if entry.signature == "zip":
        with zipfile.ZipFile(entry.path) as archive:
            for info in archive.infolist():
                if not info.filename.endswith(("/", "\\")):
                    with archive.open(info) as source:
                        yield info.filename, info.file_size, source
    elif entry.suffix == ".gz" and not _is_gzipped_tar(entry.path):
        with gzip.open(entry.path) as unzipped:
            yield entry.path.stem, 0, unzipped
    else:
        with tarfile.open(entry.path, "r|*") as bundle:
            for member in bundle:
                if member.isreg() and (content := bundle.extractfile(member)):
                    yield member.name, member.size, content


def _is_gzipped_tar(path: Path) -> bool:
    with gzip.open(path) as unzipped:
        return unzipped.read(_TAR_MARK.stop)[_TAR_MARK] == b"ustar" or path.stem.endswith(".tar")
