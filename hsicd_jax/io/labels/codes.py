"""Reference maps and change maps, decoded without guessing."""

from dataclasses import dataclass

import numpy as np

from hsicd_jax.errors import InputError
from hsicd_jax.io.cube import Cube
from hsicd_jax.io.geometry import grids
from hsicd_jax.io.plane import open_plane
from hsicd_jax.io.sources import Source
from hsicd_jax.scene import CHANGED, NO_DATA, UNCHANGED, UNKNOWN

_LISTED = 10


def read_labels(
    source: Source,
    *,
    changed_value: int | None = None,
    unchanged_value: int | None = None,
    unchanged: Source | None = None,
) -> np.ndarray:
    """Int8 (rows, cols): 1 changed, 0 unchanged, -1 unknown.

    With `unchanged`, a mask of unchanged pixels, `source` is the mask of changed ones.
    """
    cube = open_plane(source, "labels")
    if unchanged is not None:
        other = open_plane(unchanged, "unchanged labels")
        return _from_masks(cube, other, changed_value, unchanged_value)

    codes = _Codes.of(cube, changed_value, unchanged_value)
    if changed_value is None and unchanged_value is None and len(codes.classes) == 1:
        # A no-data value of 0, or a -1 that means "unchanged", would take a whole class away.
        hidden = (cube.nodata == 0 and 0 in codes.values) or UNKNOWN in codes.values
        if hidden and codes.classes != [0]:
            raise codes.error("has one class besides its unknown pixels")
    return codes.decode(changed_value, unchanged_value)


def read_map(
    source: Source, *, changed_value: int | None = None, unchanged_value: int | None = None
) -> np.ndarray:
    """Uint8 (rows, cols): 1 changed, 0 unchanged, 255 no data."""
    codes = _Codes.of(open_plane(source, "map"), changed_value, unchanged_value)
    if changed_value is None and unchanged_value is None and codes.classes == [0, 1, NO_DATA]:
        changed_value, unchanged_value = CHANGED, UNCHANGED
    labels = codes.decode(changed_value, unchanged_value)
    return np.where(labels == UNKNOWN, np.uint8(NO_DATA), labels.astype(np.uint8))


@dataclass(frozen=True)
class _Codes:
    """A map's values, and those of them that name a class."""

    name: str
    plane: np.ndarray
    values: np.ndarray
    counts: np.ndarray
    classes: list[float]

    @classmethod
    def of(cls, cube: Cube, *named: int | None) -> "_Codes":
        plane = cube.load()[..., 0]
        values, counts = np.unique(plane, return_counts=True)
        unknown = {UNKNOWN, cube.nodata} - set(named)
        classes = [v for v in values[np.isfinite(values)].tolist() if v not in unknown]
        return cls(cube.name, plane, values, counts, classes)

    def decode(self, changed: int | None, unchanged: int | None) -> np.ndarray:
        ones, zeros = self._meanings(changed, unchanged)
        labels = np.full(self.plane.shape, UNKNOWN, np.int8)
        labels[np.isin(self.plane, ones)] = CHANGED
        labels[np.isin(self.plane, zeros)] = UNCHANGED
        return labels

    def mask(self, value: int | None, flag: str) -> np.ndarray:
        marks = [v for v in self.classes if v != 0] if value is None else [value]
        if len(marks) > 1 or not set(marks) <= set(self.classes):
            raise self.error("is not a plain mask", f"name its marked value with {flag}")
        return np.isin(self.plane, marks)

    def error(
        self, cause: str, mend: str = "pass --changed-value and --unchanged-value"
    ) -> InputError:
        listed = zip(self.values[:_LISTED].tolist(), self.counts[:_LISTED], strict=True)
        found = ", ".join(f"{value:.10g} ({count:,} pixels)" for value, count in listed)
        more = f" and {len(self.values) - _LISTED:,} more" if len(self.values) > _LISTED else ""
        return InputError(f"{self.name}: {cause}: its values are {found}{more}; {mend}")

    def _meanings(
        self, changed: int | None, unchanged: int | None
    ) -> tuple[list[float], list[float]]:
        """The values that mean changed, and those that mean unchanged."""
        for value in (changed, unchanged):
            if value is not None and value not in self.classes and len(self.classes) > 1:
                raise self.error(f"has no pixel of value {value}", "pass values that it has")
        rest = [v for v in self.classes if v not in (changed, unchanged)]
        if changed is not None and unchanged is not None:
            if changed == unchanged:
                raise self.error(f"{changed} cannot mean both classes", "pass two values")
            return [changed], [unchanged]
        if changed is not None and len(rest) <= 1:
            return [changed], rest
        # Several kinds of change may be merged, but a 0 among them is likely "not labelled".
        if unchanged is not None and (len(rest) <= 1 or 0 not in rest):
            return rest, [unchanged]
        if changed is None and unchanged is None:
            if set(rest) <= {0, 1} or set(rest) <= {0, 255}:
                return [v for v in rest if v], [v for v in rest if not v]
            raise self.error(
                "cannot tell which value means change",
                "pass --changed-value and --unchanged-value, or --unchanged-value alone to count "
                "every other class as change",
            )
        raise self.error("one flag leaves the other values in doubt")


def _from_masks(
    first: Cube, second: Cube, changed_value: int | None, unchanged_value: int | None
) -> np.ndarray:
    names = f"{first.name} and {second.name}"
    if differs := grids.difference(first, second):
        raise InputError(f"{names} differ in {differs}; give masks of the same scene")
    changed = _Codes.of(first, changed_value).mask(changed_value, "--changed-value")
    unchanged = _Codes.of(second, unchanged_value).mask(unchanged_value, "--unchanged-value")
    if both := np.count_nonzero(changed & unchanged):
        raise InputError(f"{names} both mark {both:,} pixels; give masks that do not overlap")
    labels = np.full(changed.shape, UNKNOWN, np.int8)
    labels[changed], labels[unchanged] = CHANGED, UNCHANGED
    return labels
