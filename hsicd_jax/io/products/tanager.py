"""Planet Tanager HDF5, orthorectified or basic. After HyperCoast and ACOLITE."""

import dataclasses
import re
from pathlib import Path

import h5py
import numpy as np

from hsicd_jax.io.cube import BANDS_FIRST, Cube, blank, from_stored, reading
from hsicd_jax.io.formats.netcdf import scalar, text, with_attributes, wkt
from hsicd_jax.scene import Grid

_ORTHO, _BASIC = "HDFEOS/GRIDS/HYP", "HDFEOS/SWATHS/HYP"
_CUBES = ("surface_reflectance", "toa_radiance")
_MASKS = ("nodata_pixels", "beta_cloud_mask", "beta_cirrus_mask")


def open_product(path: Path, file: h5py.File, variable: str | None) -> Cube | None:
    keys = [f"{root}/Data Fields/{cube}" for root in (_ORTHO, _BASIC) for cube in _CUBES]
    key = next((key for key in keys if key in file and key.endswith(variable or "")), None)
    if key is None:
        return None

    data = file[key]
    cube = with_attributes(from_stored(str(path), data, BANDS_FIRST, nodata=-9999.0), data.attrs)
    masks = [data.parent[name] for name in _MASKS if name in data.parent]

    def read(rows: slice, cols: slice) -> np.ndarray:
        with reading(path):
            unusable = np.any([mask[rows, cols] != 0 for mask in masks], axis=0)
        return blank(cube.read(rows, cols), unusable)

    if key.startswith(_ORTHO):
        return dataclasses.replace(cube, read=read, grid=_grid(file, data))
    note = f"{path}: a basic scene is not on a map grid, so dates will not line up; use ortho"
    return dataclasses.replace(cube, read=read, notes=(note,))


def _grid(file: h5py.File, data: h5py.Dataset) -> Grid:
    structure = text(file["HDFEOS INFORMATION/StructMetadata.0"][()])
    corners = dict(re.findall(r"(\w+Mtrs)\s*=\s*\(([^)]*)\)", structure))
    left, top = map(float, corners["UpperLeftPointMtrs"].split(","))
    right, bottom = map(float, corners["LowerRightMtrs"].split(","))
    _, rows, cols = data.shape
    attrs = {**file.attrs, **data.attrs, **file[_ORTHO].attrs}
    transform = ((right - left) / cols, 0.0, left, 0.0, (bottom - top) / rows, top)
    return Grid(wkt(int(scalar(attrs["epsg_code"]))), transform)
