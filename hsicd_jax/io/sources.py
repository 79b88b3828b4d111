"""Opens any source as a `Cube`. A file is known by its first bytes, not by its name.

Readers that need h5py, SciPy or rasterio are imported only when a file calls for them.
"""

import os
from pathlib import Path
from typing import Any

import numpy as np

from hsicd_jax.errors import InputError
from hsicd_jax.io.conventions.layout import Hints
from hsicd_jax.io.conventions.variables import array_cube
from hsicd_jax.io.cube import Cube, Source, blank, reading
from hsicd_jax.io.formats import arrays, envi, netcdf
from hsicd_jax.io.options import Layout
from hsicd_jax.io.products import aviris, enmap, hyperion

_HDF5 = b"\x89HDF\r\n\x1a\n"
_PICTURES = (".tif", ".tiff", ".jp2", ".png", ".bmp", ".gif", ".jpg", ".jpeg", ".vrt")


def open_cube(
    source: Source,
    *,
    layout: Layout | None = None,
    image_shape: tuple[int, int] | None = None,
    name: str = "array",
) -> Cube:
    """`layout` or `image_shape` settles the axes of a bare array, which messages call `name`."""
    return open_source(source, Hints(layout, image_shape), name)


def open_source(source: Source, hints: Hints, name: str) -> Cube:
    if isinstance(source, Cube):
        return source
    if not isinstance(source, str | os.PathLike):
        return array_cube(name, _as_array(source, name), hints)
    with reading(os.fspath(source)):
        path, variable = split_variable(os.fspath(source))
        if path.is_dir():
            _refuse_variable(path, variable)
            return _open_folder(path)
        return _open_file(path, variable, hints)


def split_variable(source: str) -> tuple[Path, str | None]:
    """Splits `file:variable`, unless the colon belongs to the name of a file that exists."""
    head, colon, variable = source, "", ""
    while head:
        path = Path(os.path.expanduser(head))  # noqa: PTH111  Path's raises on an unknown user.
        if path.exists():
            return path, variable if colon and variable else None
        head, colon, _ = head.rpartition(":")
        variable = source[len(head) + 1 :]
    raise InputError(f"{source or repr(source)}: no such file or folder; check the path")


def _as_array(source: Any, name: str) -> np.ndarray:
    if isinstance(source, np.ma.MaskedArray):
        return blank(source.data, np.ma.getmaskarray(source))
    with reading(name):
        array = np.asarray(source)
    # JAX's bfloat16 and its like are opaque to NumPy.
    opaque = array.dtype.kind == "V" and np.can_cast(array.dtype, np.float32)
    return array.astype(np.float32) if opaque else array


def _open_folder(folder: Path) -> Cube:
    if (metadata := hyperion.find_metadata(folder)) is not None:
        return hyperion.open_product(metadata)
    if (image := enmap.find_image(folder)) is not None:
        return _open_file(image, None, Hints())
    from hsicd_jax.io.formats.band_folder import open_folder

    return open_folder(folder)


def _open_file(path: Path, variable: str | None, hints: Hints) -> Cube:
    if not path.is_file() or not path.stat().st_size:
        raise InputError(f"{path}: is empty or not a regular file; copy or download it again")
    with path.open("rb") as file:
        start = file.read(512 + len(_HDF5))

    if start.startswith(_HDF5) or start[512:] == _HDF5:
        from hsicd_jax.io.formats.hdf5 import open_hdf5

        return open_hdf5(path, variable, hints, matlab=start.startswith(b"MATLAB"))
    if start.startswith(b"version https://git-lfs"):
        raise InputError(f"{path}: is a Git LFS pointer, not the data; run 'git lfs pull'")
    if start.startswith(b"MATLAB") or path.suffix.lower() == ".mat":
        return arrays.open_mat(path, variable, hints)
    if start.startswith(b"PK\x03\x04"):
        return arrays.open_npz(path, variable, hints)
    if start.startswith((b"CDF\x01", b"CDF\x02")):
        return netcdf.open_classic(path, variable, hints)
    _refuse_variable(path, variable)
    if start.startswith(b"\x93NUMPY"):
        return arrays.open_npy(path, hints)
    if hyperion.is_metadata(path):
        return hyperion.open_product(path)
    path = enmap.find_image(path) or path
    return enmap.with_metadata(_open_image(path), path)


def _open_image(path: Path) -> Cube:
    if path.suffix.lower() == ".hdr":
        return envi.open_envi(envi.find_data(path), path)
    if path.suffix.lower() not in _PICTURES:
        if (header := envi.find_header(path)) is not None:
            return envi.open_envi(path, header)
        if aviris.is_classic(path):
            return aviris.open_classic(path)
    from hsicd_jax.io.formats.gdal import open_raster

    return open_raster(path)


def _refuse_variable(path: Path, variable: str | None) -> None:
    if variable is not None:
        raise InputError(f"{path}: has no named variables; remove ':{variable}'")
