"""HDF5 and the formats built on it: netCDF-4, MAT 7.3 and several sensors' products."""

from pathlib import Path

import h5py

from hsicd_jax.io.conventions.layout import Hints
from hsicd_jax.io.conventions.variables import array_cube, choose, with_wavelengths
from hsicd_jax.io.cube import Cube
from hsicd_jax.io.formats import netcdf
from hsicd_jax.io.formats.arrays import Transposed
from hsicd_jax.io.products import emit, prisma, tanager

# Neighbouring windows share compressed chunks, and the default cache holds hardly any.
_CHUNK_CACHE = {"rdcc_nbytes": 128 * 2**20, "rdcc_nslots": 100_003}


def open_hdf5(path: Path, variable: str | None, hints: Hints, *, matlab: bool) -> Cube:
    # The file closes when the last of its datasets is released.
    file = h5py.File(path, "r", locking=False, **_CHUNK_CACHE)
    if not hints.plane:
        for product in (prisma, emit, tanager):
            if (cube := product.open_product(path, file, variable)) is not None:
                return cube

    datasets = _datasets(file)
    if not matlab and not any("MATLAB_class" in data.attrs for data in datasets.values()):
        variables = {
            key: netcdf.Variable(data, data.attrs, _axis_names(data))
            for key, data in datasets.items()
        }
        return netcdf.open_variable(path, variables, variable, hints)

    shapes = {
        key: data.shape[::-1]
        for key, data in datasets.items()
        if data.dtype.kind in "buif" and netcdf.text(data.attrs.get("MATLAB_class", "")) != "char"
    }
    key = choose(path, shapes, variable, hints)
    cube = array_cube(f"{path}:{key}", Transposed(datasets[key]), hints, matlab=True)
    return with_wavelengths(cube, shapes, lambda name: datasets[name][...])


def _datasets(file: h5py.File) -> dict[str, h5py.Dataset]:
    keys: list[str] = []
    file.visit(keys.append)
    # MATLAB keeps the innards of cells and objects under #refs# and #subsystem#.
    items = {key: file[key] for key in keys if not key.startswith("#")}
    return {k: v for k, v in items.items() if isinstance(v, h5py.Dataset) and v.shape is not None}


def _axis_names(data: h5py.Dataset) -> tuple[str, ...]:
    return tuple(dim[0].name.lstrip("/") if len(dim) else dim.label for dim in data.dims)
