"""Tiled, compressed GeoTIFF maps."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from hsicd_jax.io.writing.atomic import atomic_path
from hsicd_jax.scene import CHANGED, NO_DATA, UNCHANGED, Grid

_COLOURS = {UNCHANGED: (0, 0, 0, 255), CHANGED: (255, 255, 255, 255), NO_DATA: (128, 128, 128, 0)}


def write_change(path: str | Path, change: np.ndarray, grid: Grid) -> None:
    """Writes a map of 0 unchanged, 1 changed and 255 no data."""
    _write(path, np.asarray(change, np.uint8), grid, colours=_COLOURS, nodata=NO_DATA)


def write_float(path: str | Path, values: np.ndarray, grid: Grid) -> None:
    """Writes a float32 map with NaN for no data."""
    _write(path, np.asarray(values, np.float32), grid, nodata=np.nan, predictor=3, zlevel=1)


def _write(
    path: str | Path, plane: np.ndarray, grid: Grid, colours: dict | None = None, **profile: Any
) -> None:
    import rasterio

    # GDAL can swallow a full disk when it closes a file, so it encodes and Python writes.
    with warnings.catch_warnings(), rasterio.MemoryFile() as encoded:
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with encoded.open(
            driver="GTiff",
            height=plane.shape[0],
            width=plane.shape[1],
            count=1,
            dtype=plane.dtype,
            crs=grid.crs,
            transform=rasterio.Affine(*grid.transform) if grid.transform else None,
            tiled=True,
            compress="deflate",
            **profile,
        ) as raster:
            if colours:
                raster.write_colormap(1, colours)
            raster.write(plane, 1)
        with atomic_path(path) as draft:
            draft.write_bytes(encoded.getbuffer())
