"""One file per band, at any mix of resolutions, stacked on the finest grid."""

import contextlib
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hsicd_jax.errors import InputError
from hsicd_jax.io.cube import Cube, blank
from hsicd_jax.io.formats.gdal import open_raster

_SUFFIXES = (".tif", ".tiff", ".jp2")
_BAND = re.compile(r"(?:^|[_\W])b(?:and)?[_ -]?(\d+)(a?)(?=$|[_\W])", re.IGNORECASE)
_SPARE_FILES = 256


def open_folder(folder: Path) -> Cube:
    files = [
        path
        for path in folder.iterdir()
        if path.suffix.lower() in _SUFFIXES and not path.name.startswith(".")
    ]
    if not files:
        raise InputError(f"{folder}: is a folder with no GeoTIFF bands; give the image file itself")
    if len(files) == 1:
        return open_raster(files[0])

    numbered: dict[tuple[int, str], Path] = {}
    for path in sorted(files):
        if matches := _BAND.findall(path.stem):
            number, letter = matches[-1]
            twin = numbered.setdefault((int(number), letter.lower()), path)
            if twin != path:
                raise InputError(
                    f"{folder}: {twin.name} and {path.name} are the same band; "
                    "keep one file per band and one date per folder"
                )
    bands = [numbered[key] for key in sorted(numbered)] or sorted(files, key=_natural)
    # Products put quality layers and previews beside their bands.
    others = ", ".join(sorted(path.name for path in set(files) - set(bands)))
    return stack(folder, bands, (f"{folder}: not bands, so left out: {others}",) if others else ())


def stack(folder: Path, files: Sequence[Path], notes: tuple[str, ...] = ()) -> Cube:
    _allow_open_files(2 * len(files) + _SPARE_FILES)
    bands = [open_raster(path) for path in files]
    finest = max(bands, key=lambda band: band.shape[0] * band.shape[1])
    for band in bands:
        _check_band(band, finest)
    shared_fill = len({str(band.nodata) for band in bands}) == 1

    def read_band(band: Cube, rows: slice, cols: slice) -> np.ndarray:
        if band.shape == finest.shape:
            values = band.read(rows, cols)
        else:
            row, col = (
                (2 * np.arange(span.start, span.stop) + 1) * band.shape[i] // (2 * finest.shape[i])
                for i, span in enumerate((rows, cols))
            )
            coarse = band.read(slice(row[0], row[-1] + 1), slice(col[0], col[-1] + 1))
            values = coarse[row - row[0]][:, col - col[0]]
        return (values if shared_fill else blank(values, values == band.nodata))[..., 0]

    def read(rows: slice, cols: slice) -> np.ndarray:
        return np.stack([read_band(band, rows, cols) for band in bands]).transpose(1, 2, 0)

    if coarser := sum(band.shape != finest.shape for band in bands):
        notes += (f"{folder}: {coarser} coarser bands were resampled to the finest grid",)
    centres = [band.wavelengths for band in bands if band.wavelengths is not None]
    return Cube(
        name=str(folder),
        shape=(*finest.shape[:2], len(bands)),
        dtype=np.result_type(*(band.dtype for band in bands)),
        read=read,
        grid=finest.grid,
        wavelengths=np.concatenate(centres) if len(centres) == len(bands) else None,
        nodata=finest.nodata if shared_fill else None,
        bad_bands=tuple(i for i, band in enumerate(bands) if band.bad_bands),
        scale=np.hstack([band.scale for band in bands]),
        offset=np.hstack([band.offset for band in bands]),
        block=finest.block,
        notes=notes,
    )


def _natural(path: Path) -> list[str | int]:
    parts = re.split(r"(\d+)", path.stem.lower())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)]


def _check_band(band: Cube, finest: Cube) -> None:
    if band.shape[2] != 1:
        raise InputError(
            f"{band.name}: has {band.shape[2]} bands, but a folder holds one band per file; "
            "give the file itself, or move it out"
        )
    rows, cols, _ = band.shape
    if band.grid.transform and finest.grid.transform:
        slack = 0.5 * np.abs(np.array(band.grid.transform)[[0, 1, 3, 4]]).max()
        gap = np.abs(_corners(band) - _corners(finest)).max()
        fits = band.grid.crs == finest.grid.crs and gap < slack
    else:
        fits = abs(rows * finest.shape[1] / finest.shape[0] - cols) < 1
    if not fits:
        raise InputError(
            f"{band.name}: covers other ground than {finest.name}; crop the bands to one extent"
        )


def _corners(cube: Cube) -> np.ndarray:
    rows, cols, _ = cube.shape
    return np.reshape(cube.grid.transform or (), (2, 3)) @ [[0, cols], [0, rows], [1, 1]]


def _allow_open_files(count: int) -> None:
    """Two Hyperion dates keep 484 files open, and macOS starts a process with room for 256."""
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < count:
            resource.setrlimit(resource.RLIMIT_NOFILE, (count, hard))
