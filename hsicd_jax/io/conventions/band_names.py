"""What a band's name says: which band it is, and whether it is part of a spectrum at all."""

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hsicd_jax.io.conventions import quality, sensors
from hsicd_jax.io.conventions.wavelengths import from_band_names
from hsicd_jax.io.cube import Cube

_NUMBERED = re.compile(
    r"(?:^|[_\W])(s[rt]_)?b(?:and)?[_ -]?(\d{1,6})(a|_vcid_\d)?(?=$|[_\W])", re.IGNORECASE
)
_SYNONYMS = {"swir16": "swir1", "swir22": "swir2", "nearinfrared": "nir", "coastalblue": "coastal"}
_ROLES = {
    "quality": r"qa\d*|bqa|qc|msk_\w+|cs|probability|udm\d?|f?mask"
    r"|flags?|quality|clouds?|cld|clp|snw|sr_aerosol",
    "thermal": r"st_[a-z]+\d*|lwir\d*|tirs?\d?|thermal\d?|lst|temperature",
    "ancillary": r"aot|wvp|tci|pvi|visual|preview|thumbnail|atmos_opacity|[sv][az]a",
    "panchromatic": r"pan|panchro|panchromatic",
}
_THERMAL_NM = 3000


def numbered(name: str) -> str | None:
    """`SR_B4` for `LC08_..._SR_B04`, and `B8A` for `band 8a`."""
    if not (matches := _NUMBERED.findall(name)):
        return None
    level, number, ending = matches[-1]
    return f"{level}B{int(number)}{ending}".upper()


def key(name: str) -> str:
    """The form in which the names of one band are equal: `B4`, `nir`, or the name in lower case."""
    if band := numbered(name):
        return band.removeprefix("SR_").removeprefix("ST_")
    words = re.findall(r"[a-z0-9]+", name.lower())
    for ending in ("".join(words[-count:]) for count in (3, 2, 1)):
        if _SYNONYMS.get(ending, ending) in sensors.COMMON.bands:
            return _SYNONYMS.get(ending, ending)
    return " ".join(words)


def is_known(name: str) -> bool:
    """Whether it has a band's number, or is a common name such as `red`."""
    return bool(numbered(name)) or key(name) in sensors.COMMON.bands


def role(name: str) -> str | None:
    """What a band of this name is, if it is no part of a spectrum."""
    if found := quality.scheme_of(name):
        return "alpha" if found[0].lower() == "alpha" else "quality"
    if band := numbered(name):
        return "thermal" if band.startswith("ST_") else "quality" if "MSK_" in name else None
    if key(name) in sensors.COMMON.bands or from_band_names([name]) is not None:
        return None
    for kind, words in _ROLES.items():
        # Sentences and long file names hold such words by chance, but not at their end.
        if re.search(rf"(?<![a-z0-9])({words})(_[a-z0-9]+)?$", name, re.IGNORECASE):
            return kind
    return None


def interpreted(cube: Cube, file: str = "") -> Cube:
    """Adds what the band names say: wavelengths, auxiliary bands and quality layers.

    `file` is a file name that may show the sensor; by default the cube's own.
    """
    names = cube.band_names or ()
    roles = {band: kind for band, name in enumerate(names) if (kind := role(name))}
    if names and cube.wavelengths is None:
        cube = _with_wavelengths(cube, names, roles, file or Path(cube.name).name)
    if cube.wavelengths is not None and (cube.wavelengths < _THERMAL_NM).any():
        thermal = np.flatnonzero(cube.wavelengths > _THERMAL_NM).tolist()
        # A spectrometer of the middle infrared crosses the line without a gap.
        if thermal and np.nanmin(cube.wavelengths[thermal]) > 2 * _THERMAL_NM:
            roles |= dict.fromkeys(thermal, "thermal")
    layers = [
        quality.layer(cube, *found, band)
        for band in roles
        if band not in cube.auxiliary
        and (found := quality.scheme_of(names[band] if names else ""))
        and found[1].bands == 1
    ]
    return dataclasses.replace(
        cube, auxiliary={**roles, **cube.auxiliary}, quality=(*cube.quality, *layers)
    )


def nominal(keys: Sequence[str], sensor: sensors.Sensor) -> tuple[np.ndarray, np.ndarray]:
    """Centres and widths; NaN for a band that the sensor lacks."""
    centres, widths = np.array([sensor.bands.get(k, (np.nan, np.nan)) for k in keys], float).T
    return centres, widths


def _with_wavelengths(cube: Cube, names: Sequence[str], roles: dict[int, str], file: str) -> Cube:
    spectral = [band for band in range(len(names)) if band not in roles]
    if (stated := from_band_names([names[band] for band in spectral])) is not None:
        centres = np.full(len(names), np.nan)
        centres[spectral] = stated
        return dataclasses.replace(cube, wavelengths=centres)

    keys = [key(name) if roles.get(i) != "quality" else "" for i, name in enumerate(names)]
    numbers = [k for k, name in zip(keys, names, strict=True) if k and numbered(name)]
    if not numbers or (sensor := sensors.identify(names, numbers, file)) is None:
        return cube
    if sensor.panchromatic in keys:
        cube = dataclasses.replace(
            cube, auxiliary={**cube.auxiliary, keys.index(sensor.panchromatic): "panchromatic"}
        )
    centres, widths = nominal(keys, sensor)
    return dataclasses.replace(cube, wavelengths=centres, widths=widths)
