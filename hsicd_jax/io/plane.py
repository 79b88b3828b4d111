"""Single maps, such as labels and masks, from any raster, picture or variable."""

import dataclasses

import numpy as np

from hsicd_jax.errors import InputError
from hsicd_jax.io.conventions.layout import Hints
from hsicd_jax.io.cube import Cube, from_stored
from hsicd_jax.io.sources import Source, open_source


def read_plane(source: Source) -> np.ndarray:
    """The stored (rows, cols) values. A colour picture gives 0xRRGGBB, a grey one its greys."""
    return np.array(open_plane(source).load()[..., 0], order="C")


def open_plane(source: Source, name: str = "array") -> Cube:
    """A cube of one band."""
    cube = open_source(source, Hints(plane=True), name)
    if cube.shape[2] == 1:
        return cube
    if cube.shape[2] > 4:
        raise _not_a_map(cube)

    values = cube.load()
    first = values[..., :1]
    if np.array_equal(values[..., :3], first.repeat(min(3, cube.shape[2]), 2), equal_nan=True):
        plane, nodata = first, cube.nodata
    elif cube.dtype == np.uint8 and cube.shape[2] > 2:
        plane, nodata = values[..., :3] @ np.array([[1 << 16], [1 << 8], [1]]), None
    else:
        raise _not_a_map(cube)
    return dataclasses.replace(from_stored(cube.name, plane), grid=cube.grid, nodata=nodata)


def _not_a_map(cube: Cube) -> InputError:
    return InputError(f"{cube.name}: has {cube.shape[2]} bands; give a map with one")
