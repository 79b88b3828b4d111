"""Chosen bands of one cube as float32, with its gaps found and its scale applied."""

import numpy as np

from hsicd_jax.io.cube import Cube
from hsicd_jax.io.pairing.bands import runs

_LARGEST = 1e38
"""Beyond this lie the infinities and float32's extremes, which headers round in many ways."""
_MULTISPECTRAL_BANDS = 20


class Date:
    """Reads `bands` of `cube`. `nodata` is a fill value besides the cube's own."""

    def __init__(self, cube: Cube, bands: np.ndarray, nodata: float | None) -> None:
        self.cube = cube
        self._runs = runs(bands.tolist())
        self._count = len(bands)
        self._fills = {x for x in (cube.nodata, nodata) if x is not None and abs(x) < _LARGEST}
        self._scale, self._offset = (
            np.broadcast_to(x, cube.shape[2])[bands].astype(np.float32)
            for x in (cube.scale, cube.offset)
        )

    def stored(self, rows: slice, cols: slice) -> np.ndarray:
        """A fresh, contiguous, unscaled (rows, cols, bands) window."""
        raw = self.cube.read(rows, cols)
        values = np.empty((*raw.shape[:2], self._count), np.float32)
        start = 0
        # Copying by slices selects, casts and reorders in one pass; an index array takes three.
        with np.errstate(over="ignore", invalid="ignore"):
            for run in self._runs:
                values[..., start : start + len(run)] = raw[..., run.start : run.stop]
                start += len(run)
        return values

    def gaps(self, values: np.ndarray) -> np.ndarray | None:
        """Which of the stored values are no measurements; None if all are."""
        low, high = values.min(), values.max()
        finite = abs(low) < _LARGEST and abs(high) < _LARGEST
        gaps = None if finite else ~(np.abs(values) < _LARGEST)
        for fill in map(np.float32, self._fills):
            if finite and not low <= fill <= high:
                continue
            found = values == fill
            if fill == 0 and self.cube.shape[2] > _MULTISPECTRAL_BANDS:
                # Narrow bands do reach 0, over water and where the air absorbs.
                found &= (found if gaps is None else found | gaps).all(axis=-1, keepdims=True)
            gaps = found if gaps is None else gaps | found
        return gaps if gaps is not None and gaps.any() else None

    def calibrate(self, values: np.ndarray, valid: np.ndarray) -> np.ndarray:
        """Scales `values` in place and sets the pixels that are not valid to 0."""
        with np.errstate(over="ignore", invalid="ignore"):
            if (self._scale != 1).any():
                values *= self._scale
            if self._offset.any():
                values += self._offset
        values[~valid] = 0
        return values
