"""Ground area of a pixel."""

from hsicd_jax.scene import Grid


def pixel_hectares(grid: Grid) -> float | None:
    """In the map's own plane; None unless the CRS is projected."""
    if grid.crs is None or grid.transform is None:
        return None
    from rasterio.crs import CRS

    crs = CRS.from_user_input(grid.crs)
    if not crs.is_projected:
        return None
    a, b, _, d, e, _ = grid.transform
    _, metres = crs.linear_units_factor
    return abs(a * e - b * d) * metres**2 / 10_000
