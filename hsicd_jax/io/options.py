"""How the user's files are read. Each field is a flag of the command line."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from hsicd_jax.io.cube import Source
else:
    # A flag can only be a path; a caller in Python may pass an array too.
    Source = str

Layout = Literal["bands-last", "bands-first", "bands-middle", "pixels-by-row", "pixels-by-column"]


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How the two dates are read."""

    align: bool = False
    """Warp the second date onto the first date's grid and keep the overlap."""
    bands: str | None = None
    """The bands to use, counted from 1 in the first date, such as 1-50,60."""
    mask: Source | None = None
    """A raster on the first date's grid: pixels that are not 0 in it are left out."""
    nodata: float | None = None
    """A stored value that means no data, besides any that the files declare."""
    layout: Layout | None = None
    """Axis order of arrays that declare none (MAT, NumPy, HDF5). The pixels-by forms are
    bands x pixels matrices, either way round."""
    image_shape: str | None = None
    """ROWSxCOLS of a bands x pixels matrix, such as 450x140."""


@dataclass(frozen=True, kw_only=True)
class LabelOptions:
    """How the reference map is read."""

    labels: str | None = None
    """A reference map coded 0/1, 0/255 or -1/0/1 (-1 is unknown); other codes need the values."""
    changed_value: int | None = None
    """The value that marks change. With both values given, every other one is unknown."""
    unchanged_value: int | None = None
    """The value that marks no change."""
    unchanged_labels: str | None = None
    """A second mask, of unchanged pixels; the labels are then the mask of changed ones."""
