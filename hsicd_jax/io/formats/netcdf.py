"""The CF conventions of netCDF and HDF5 files, and the classic netCDF format."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hsicd_jax.io.conventions.layout import Hints
from hsicd_jax.io.conventions.variables import (
    WAVELENGTH_NAMES,
    array_cube,
    choose,
    with_wavelengths,
)
from hsicd_jax.io.conventions.wavelengths import to_nanometres
from hsicd_jax.io.cube import Cube, flagged, from_stored
from hsicd_jax.io.limits import check_loadable
from hsicd_jax.scene import Grid

_ROWS = ("y", "lat", "latitude", "northing", "row", "rows", "line", "lines", "downtrack")
_COLS = ("x", "lon", "longitude", "easting", "col", "cols", "sample", "samples", "crosstrack")


class Variable(NamedTuple):
    """An array of the file, with its attributes and the names of its axes."""

    data: Any
    attrs: Mapping[str, Any]
    dims: tuple[str, ...]


def open_classic(path: Path, variable: str | None, hints: Hints) -> Cube:
    from scipy.io import netcdf_file

    check_loadable(str(path), (path.stat().st_size // 4,))
    with netcdf_file(path, mmap=False) as file:
        variables = {
            key: Variable(item.data, item._attributes, item.dimensions)
            for key, item in file.variables.items()
        }
    return open_variable(path, variables, variable, hints)


def open_variable(
    path: Path, variables: Mapping[str, Variable], wanted: str | None, hints: Hints
) -> Cube:
    shapes = {k: v.data.shape for k, v in variables.items() if v.data.dtype.kind in "buif"}
    key = choose(path, shapes, wanted, hints)
    data, attrs, dims = variables[key]
    rows, cols = (
        next((i for i, dim in enumerate(dims) if dim.rpartition("/")[2].lower() in names), None)
        for names in (_ROWS, _COLS)
    )
    if rows is not None and cols is not None and len(dims) == 3:
        cube = from_stored(f"{path}:{key}", data, (rows, cols, 3 - rows - cols))
    else:
        cube = array_cube(f"{path}:{key}", data, hints)
    if rows is not None and cols is not None and cube.shape[0] == data.shape[rows]:
        cube = dataclasses.replace(cube, grid=_grid(variables, attrs, dims[rows], dims[cols]))
    cube = with_wavelengths(cube, shapes, lambda name: variables[name].data[...])
    if shapes.get("good_wavelengths") == cube.shape[2:]:
        cube = dataclasses.replace(cube, bad_bands=flagged(variables["good_wavelengths"].data[...]))
    return with_attributes(cube, attrs)


def with_attributes(cube: Cube, attrs: Mapping[str, Any]) -> Cube:
    """Adds the fill value, packing, wavelengths and band flags that a variable carries."""
    facts: dict[str, Any] = {}
    for key in ("missing_value", "_FillValue"):
        if key in attrs:
            facts["nodata"] = scalar(attrs[key])
    for key, fact in (("scale_factor", "scale"), ("add_offset", "offset")):
        if key in attrs:
            values = np.asarray(attrs[key], np.float64).ravel()
            facts[fact] = values if len(values) > 1 else scalar(values)
    for key in WAVELENGTH_NAMES:
        if key in attrs and np.asarray(attrs[key]).dtype.kind in "uif":
            facts["wavelengths"] = to_nanometres(attrs[key])
    if "good_wavelengths" in attrs:
        facts["bad_bands"] = flagged(attrs["good_wavelengths"])
    return dataclasses.replace(cube, **facts)


def scalar(attribute: Any) -> float:
    """netCDF stores a number as an array of one."""
    return float(np.ravel(attribute)[0])


def text(attribute: Any) -> str:
    value = np.ravel(attribute)[0]
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def wkt(crs: str | int) -> str:
    from rasterio.crs import CRS

    return CRS.from_user_input(crs).to_wkt()


def _grid(variables: Mapping[str, Variable], attrs: Mapping[str, Any], y: str, x: str) -> Grid:
    axes = []
    for dim in (x, y):
        centres = np.asarray(variables[dim].data[...] if dim in variables else [], np.float64)
        if centres.ndim != 1 or len(centres) < 2:
            return Grid()
        step = (centres[-1] - centres[0]) / (len(centres) - 1)
        if step == 0 or not np.allclose(np.diff(centres), step, rtol=0.05, atol=0):
            return Grid()
        axes.append((float(step), float(centres[0] - step / 2)))
    (width, left), (height, top) = axes

    mapping = variables.get(text(attrs.get("grid_mapping", "spatial_ref")))
    crs = mapping and (mapping.attrs.get("crs_wkt") or mapping.attrs.get("spatial_ref"))
    if not crs and x.lower().startswith("lon"):
        crs = "EPSG:4326"
    if not crs and width == height == 1:
        return Grid()
    return Grid(wkt(text(crs)) if crs else None, (width, 0.0, left, 0.0, height, top))
