import numpy as np
import pytest
from rasterio.crs import CRS

from hsicd_jax.io.geometry.area import hectares
from hsicd_jax.scene import Grid

EARTH_HECTARES = 510_065_621.724 * 100
SITE = 'LOCAL_CS["site",UNIT["metre",1]]'


@pytest.mark.parametrize(
    ("crs", "transform", "square_metres"),
    [
        # UTM shrinks lengths by 0.9996 on its meridian.
        ("EPSG:32633", (24, 18, 500_000, 18, -24, 4_000_000), 900 / 0.9996**2),
        ("EPSG:6933", (100, 0, 0, 0, -100, 6_000_000), 10_000),  # An equal-area projection.
        ("EPSG:2227", (10, 0, 6_500_000, 0, -10, 2_000_000), 100 * 0.3048006**2),
        # At 60 degrees, a degree is 55,800 m of longitude and 111,412 m of latitude.
        ("EPSG:4326", (1e-4, 0, 10, 0, -1e-4, 60.002), 5.58 * 11.1412),
        ("EPSG:3857", (10, 0, 0, 0, -10, 8_399_938), 25 * 55_800 * 111_412 / 55_659.75 / 111_319.5),
        (SITE, (2, 0, 0, 0, -2, 0), 4),
    ],
)
def test_a_pixels_ground(crs, transform, square_metres):
    marked = np.random.default_rng(0).random((40, 50)) < 0.3
    grid = Grid(CRS.from_user_input(crs).to_wkt(), transform)
    assert hectares(marked, grid) == pytest.approx(marked.sum() * square_metres / 1e4, rel=2e-4)


def test_each_pixel_counts_with_its_own_area():
    world, marked = Grid("EPSG:4326", (1, 0, -180, 0, -1, 90)), np.ones((180, 360), bool)
    assert hectares(marked, world) == pytest.approx(EARTH_HECTARES, rel=2e-3)
    marked[60:] = False  # On a sphere a quarter lies north of 30 degrees.
    assert hectares(marked, world) == pytest.approx(EARTH_HECTARES / 4, rel=6e-3)


def test_no_crs_gives_no_area():
    assert hectares(np.ones((2, 2), bool), Grid(None, (30, 0, 0, 0, -30, 0))) is None
