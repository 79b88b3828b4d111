"""EMIT L2A: a swath, put on the map through its geometry lookup table (GLT).

After emit-sds-l2a, EnMAP-Box and HyperCoast.
"""

import dataclasses
from pathlib import Path

import h5py
import numpy as np

from hsicd_jax.io.cube import Cube, flagged, from_stored
from hsicd_jax.io.formats.netcdf import text, wkt
from hsicd_jax.io.geometry.resample import resample
from hsicd_jax.io.limits import check_shape
from hsicd_jax.scene import Grid

_WATER_VAPOUR = ((1325, 1435), (1770, 1962))


def open_product(path: Path, file: h5py.File, variable: str | None) -> Cube | None:
    key = next((key for key in ("reflectance", "radiance") if key in file), None)
    if key is None or "location/glt_x" not in file or variable not in (None, key):
        return None

    bands = file["sensor_band_parameters"]
    centres = np.asarray(bands["wavelengths"], np.float64)
    if "good_wavelengths" in bands:
        good = np.asarray(bands["good_wavelengths"])
    else:
        good = np.all([(centres < low) | (centres > high) for low, high in _WATER_VAPOUR], axis=0)
    swath = from_stored(
        str(path), file[key], wavelengths=centres, nodata=-9999.0, bad_bands=flagged(good)
    )

    rows, cols = file["location/glt_x"].shape
    check_shape(str(path), rows, cols, swath.shape[2])
    # The table counts from 1, and 0 is ground outside the swath.
    row, col = (np.nan_to_num(file[f"location/glt_{a}"][...]).astype(np.int32) - 1 for a in "yx")
    x, a, b, y, d, e = map(float, file.attrs["geotransform"])
    grid = Grid(wkt(text(file.attrs["spatial_ref"])), (a, b, x, d, e, y))
    mapped = resample(swath, lambda *window: (row[window], col[window]), (rows, cols), grid)
    # A square of the map reads far less of the slanted swath than a strip does.
    return dataclasses.replace(mapped, block=(128, 128))
