import warnings

import numpy as np
import pytest
import rasterio
from hypothesis import HealthCheck, settings

UTM = rasterio.Affine(30, 0, 500_000, 0, -30, 4_000_000)
ENVI_TYPES = {"u1": 1, "i2": 2, "f4": 4, "f8": 5, "u2": 12}


@pytest.fixture
def dates():
    """Two int16 dates whose three sizes all differ, so that no swap of axes goes unseen."""
    return np.random.default_rng(0).integers(1, 9000, (2, 12, 9, 5)).astype(np.int16)


@pytest.fixture
def cube(dates):
    return dates[0]


@pytest.fixture
def seeded():
    return settings(
        max_examples=80,
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )


@pytest.fixture
def whole():
    return lambda pair: np.stack(pair.read(slice(None), slice(None)))


@pytest.fixture
def write_envi(tmp_path):
    def write(cube, name="x.img", *, header=None, interleave="bsq", order=0, offset=0, extra=""):
        path = tmp_path / name
        axes = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}[interleave.lower()]
        stored = cube.transpose(axes).astype(cube.dtype.newbyteorder("<>"[order]))
        path.write_bytes(bytes(offset) + stored.tobytes())
        rows, cols, bands = cube.shape
        (tmp_path / (header or f"{path.stem}.hdr")).write_text(
            f"ENVI\nsamples = {cols}\nlines = {rows}\nbands = {bands}\nheader offset = {offset}\n"
            f"data type = {ENVI_TYPES[cube.dtype.str[1:]]}\ninterleave = {interleave}\n"
            f"byte order = {order}\n{extra}\n"
        )
        return path

    return write


@pytest.fixture
def write_raster(tmp_path):
    def write(values, name="x.tif", *, palette=None, mask=None, names=None, **profile):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        bands = np.atleast_3d(values).transpose(2, 0, 1)
        if path.suffix.lower() in (".tif", ".tiff", ".jp2"):
            profile = {"crs": "EPSG:32633", "transform": UTM, **profile}
        if path.suffix == ".jp2":
            profile |= {"quality": 100, "reversible": True}
        size = dict(zip(("count", "height", "width"), bands.shape, strict=True))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(path, "w", dtype=bands.dtype, **size, **profile) as raster:
                raster.write(bands)
                if names:
                    raster.descriptions = names
                if palette:
                    raster.write_colormap(1, palette)
                if mask is not None:
                    raster.write_mask(mask)
        return path

    return write
