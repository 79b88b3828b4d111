"""Which band of the first date goes with which band of the second."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hsicd_jax.errors import InputError
from hsicd_jax.io.conventions import band_names, sensors
from hsicd_jax.io.cube import Cube
from hsicd_jax.io.pairing.band_lists import format_bands, name_bands, parse_bands

_MAX_MISMATCH_NM = 20.0
_BROAD_BANDS, _BROAD_WIDTH = 20, 0.08
"""A sensor of so few bands that states no widths has at least this share of their wavelength."""
_TWO_LANDSATS = ["B1 B2 B3 B4 B5 B7", "B2 B3 B4 B5 B6 B7"]

Partners = dict[int, int]
"""A 0-based band of the first date -> its band in the second."""


class Match(NamedTuple):
    bands: np.ndarray
    """0-based (2, bands)."""
    by: str
    """`wavelength`, `name`, `position` or `model`."""
    notes: list[str]


def match_bands(first: Cube, second: Cube, wanted: str | None) -> Match:
    """The spectral bands that correspond and are not flagged as bad.

    A thermal or other auxiliary band is used only where `wanted` names it.
    """
    names = f"{first.name} and {second.name}"
    spectral = _spectral(first), _spectral(second)
    chosen = spectral[0] if wanted is None else parse_bands(wanted, first).tolist()
    partners, by = _by_identity(first, second)
    if by == "position" and not partners:
        if wanted is None or chosen[-1] >= second.shape[2]:
            raise InputError(
                f"{names} have {len(spectral[0])} and {len(spectral[1])} bands, and not both have "
                "wavelengths or names to match them by; add those, or choose bands that are the "
                "same in both with --bands"
            )
        partners = dict(zip(chosen, chosen, strict=True))
    if wanted is not None:
        partners = _auxiliary_partners(first, second) | partners
    bands = np.array([(band, partners[band]) for band in chosen if band in partners]).T
    if not bands.size:
        raise InputError(f"{names} share no {by}s; give dates of like sensors")

    notes = [
        f"{cube.name}: not spectra, so left out: {kind} bands {name_bands(cube, unused)}"
        for cube, used in zip((first, second), bands, strict=True)
        for kind in dict.fromkeys(cube.auxiliary.values())
        if (unused := sorted(b for b, k in cube.auxiliary.items() if k == kind and b not in used))
    ]
    if by != "position" and [partners.get(band) for band in spectral[0]] != spectral[1]:
        notes += _match_notes((first, second), bands, by, chosen if wanted else None)
    keys = [_keys(cube, used.tolist()) for cube, used in zip((first, second), bands, strict=True)]
    if by == "position" and all(keys) and keys[0] != keys[1]:
        notes.append(f"{names} name their bands differently, so they are paired in their order")
    bad = np.isin(bands[0], first.bad_bands) | np.isin(bands[1], second.bad_bands)
    if bad.all():
        raise InputError(f"{names}: every chosen band is flagged as bad; choose other --bands")
    if bad.any():
        notes.append(f"dropped bands flagged as bad: {format_bands(bands[0, bad])}")
    return Match(bands[:, ~bad], by, notes)


def saved_bands(first: Cube, second: Cube, bands: Sequence[Sequence[int]]) -> Match:
    """The bands that a model was trained on, once the files are known to have them."""
    notes = []
    for cube, wanted in zip((first, second), bands, strict=True):
        if max(wanted) >= cube.shape[2]:
            raise InputError(
                f"{cube.name}: has {cube.shape[2]} bands but the model needs band "
                f"{max(wanted) + 1}; give a pair from the sensor that it was trained on"
            )
        if bad := sorted(set(wanted) & set(cube.bad_bands)):
            notes.append(f"{cube.name}: the model uses bands flagged as bad: {format_bands(bad)}")
        if others := sorted(set(wanted) & set(cube.auxiliary)):
            listed = name_bands(cube, others)
            notes.append(f"{cube.name}: the model uses bands that are not spectra: {listed}")
    partners, by = _by_identity(first, second)
    pairs = zip(*bands, strict=True)
    if by != "position" and (odd := [one for one, two in pairs if partners.get(one, two) != two]):
        notes.append(
            f"warning: the model takes bands by their place, and by their {by}s it compares "
            f"{name_bands(first, odd)} of {first.name} with other bands of {second.name}; "
            "order the bands as in the files that it was trained on"
        )
    return Match(np.array(bands), "model", notes)


def _spectral(cube: Cube) -> list[int]:
    bands = range(cube.shape[2])
    return [band for band in bands if band not in cube.auxiliary] or list(bands)


def _keys(cube: Cube, bands: Sequence[int]) -> list[str]:
    """Empty unless every band has a name of its own."""
    keys = [band_names.key(cube.band_names[band]) for band in bands] if cube.band_names else []
    return keys if all(keys) and len(set(keys)) == len(keys) else []


def _by_identity(first: Cube, second: Cube) -> tuple[Partners, str]:
    """Pairs the spectral bands by the most that the files say of them."""
    one, two = _spectral(first), _spectral(second)
    keys = _keys(first, one), _keys(second, two)
    optics = _optics(first, one, keys[0]), _optics(second, two, keys[1])
    stated = first.wavelengths is not None or second.wavelengths is not None
    if optics[0] and optics[1] and stated:
        places, by = _by_wavelength(*optics[0], *optics[1]), "wavelength"
    elif _names_decide(*keys):
        places, by = [(i, keys[1].index(k)) for i, k in enumerate(keys[0]) if k in keys[1]], "name"
    elif len(one) == len(two):
        places, by = list(enumerate(range(len(two)))), "position"
    else:
        # One file may have lost the names that show the other's quality band.
        alike = first.shape[2] == second.shape[2] and not (first.auxiliary and second.auxiliary)
        return {band: band for band in one if alike and band in two}, "position"
    return {one[i]: two[j] for i, j in places}, by


def _names_decide(one: list[str], two: list[str]) -> bool:
    """Whether bands of one name are one band, and the others have no partner."""
    if not (shared := set(one) & set(two)) or set(one) == set(two):
        return bool(shared)
    counted = [keys == sensors.counted(len(keys)) for keys in (one, two)]
    if len(one) != len(two):
        return not any(counted) or (not all(counted) and len(shared) == min(len(one), len(two)))
    # The old and the new Landsats number the six bands that they share differently.
    if any(counted) or sorted(map(" ".join, (one, two))) == _TWO_LANDSATS:
        return False
    # Names that differ only in their places, and name no known band, may just carry a date.
    odd = [key for pair in zip(one, two, strict=True) if pair[0] != pair[1] for key in pair]
    return any(key in shared or band_names.is_known(key) for key in odd)


def _optics(
    cube: Cube, bands: Sequence[int], keys: Sequence[str]
) -> tuple[np.ndarray, np.ndarray] | None:
    """The centres and widths of the bands, as stated or as names such as `red` imply."""
    if cube.wavelengths is None:
        common = keys and set(keys) <= set(sensors.COMMON.bands)
        return band_names.nominal(keys, sensors.COMMON) if common else None
    centres = cube.wavelengths[bands]
    if not np.isfinite(centres).all():
        return None
    if cube.widths is not None:
        return centres, cube.widths[bands]
    return centres, centres * _BROAD_WIDTH * (len(bands) <= _BROAD_BANDS)


def _by_wavelength(
    one: np.ndarray, one_widths: np.ndarray, two: np.ndarray, two_widths: np.ndarray
) -> list[tuple[int, int]]:
    """Pairs the bands that are each other's nearest, if one's centre lies within the other."""
    distance = np.abs(one[:, None] - two)
    dense = min(max(_half_spacing(one), _half_spacing(two)), _MAX_MISMATCH_NM)
    near = distance <= np.maximum(np.maximum(one_widths[:, None], two_widths) / 2, dense)
    # A sensor's centres drift a little from scene to scene, and two detectors may overlap.
    if len(one) == len(two) and np.all(np.diag(near & (distance <= _half_spacing(one)))):
        steady = np.array_equal(np.diff(one) > 0, np.diff(two) > 0)
        if steady or len(one) > _BROAD_BANDS:
            return [(band, band) for band in range(len(one))]
    nearest, back = distance.argmin(axis=1).tolist(), distance.argmin(axis=0)
    return [(i, j) for i, j in enumerate(nearest) if back[j] == i and near[i, j]]


def _half_spacing(centres: np.ndarray) -> float:
    steps = np.diff(np.unique(centres))
    return float(np.median(steps)) / 2 if steps.size else _MAX_MISMATCH_NM


def _auxiliary_partners(first: Cube, second: Cube) -> Partners:
    """The first thermal band goes with the first, and so for every kind."""
    partners = {band: band for band in first.auxiliary if first.shape[2] == second.shape[2]}
    for kind in set(first.auxiliary.values()):
        one, two = (sorted(b for b, k in c.auxiliary.items() if k == kind) for c in (first, second))
        partners |= zip(one, two, strict=False)
    return partners


def _match_notes(
    cubes: tuple[Cube, Cube], bands: np.ndarray, by: str, chosen: list[int] | None
) -> list[str]:
    counts = " and ".join(str(len(_spectral(cube))) for cube in cubes)
    notes = [f"matched {bands.shape[1]} of the dates' {counts} bands by {by}"]
    offered = [chosen, []] if chosen else map(_spectral, cubes)
    for cube, own, used in zip(cubes, offered, bands, strict=True):
        if alone := [band for band in own if band not in used]:
            notes.append(f"{cube.name}: the other date lacks bands {name_bands(cube, alone)}")
    return notes
