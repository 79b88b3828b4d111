"""GeoTIFF and everything else that GDAL reads: JPEG 2000, PNG, BMP, VRT and more."""

import contextlib
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import rasterio
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.windows import Window

from hsicd_jax.errors import InputError
from hsicd_jax.io.conventions import wavelengths
from hsicd_jax.io.cube import Cube, blank, reading
from hsicd_jax.scene import Grid

# GDAL's own default is a twentieth of the machine's memory.
_CACHE_BYTES = 256 * 2**20


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """A picture with no place on the map is an ordinary input here."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        yield


def grid_of(raster: rasterio.DatasetReader) -> Grid:
    if raster.transform.is_identity or raster.transform.is_degenerate:
        return Grid()
    return Grid(raster.crs.to_wkt() if raster.crs else None, tuple(raster.transform)[:6])


def open_raster(path: Path) -> Cube:
    raster = _open(path)
    bands = [i for i in raster.indexes if not _is_transparency(raster, i)]
    if not bands:
        raise InputError(f"{path}: holds no bands of its own; convert one of its layers to GeoTIFF")
    flags = raster.mask_flag_enums[0]
    masked = (
        len(bands) < raster.count if MaskFlags.alpha in flags else MaskFlags.per_dataset in flags
    )
    greys = _palette_greys(raster)
    lock = threading.Lock()

    def read(rows: slice, cols: slice) -> np.ndarray:
        window = Window(cols.start, rows.start, cols.stop - cols.start, rows.stop - rows.start)
        # The whole-image shortcut of GDAL's PNG driver does not notice a truncated file.
        settings = rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES, GDAL_PNG_WHOLE_IMAGE_OPTIM="NO")
        with lock, reading(path), settings, quietly():
            values = raster.read(bands, window=window).transpose(1, 2, 0)
            if greys is not None:
                values = greys[values]
            return blank(values, raster.read_masks(1, window=window) == 0) if masked else values

    tags = [{key.lower(): value for key, value in raster.tags(i).items()} for i in bands]
    places = np.array(bands) - 1
    return Cube(
        name=str(path),
        shape=(raster.height, raster.width, len(bands)),
        dtype=np.dtype(raster.dtypes[0]),
        read=read,
        grid=grid_of(raster),
        wavelengths=_wavelengths(raster, bands, tags),
        nodata=raster.nodata if greys is None else None,
        bad_bands=tuple(i for i, tag in enumerate(tags) if float(tag.get("bbl") or 1) == 0),
        scale=np.array(raster.scales)[places],
        offset=np.array(raster.offsets)[places],
        block=raster.block_shapes[0],
    )


def _open(path: Path) -> rasterio.DatasetReader:
    try:
        with quietly():
            # A relative name with a colon in it would be taken for a URL.
            return rasterio.open(path.absolute())
    except rasterio.errors.RasterioIOError as error:
        if "not recognized" not in str(error):
            raise
        raise InputError(
            f"{path}: is in no known format; give GeoTIFF, MAT, NumPy, HDF5, netCDF, or ENVI "
            f"data with its header ({path.stem}.hdr) beside it"
        ) from error


def _is_transparency(raster: rasterio.DatasetReader, band: int) -> bool:
    """GDAL calls the last of four 8-bit bands alpha by default, even when it is near infrared."""
    if raster.colorinterp[band - 1] != ColorInterp.alpha:
        return False
    if raster.driver != "GTiff":
        return True
    with quietly():
        return len(np.unique(raster.read(band, out_shape=(64, 64)))) <= 2


def _palette_greys(raster: rasterio.DatasetReader) -> np.ndarray | None:
    """What each index of a grey picture shows: paint programs order their palettes freely.

    In a GeoTIFF the indices are class codes and the palette is decoration.
    """
    if raster.colorinterp[0] != ColorInterp.palette or raster.driver not in ("PNG", "BMP", "GIF"):
        return None
    colours = np.array(list(raster.colormap(1).values()), np.uint8)
    if (colours[:, :3] != colours[:, :1]).any() or raster.nodata is not None:
        return None
    return colours[:, 0]


def _wavelengths(
    raster: rasterio.DatasetReader, bands: list[int], tags: list[dict[str, str]]
) -> np.ndarray | None:
    unit = tags[0].get("wavelength_units") or raster.tags().get("wavelength_units", "")
    with contextlib.suppress(KeyError, ValueError):
        return wavelengths.to_nanometres([tag["wavelength"] for tag in tags], unit)
    with contextlib.suppress(KeyError, ValueError):
        centres = [raster.tags(i, ns="IMAGERY")["CENTRAL_WAVELENGTH_UM"] for i in bands]
        return wavelengths.to_nanometres(centres, "um")
    names = raster.descriptions
    return wavelengths.from_band_names([names[i - 1] for i in bands])
