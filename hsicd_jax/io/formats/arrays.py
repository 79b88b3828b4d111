"""NumPy's .npy and .npz, and MAT files up to version 7. Nothing is ever unpickled."""

import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from hsicd_jax.errors import InputError
from hsicd_jax.io.conventions.layout import Hints
from hsicd_jax.io.conventions.variables import array_cube, choose, with_wavelengths
from hsicd_jax.io.cube import Cube
from hsicd_jax.io.limits import check_loadable
from hsicd_jax.io.raw import RawArray

_MATLAB_NUMBERS = ("double", "single", "int", "uint", "logical", "sparse")


@dataclass(frozen=True)
class Transposed:
    """A lazy array with its axes reversed: a column-major one, as its author sees it."""

    stored: Any

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stored.shape[::-1]

    @property
    def dtype(self) -> np.dtype:
        return self.stored.dtype

    @property
    def chunks(self) -> tuple[int, ...]:
        return (getattr(self.stored, "chunks", None) or ())[::-1]

    def __getitem__(self, window: tuple[slice, ...]) -> np.ndarray:
        return self.stored[window[::-1]].T


def open_npy(path: Path, hints: Hints) -> Cube:
    with path.open("rb") as file:
        shape, column_major, dtype = _npy_header(file)
        offset = file.tell()
    if dtype.hasobject:
        raise InputError(f"{path}: holds pickled objects, which are not run; save a numeric array")
    raw = RawArray(path.absolute(), shape[::-1] if column_major else shape, dtype, offset)
    cube = array_cube(str(path), Transposed(raw) if column_major else raw, hints)
    claimed, actual = offset + int(np.prod(shape)) * dtype.itemsize, path.stat().st_size
    if actual < claimed:
        raise InputError(f"{path}: has {actual:,} bytes of {claimed:,}; copy the file again")
    return cube


def open_npz(path: Path, variable: str | None, hints: Hints) -> Cube:
    shapes = {}
    with zipfile.ZipFile(path) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        if not members:
            raise InputError(f"{path}: is a zip archive; unpack it and give the image inside")
        for member in members:
            with archive.open(member) as file:
                shape, _, dtype = _npy_header(file)
            if dtype.kind in "buif":
                shapes[member.removesuffix(".npy")] = shape
    key = choose(path, shapes, variable, hints)
    check_loadable(f"{path}:{key}", shapes[key])
    with np.load(path, allow_pickle=False) as arrays:
        cube = array_cube(f"{path}:{key}", arrays[key], hints)
        return with_wavelengths(cube, shapes, arrays.__getitem__)


def open_mat(path: Path, variable: str | None, hints: Hints) -> Cube:
    import scipy.io

    def load(key: str) -> np.ndarray:
        check_loadable(f"{path}:{key}", shapes[key])
        with path.open("rb") as file:
            array = scipy.io.loadmat(file, variable_names=[key])[key]
        # Reordering once is cheaper than gathering every window from column-major memory.
        return np.ascontiguousarray(array.toarray() if hasattr(array, "toarray") else array)

    with path.open("rb") as file:
        listed = scipy.io.whosmat(file)
    shapes = {key: shape for key, shape, kind in listed if kind.startswith(_MATLAB_NUMBERS)}
    key = choose(path, shapes, variable, hints)
    cube = array_cube(f"{path}:{key}", load(key), hints, matlab=True)
    return with_wavelengths(cube, shapes, load)


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    if np.lib.format.read_magic(file) == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    return np.lib.format.read_array_header_2_0(file)
