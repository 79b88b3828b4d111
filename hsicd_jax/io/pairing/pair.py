"""Two sources -> one `Pair`: a common grid, common usable bands, valid pixels and statistics."""

import re

import numpy as np

from hsicd_jax.errors import InputError
from hsicd_jax.io.cube import Cube
from hsicd_jax.io.geometry import grids
from hsicd_jax.io.geometry.resample import crop
from hsicd_jax.io.options import ReadOptions
from hsicd_jax.io.pairing.bands import check_saved_bands, format_bands, match_bands
from hsicd_jax.io.pairing.date import Date
from hsicd_jax.io.pairing.survey import Survey
from hsicd_jax.io.plane import open_plane
from hsicd_jax.io.sources import Source, open_cube
from hsicd_jax.scene import Pair

_USUAL_FILLS = (0, -9999, -32768, 65535)


def open_pair(
    t1: Source,
    t2: Source,
    options: ReadOptions = ReadOptions(),  # noqa: B008  It is frozen.
    *,
    label_shape: tuple[int, ...] | None = None,
    bands: tuple[tuple[int, ...], tuple[int, ...]] | None = None,
) -> Pair:
    """Opens both dates and streams over them, as a rule once.

    `label_shape` settles the axes of bare arrays. `bands` are the 0-based bands of each file
    that a saved model needs; exactly those are kept.
    """
    cubes, allowed = _on_one_grid(t1, t2, options, label_shape)
    if bands is None:
        chosen, notes = match_bands(*cubes, options.bands)
        survey, chosen, kept = _drop_useless_bands(cubes, chosen, allowed, options.nodata, notes)
    else:
        chosen, notes = np.array(bands), check_saved_bands(cubes, bands)
        survey = _keep_all_bands(cubes, chosen, allowed, options.nodata)
        kept = np.ones(chosen.shape[1], bool)

    chosen, valid = chosen[:, kept], survey.valid
    dates = _dates(cubes, chosen, options.nodata)

    def read(rows: slice, cols: slice) -> tuple[np.ndarray, np.ndarray]:
        rows, cols = (
            slice(*s.indices(n)[:2]) for s, n in zip((rows, cols), valid.shape, strict=True)
        )
        one, two = (date.calibrate(date.stored(rows, cols), valid[rows, cols]) for date in dates)
        return one, two

    if lost := valid.size - np.count_nonzero(valid):
        notes.append(f"left out {lost:,} of {valid.size:,} pixels that have no data or are masked")
    notes += filter(None, (_undeclared_fill(date, valid) for date in dates))
    first, second = cubes
    std = np.stack([moments.std[kept] for moments in survey.moments])
    centres = [
        c.wavelengths[b] for c, b in zip(cubes, chosen, strict=True) if c.wavelengths is not None
    ]
    return Pair(
        names=(first.name, second.name),
        read=read,
        valid=valid,
        mean=np.stack([moments.mean[kept] for moments in survey.moments]),
        std=np.where(std > 0, std, 1.0),
        bands=(tuple(chosen[0].tolist()), tuple(chosen[1].tolist())),
        file_bands=(first.shape[2], second.shape[2]),
        wavelengths=tuple(centres[0].tolist()) if centres else None,
        grid=first.grid if first.grid.transform else second.grid,
        identical=not survey.differs[kept].any(),
        fingerprint=survey.fingerprint(kept),
        notes=tuple(dict.fromkeys([*first.notes, *second.notes, *notes])),
    )


def parse_image_shape(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"\s*([1-9]\d{0,8})\s*[xX,]\s*([1-9]\d{0,8})\s*", text)):
        raise InputError(f"--image-shape {text!r} is not a size; write it as in 450x140")
    return int(match[1]), int(match[2])


def _on_one_grid(
    t1: Source, t2: Source, options: ReadOptions, label_shape: tuple[int, ...] | None
) -> tuple[tuple[Cube, Cube], np.ndarray]:
    """Returns both dates and the pixels that the user's mask allows."""
    labelled = (label_shape[0], label_shape[1]) if label_shape else None
    shape = parse_image_shape(options.image_shape) or labelled
    first = open_cube(t1, layout=options.layout, image_shape=shape, name="t1")
    second = open_cube(t2, layout=options.layout, image_shape=shape or first.shape[:2], name="t2")
    second, overlap = grids.onto(first, second, align=options.align)

    allowed = np.ones(first.shape[:2], bool)
    if options.mask is not None:
        mask, _ = grids.onto(first, open_plane(options.mask, "mask"), align=options.align)
        allowed = mask.load()[..., 0] == 0
        if not allowed.any():
            raise InputError(f"{mask.name}: masks every pixel; set the pixels to keep to 0")
    # Labels drawn on the whole first date still have to fit.
    if overlap is None or labelled == first.shape[:2]:
        return (first, second), allowed
    return (crop(first, *overlap), crop(second, *overlap)), allowed[overlap]


def _dates(cubes: tuple[Cube, Cube], bands: np.ndarray, nodata: float | None) -> list[Date]:
    return [Date(cube, own, nodata) for cube, own in zip(cubes, bands, strict=True)]


def _drop_useless_bands(
    cubes: tuple[Cube, Cube],
    bands: np.ndarray,
    allowed: np.ndarray,
    nodata: float | None,
    notes: list[str],
) -> tuple[Survey, np.ndarray, np.ndarray]:
    """Returns the last survey, the bands that it covers and which of them are kept."""

    def without(useless: np.ndarray, kind: str) -> np.ndarray:
        if (dropped := kept & useless).any():
            notes.append(f"dropped {kind} bands: {format_bands(bands[0, dropped])}")
        if not (kept & ~useless).any():
            raise InputError(
                f"{cubes[0].name} and {cubes[1].name}: every band is empty or constant in one of "
                "them; check the files, --bands, --mask and --nodata"
            )
        return kept & ~useless

    strict = False
    while True:
        survey = Survey(_dates(cubes, bands, nodata), bands.shape[1], allowed, strict=strict)
        kept = np.ones(bands.shape[1], bool)
        for cube, present in zip(cubes, survey.present, strict=True):
            if not present.any():
                raise InputError(f"{cube.name}: has no data here; check the file and --nodata")
        # Keeping a band that is mostly gaps would cost most of the scene.
        typical = np.array([[np.median(present[present > 0])] for present in survey.present])
        kept = without((survey.present < typical / 2).any(axis=0), "empty")
        if survey.holds_for(kept):
            _require_pixels(cubes, survey)
            kept = without(np.any([m.std == 0 for m in survey.moments], axis=0), "constant")
            kept = without(survey.repeats(kept), "duplicate")
            if survey.holds_for(kept):
                return survey, bands, kept
        bands, strict = bands[:, kept], True


def _keep_all_bands(
    cubes: tuple[Cube, Cube], bands: np.ndarray, allowed: np.ndarray, nodata: float | None
) -> Survey:
    survey = Survey(_dates(cubes, bands, nodata), bands.shape[1], allowed, strict=True)
    for cube, own, present in zip(cubes, bands, survey.present, strict=True):
        if not present.all():
            raise InputError(
                f"{cube.name}: the model needs bands that are empty here "
                f"({format_bands(own[present == 0])}); train it again with --bands that omit them"
            )
    _require_pixels(cubes, survey)
    return survey


def _require_pixels(cubes: tuple[Cube, Cube], survey: Survey) -> None:
    if not survey.valid.any():
        raise InputError(
            f"{cubes[0].name} and {cubes[1].name}: no pixel has data in both; "
            "check that they overlap, and check --mask and --nodata"
        )


def _undeclared_fill(date: Date, valid: np.ndarray) -> str | None:
    """A flat spectrum of a usual fill value in a corner betrays a border that is taken as data."""
    for row in (0, valid.shape[0] - 1):
        for col in (0, valid.shape[1] - 1):
            if not valid[row, col]:
                continue
            first, *rest = date.stored(slice(row, row + 1), slice(col, col + 1)).ravel()
            if first in _USUAL_FILLS and len(rest) > 1 and set(rest) == {first}:
                return (
                    f"{date.cube.name}: a corner is {first:g} in every band; "
                    f"if that means no data, pass --nodata={first:g}"
                )
    return None
