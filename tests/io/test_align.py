import numpy as np
import pytest
from rasterio import Affine
from rasterio.warp import transform

from hsicd_jax.errors import InputError
from hsicd_jax.io.geometry import resample
from hsicd_jax.io.options import ReadOptions
from hsicd_jax.io.pairing.pair import open_pair

ALIGN = ReadOptions(align=True)
SHIFTED = Affine(30, 0, 500_060, 0, -30, 3_999_910)
ROTATED = Affine(24, 18, 499_900, 18, -24, 3_999_500)
OTHER_GRIDS = {
    "extent": {"transform": SHIFTED},
    "resolution": {"transform": Affine(23, 0, 500_000, 0, -23, 4_000_000)},
    "rotation": {"transform": ROTATED},
    "CRS": {"crs": "EPSG:4326", "transform": Affine(3e-4, 0, 15.001, 0, -3e-4, 36.144)},
}


@pytest.mark.parametrize("difference", OTHER_GRIDS)
def test_each_pixel_comes_from_the_same_ground(write_raster, whole, monkeypatch, difference):
    monkeypatch.setattr(resample, "_SOURCE_VALUES", 500)
    grid = {"crs": "EPSG:32633", **OTHER_GRIDS[difference]}
    centres = np.dstack(np.mgrid[:40, :37]).astype(np.float32) + 0.5
    paths = write_raster(centres, "a.tif"), write_raster(centres, "b.tif", **grid)
    with pytest.raises(InputError, match=f"differ in {difference}.*--align"):
        open_pair(*paths)

    pair = open_pair(*paths, ALIGN)
    rows, cols = np.nonzero(pair.valid)
    x, y = np.reshape(pair.grid.transform, (2, 3)) @ [cols + 0.5, rows + 0.5, np.ones(len(rows))]
    x, y = transform("EPSG:32633", grid["crs"], x, y)
    col, row, _ = np.linalg.solve(np.reshape(grid["transform"], (3, 3)), [x, y, np.ones(len(x))])
    warped = whole(pair)[1]
    assert len(rows) > 500
    np.testing.assert_allclose(warped[pair.valid], np.transpose([row, col]), atol=0.501)
    np.testing.assert_array_equal(pair.read(slice(7, 22), slice(5, 19))[1], warped[7:22, 5:19])


def test_the_overlap_is_kept_unless_labels_cover_the_first_date(dates, write_raster, whole):
    paths = write_raster(dates[0], "a.tif"), write_raster(dates[1], "b.tif", transform=SHIFTED)
    pair = open_pair(*paths, ALIGN)
    assert pair.grid.transform == tuple(SHIFTED)[:6]
    np.testing.assert_array_equal(whole(pair), [dates[0, 3:, 2:], dates[1, :9, :7]])
    labelled = open_pair(*paths, ALIGN, label_shape=(12, 9))
    assert (labelled.shape, labelled.valid.sum()) == ((12, 9, 5), 63)


def test_a_mask_on_another_grid(dates, write_raster):
    path = write_raster(dates[0])
    mask = write_raster(np.zeros((12, 9), np.uint8), "mask.tif", transform=SHIFTED)
    assert open_pair(path, dates[1], ReadOptions(mask=mask)).valid.sum() == 63


def test_envi_and_geotiff_spell_one_grid_differently(dates, write_raster, write_envi):
    info = "map info = {UTM, 1.5, 1.5, 500015, 3999985, 30, 30, 33, North, WGS-84}"
    assert not open_pair(write_raster(dates[0]), write_envi(dates[1], extra=info)).notes


def test_dates_that_cannot_be_aligned(dates, write_raster):
    far = write_raster(dates[1], "far.tif", transform=Affine(30, 0, 0, 0, -30, 0))
    with pytest.raises(InputError, match="do not overlap"):
        open_pair(write_raster(dates[0]), far, ALIGN)
    with pytest.raises(InputError, match=r"12 x 9 and 11 x 9.*georeferenced"):
        open_pair(dates[0], dates[1, 1:], ALIGN)
