"""Hyperion L1T: 242 GeoTIFFs that a metadata file names. After ACOLITE and pygaarst."""

import dataclasses
import re
from pathlib import Path

import numpy as np

from hsicd_jax.errors import InputError
from hsicd_jax.io.cube import Cube
from hsicd_jax.io.formats.envi_header import read_text

_NUMBERS = np.arange(1, 243)
_VNIR = _NUMBERS <= 70
_CALIBRATED = ((_NUMBERS >= 8) & (_NUMBERS <= 57)) | ((_NUMBERS >= 77) & (_NUMBERS <= 224))
# The product states no wavelengths. Each spectrometer's are evenly spaced to within a nanometre.
_NOMINAL = np.concatenate([np.linspace(355.59, 1057.68, 70), np.linspace(851.92, 2577.08, 172)])


def is_metadata(path: Path) -> bool:
    named = "MTL" in path.name.upper() and path.suffix.upper() in (".TXT", ".L1T")
    return named and "SCALING_FACTOR_VNIR" in read_text(path)


def find_metadata(folder: Path) -> Path | None:
    found = [path for path in folder.iterdir() if is_metadata(path)]
    if len(found) > 1:
        raise InputError(f"{folder}: holds {len(found)} Hyperion scenes; give one MTL file")
    return found[0] if found else None


def open_product(metadata: Path) -> Cube:
    from hsicd_jax.io.formats.band_folder import stack

    fields = dict(re.findall(r'^\s*(\w+)\s*=\s*"?([^"\r\n]*?)"?\s*$', read_text(metadata), re.M))

    def field(key: str) -> str:
        if key not in fields:
            raise InputError(f"{metadata}: has no {key}; download the scene again")
        return fields[key]

    files = [metadata.with_name(field(f"BAND{number}_FILE_NAME")) for number in _NUMBERS]
    for path in files:
        if not path.is_file():
            raise InputError(f"{metadata}: names {path.name}, which is missing; unpack all bands")
    vnir, swir = (float(field(f"SCALING_FACTOR_{part}")) for part in ("VNIR", "SWIR"))
    return dataclasses.replace(
        stack(metadata.parent, files),
        wavelengths=_NOMINAL,
        nodata=0.0,
        bad_bands=tuple(np.flatnonzero(~_CALIBRATED).tolist()),
        scale=np.where(_VNIR, 1 / vnir, 1 / swir),
        offset=0.0,
    )
