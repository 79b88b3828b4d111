"""Puts the second date on the first date's grid, or says how the two grids differ."""

import dataclasses
import math

import numpy as np

from hsicd_jax.errors import InputError
from hsicd_jax.io.cube import Cube
from hsicd_jax.io.geometry.resample import Lookup, inside, resample
from hsicd_jax.scene import Grid

_TOLERANCE_PIXELS = 0.02
_LATTICE = 16
"""Pixels between exactly reprojected points; map projections are all but linear over so few."""
_STRIP_PIXELS = 2**20


def difference(first: Cube, second: Cube) -> str | None:
    """How the grids differ, or None if their pixels coincide as far as the files tell."""
    sizes = " and ".join(f"{cube.shape[0]} x {cube.shape[1]}" for cube in (first, second))
    if first.grid.transform and second.grid.transform:
        if not _same_crs(first.grid, second.grid):
            return f"CRS ({crs_name(first.grid)} and {crs_name(second.grid)})"
        one, two = _matrix(first.grid), _matrix(second.grid)
        drift = np.abs(np.linalg.solve(one, two) - np.eye(3))
        if drift[:2, :2].max() * max(first.shape[:2]) > _TOLERANCE_PIXELS:
            steps = [np.hypot(*matrix[:2, :2]) for matrix in (one, two)]
            if np.abs(steps[1] / steps[0] - 1).max() * max(first.shape[:2]) <= _TOLERANCE_PIXELS:
                return "rotation"
            return "resolution ({:.8g} x {:.8g} and {:.8g} x {:.8g})".format(*steps[0], *steps[1])
        if drift[:2, 2].max() > _TOLERANCE_PIXELS:
            corners = " and ".join(f"{m[0, 2]:.10g}, {m[1, 2]:.10g}" for m in (one, two))
            return f"extent (corners at {corners})"
    return None if first.shape[:2] == second.shape[:2] else f"extent ({sizes} pixels)"


def onto(first: Cube, second: Cube, *, align: bool) -> tuple[Cube, tuple[slice, slice] | None]:
    """Returns `second` on the grid of `first` and, if it was warped, the window they share."""
    differs = difference(first, second)
    if differs is None:
        return second, None
    problem = f"{first.name} and {second.name} differ in {differs}"
    if not (first.grid.transform and second.grid.transform):
        raise InputError(f"{problem}, and --align needs both georeferenced; crop them to one size")
    if not align:
        raise InputError(f"{problem}; pass --align to warp the second onto the first")

    shape = first.shape[:2]
    lookup = _lookup(first.grid, second.grid, shape)
    overlap = _overlap(second, lookup, shape)
    if overlap is None:
        raise InputError(f"{first.name} and {second.name} do not overlap; give the same place")
    note = f"{second.name}: warped onto the grid of {first.name}; they differ in {differs}"
    warped = resample(second, lookup, shape, first.grid)
    return dataclasses.replace(warped, notes=(*second.notes, note)), overlap


def crs_name(grid: Grid) -> str | None:
    """An authority's code such as EPSG:32633 where one fits, or else the whole definition."""
    if grid.crs is None:
        return None
    from rasterio.crs import CRS

    return CRS.from_user_input(grid.crs).to_string()


def _same_crs(one: Grid, two: Grid) -> bool:
    if one.crs is None or two.crs is None or one.crs == two.crs:
        return True
    from rasterio.crs import CRS

    # ENVI and GeoTIFF spell one CRS differently.
    equal = CRS.from_user_input(one.crs) == CRS.from_user_input(two.crs)
    return equal or crs_name(one) == crs_name(two)


def _matrix(grid: Grid) -> np.ndarray:
    return np.array([*(grid.transform or ()), 0, 0, 1], np.float64).reshape(3, 3)


def _lookup(target: Grid, source: Grid, shape: tuple[int, int]) -> Lookup:
    """Interpolates one lattice over the whole target, so no pixel depends on its window.

    GDAL's warper fits its approximation to each window anew.
    """
    down, across = (np.arange(math.ceil(n / _LATTICE) + 1) * _LATTICE + 0.5 for n in shape)
    cols, rows = np.meshgrid(across, down)
    points = _matrix(target) @ np.stack([cols.ravel(), rows.ravel(), np.ones(rows.size)])
    if not _same_crs(target, source):
        points[:2] = _reproject(target, source, points[0], points[1])
    points = np.nan_to_num(points, nan=1e15, posinf=1e15, neginf=1e15)
    lattice = np.linalg.solve(_matrix(source), points)[:2].reshape(2, *rows.shape)

    def lookup(rows: slice, cols: slice) -> tuple[np.ndarray, np.ndarray]:
        places = lattice
        for axis, span in ((1, rows), (2, cols)):
            cell, rest = np.divmod(np.arange(span.start, span.stop), _LATTICE)
            weight = (rest[:, None] if axis == 1 else rest) / _LATTICE
            low, high = places.take(cell, axis), places.take(cell + 1, axis)
            places = low + (high - low) * weight
        # At a shift of exactly half a pixel, rounding noise must not pick the neighbour.
        col, row = np.floor(places + 1e-6).clip(-1, 2**30).astype(np.int32)
        return row, col

    return lookup


def _reproject(start: Grid, end: Grid, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    from rasterio.warp import transform

    try:
        return np.array(transform(start.crs, end.crs, x, y))
    except Exception as error:  # rasterio does not export GDAL's error classes.
        raise InputError(
            f"--align cannot map the scene from {crs_name(start)} to {crs_name(end)}; "
            "check the CRS of both files"
        ) from error


def _overlap(source: Cube, lookup: Lookup, shape: tuple[int, int]) -> tuple[slice, slice] | None:
    in_rows, in_cols = np.zeros(shape[0], bool), np.zeros(shape[1], bool)
    step = max(1, _STRIP_PIXELS // shape[1])
    for top in range(0, shape[0], step):
        strip = slice(top, min(top + step, shape[0]))
        found = inside(source, *lookup(strip, slice(0, shape[1])))
        in_rows[strip] = found.any(axis=1)
        in_cols |= found.any(axis=0)
    if not in_rows.any():
        return None
    rows, cols = np.flatnonzero(in_rows).tolist(), np.flatnonzero(in_cols).tolist()
    return slice(rows[0], rows[-1] + 1), slice(cols[0], cols[-1] + 1)
