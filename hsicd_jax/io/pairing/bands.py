"""Which band of the first date goes with which band of the second."""

import re
from collections.abc import Iterable

import numpy as np

from hsicd_jax.errors import InputError
from hsicd_jax.io.cube import Cube

_MAX_MISMATCH_NM = 20.0


def parse_bands(text: str, cube: Cube) -> np.ndarray:
    """Turns `1-50,60` into sorted 0-based bands."""
    chosen: set[int] = set()
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,9})\s*(?:-\s*(\d{1,9})\s*)?", part)
        if not match:
            raise InputError(f"--bands {text!r} is not a list of bands; write it as in 1-50,60")
        first, last = int(match[1]), int(match[2] or match[1])
        if not 1 <= first <= last <= cube.shape[2]:
            raise InputError(
                f"{cube.name}: --bands asks for {part.strip()}; "
                f"give rising ranges within 1-{cube.shape[2]}"
            )
        chosen.update(range(first - 1, last))
    return np.array(sorted(chosen))


def runs(bands: Iterable[int]) -> list[range]:
    """Splits bands into stretches of consecutive ones."""
    found: list[range] = []
    for band in bands:
        start = found.pop().start if found and found[-1].stop == band else band
        found.append(range(start, band + 1))
    return found


def format_bands(bands: Iterable[int]) -> str:
    """The inverse of `parse_bands`."""
    return ",".join(f"{r.start + 1}-{r.stop}" if len(r) > 1 else f"{r.stop}" for r in runs(bands))


def match_bands(first: Cube, second: Cube, wanted: str | None) -> tuple[np.ndarray, list[str]]:
    """Returns the 0-based (2, bands) that correspond and are not flagged as bad, and notes."""
    chosen = np.arange(first.shape[2]) if wanted is None else parse_bands(wanted, first)
    bands = np.stack([chosen, chosen])
    names = f"{first.name} and {second.name}"
    counts = f"{first.shape[2]} and {second.shape[2]} bands"
    notes = []
    if first.wavelengths is not None and second.wavelengths is not None:
        if not _same_bands(first.wavelengths, second.wavelengths):
            bands = _by_wavelength(first.wavelengths, second.wavelengths)
            bands = bands[:, np.isin(bands[0], chosen)]
            if not bands.size:
                raise InputError(f"{names} share no wavelengths; give dates of like sensors")
            notes.append(f"matched {bands.shape[1]} of the dates' {counts} by wavelength")
    elif first.shape[2] != second.shape[2] and (wanted is None or chosen[-1] >= second.shape[2]):
        raise InputError(
            f"{names} have {counts}, and not both have wavelengths to match them by; "
            "add wavelengths, or choose bands that are the same in both with --bands"
        )

    bad = np.isin(bands[0], first.bad_bands) | np.isin(bands[1], second.bad_bands)
    if bad.all():
        raise InputError(f"{names}: every chosen band is flagged as bad; choose other --bands")
    if bad.any():
        notes.append(f"dropped bands flagged as bad: {format_bands(bands[0, bad])}")
    return bands[:, ~bad], notes


def check_saved_bands(cubes: tuple[Cube, Cube], bands: tuple[tuple[int, ...], ...]) -> list[str]:
    """Checks that the files have the bands that a model was trained on, and returns notes."""
    notes = []
    for cube, wanted in zip(cubes, bands, strict=True):
        if max(wanted) >= cube.shape[2]:
            raise InputError(
                f"{cube.name}: has {cube.shape[2]} bands but the model needs band "
                f"{max(wanted) + 1}; give a pair from the sensor that it was trained on"
            )
        if bad := sorted(set(wanted) & set(cube.bad_bands)):
            notes.append(f"{cube.name}: the model uses bands flagged as bad: {format_bands(bad)}")
    return notes


def _half_spacing(centres: np.ndarray) -> float:
    steps = np.diff(np.unique(centres))
    return float(np.median(steps)) / 2 if steps.size else _MAX_MISMATCH_NM


def _same_bands(one: np.ndarray, two: np.ndarray) -> bool:
    """A sensor's centres drift a little from scene to scene."""
    return len(one) == len(two) and bool(np.abs(one - two).max() <= _half_spacing(one))


def _by_wavelength(one: np.ndarray, two: np.ndarray) -> np.ndarray:
    """Pairs the bands that are each other's nearest, and near."""
    distance = np.abs(one[:, None] - two)
    own, nearest = np.arange(len(one)), distance.argmin(axis=1)
    limit = min(max(_half_spacing(one), _half_spacing(two)), _MAX_MISMATCH_NM)
    paired = (distance.argmin(axis=0)[nearest] == own) & (distance[own, nearest] <= limit)
    return np.stack([own, nearest])[:, paired]
