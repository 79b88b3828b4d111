"""`hsicd info`: how a file is understood."""

from dataclasses import dataclass
from typing import Annotated, Any

import tyro

from hsicd_jax import console
from hsicd_jax.cli.parsing import parse
from hsicd_jax.io.options import Layout


@dataclass(frozen=True)
class Info:
    """Shows how a file is understood: its size, type, no-data value, bands and CRS."""

    file: Annotated[str, tyro.conf.Positional]
    """An image, a product's folder, or file:variable."""
    json: bool = False
    """Print JSON."""
    layout: Layout | None = None
    """Axis order of an array that declares none."""
    image_shape: str | None = None
    """ROWSxCOLS of a bands x pixels matrix."""


def main(argv: list[str]) -> None:
    args = parse(Info, argv, prog="hsicd info")

    from hsicd_jax.io.atomic import to_json
    from hsicd_jax.io.geometry.grids import crs_name
    from hsicd_jax.io.pairing.bands import format_bands
    from hsicd_jax.io.pairing.pair import parse_image_shape
    from hsicd_jax.io.pairing.survey import empty_bands
    from hsicd_jax.io.sources import open_cube

    cube = open_cube(args.file, layout=args.layout, image_shape=parse_image_shape(args.image_shape))
    for note in cube.notes:
        console.say(note)
    bad = sorted({*cube.bad_bands, *empty_bands(cube)})
    centres = None if cube.wavelengths is None else cube.wavelengths.round(6).tolist()
    facts: dict[str, Any] = {
        **dict(zip(("rows", "cols", "bands"), cube.shape, strict=True)),
        "dtype": cube.dtype.name,
        "nodata": cube.nodata,
        "bad_bands": [band + 1 for band in bad],
        "wavelengths": centres,
        "crs": crs_name(cube.grid),
    }
    if args.json:
        print(to_json(facts))
        return
    facts["bad_bands"] = format_bands(bad) or None
    facts["wavelengths"] = centres and f"{min(centres):g} to {max(centres):g} nm"
    for key, value in facts.items():
        print(f"{key:<12} {'none' if value is None else value}")
