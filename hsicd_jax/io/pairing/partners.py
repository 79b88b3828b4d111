"""Which band of the first date is which band of the second, by the most that the files say."""

from collections.abc import Sequence

import numpy as np

from hsicd_jax.io.conventions import band_names, sensors
from hsicd_jax.io.cube import Cube

_MAX_MISMATCH_NM = 20.0
_BROAD_BANDS, _BROAD_WIDTH = 20, 0.1
"""A sensor of so few bands that states no widths has at least this share of their wavelength."""
_TM_TO_OLI = {"B1": "B2", "B2": "B3", "B3": "B4", "B4": "B5", "B5": "B6", "B7": "B7"}

Partners = dict[int, int]
"""A 0-based band of the first date -> its band in the second."""


def spectral_partners(first: Cube, second: Cube) -> tuple[Partners, str]:
    """And what decided: `wavelength`, `name` or `position`."""
    one, two = spectral(first), spectral(second)
    keys = keys_of(first, one), keys_of(second, two)
    optics = _optics(first, one, keys[0]), _optics(second, two, keys[1])
    named = [(i, keys[1].index(key)) for i, key in enumerate(keys[0]) if key in keys[1]]
    if optics[0] and optics[1] and not (first.wavelengths is second.wavelengths is None):
        # An index such as NDVI may stand among the bands, and has a name only.
        have, has = (np.flatnonzero(np.isfinite(centres)) for centres, _ in (optics[0], optics[1]))
        near = _by_wavelength(*(x[have] for x in optics[0]), *(x[has] for x in optics[1]))
        places = [(have[i], has[j]) for i, j in near]
        places += [(i, j) for i, j in named if i not in have and j not in has]
        by = "wavelength"
    elif _names_decide(*keys) and not _two_landsats(first, *keys):
        places, by = named, "name"
    elif len(one) == len(two):
        places, by = list(enumerate(range(len(two)))), "position"
    else:
        # One file may have lost the names that show the other's quality band.
        alike = first.shape[2] == second.shape[2] and not (first.auxiliary and second.auxiliary)
        return {band: band for band in one if alike and band in two}, "position"
    return {one[i]: two[j] for i, j in places}, by


def auxiliary_partners(first: Cube, second: Cube) -> Partners:
    """The first thermal band goes with the first, and so for every kind."""
    partners = {band: band for band in first.auxiliary if first.shape[2] == second.shape[2]}
    for kind in set(first.auxiliary.values()):
        one, two = (sorted(b for b, k in c.auxiliary.items() if k == kind) for c in (first, second))
        partners |= zip(one, two, strict=False)
    return partners


def spectral(cube: Cube) -> list[int]:
    bands = range(cube.shape[2])
    return [band for band in bands if band not in cube.auxiliary] or list(bands)


def keys_of(cube: Cube, bands: Sequence[int]) -> list[str]:
    """Empty unless every band has a name of its own."""
    keys = [band_names.key(cube.band_names[band]) for band in bands] if cube.band_names else []
    return keys if all(keys) and len(set(keys)) == len(keys) else []


def is_landsat(cube: Cube) -> bool:
    return any("SR_B" in name for name in cube.band_names or ())


def _two_landsats(first: Cube, one: list[str], two: list[str]) -> bool:
    """Whether the names are of the same bands, as the old and the new Landsats number them."""
    old, new = sorted((one, two))
    renumbered = old != new and [_TM_TO_OLI.get(key) for key in old] == new
    return renumbered and (is_landsat(first) or len(old) == len(_TM_TO_OLI))


def _names_decide(one: list[str], two: list[str]) -> bool:
    """Whether bands of one name are one band, and the others have no partner."""
    if not (shared := set(one) & set(two)) or set(one) == set(two):
        return bool(shared)
    counted = [keys == sensors.counted(len(keys)) for keys in (one, two)]
    if len(one) != len(two):
        return not any(counted) or (not all(counted) and len(shared) == min(len(one), len(two)))
    if any(counted):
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
    if not np.isfinite(centres).any():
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
