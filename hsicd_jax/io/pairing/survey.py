"""One streamed pass over a pair that finds its valid pixels, statistics and useless bands."""

import hashlib
import math
import zlib
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from hsicd_jax import console
from hsicd_jax.errors import InputError
from hsicd_jax.io.cube import block_windows
from hsicd_jax.io.pairing import hosts
from hsicd_jax.io.pairing.date import Date
from hsicd_jax.io.pairing.fills import FillSearch, Finding
from hsicd_jax.io.pairing.moments import Moments
from hsicd_jax.io.pairing.registration import Chips

Window = tuple[slice, slice]

_WINDOW_VALUES = 2**21
_LONG_PASS_VALUES = 2**27


class Survey:
    """Reads both dates once.

    Empty bands must go before pixels are masked, yet are known only at the end. So, unless it
    is `strict`, the pass bets that a band with no data in a window has none anywhere;
    `holds_for` tells afterwards whether its mask is the right one.
    """

    def __init__(self, dates: Sequence[Date], allowed: np.ndarray, *, strict: bool) -> None:
        self.valid, self._strict = allowed.copy(), strict
        self._checksums = np.zeros((2, len(allowed)), np.uint32)
        self._begin(dates)
        windows = list(_windows(dates))
        if allowed.size * len(dates[0].bands) < _LONG_PASS_VALUES:
            for window in windows:
                self._add(dates, window, _read(dates, window))
        elif team := hosts.current():
            self._share(dates, windows, team)
        else:
            self._add_all(dates, windows)

    def _begin(self, dates: Sequence[Date]) -> None:
        bands = len(dates[0].bands)
        self.moments = [Moments(bands), Moments(bands)]
        self.present = np.zeros((2, bands), np.int64)
        """For each date and band, how many pixels have data."""
        self.differs = np.zeros(bands, bool)
        self.searches = [FillSearch(date.cube) for date in dates]
        self.chips = Chips(self.valid.shape, bands)
        self._overlooked = np.zeros(bands, bool)
        self._lost = np.zeros(2, np.int64)
        self._lost_to = np.zeros((2, bands), np.int64)
        self._alike = [[list(range(bands))], [list(range(bands))]]

    def holds_for(self, kept: np.ndarray) -> bool:
        """Whether `valid` is what the `kept` bands alone would give."""
        return not self._overlooked[kept].any() and all(
            not lost_to[~kept].any() or lost_to[kept].max() == lost
            for lost, lost_to in zip(self._lost, self._lost_to, strict=True)
        )

    def repeats(self, among: np.ndarray) -> np.ndarray:
        """The bands that in either date equal an earlier one of `among`."""
        repeated = np.zeros_like(among)
        for group in (*self._alike[0], *self._alike[1]):
            repeated[[band for band in group if among[band]][1:]] = True
        return repeated

    def fingerprint(self, kept: np.ndarray) -> str:
        digest = hashlib.sha256(repr(self.valid.shape).encode())
        for part in (self._checksums.astype("<u4"), np.packbits(self.valid), kept):
            digest.update(part.tobytes())
        return digest.hexdigest()[:32]

    def _share(self, dates: Sequence[Date], windows: list[Window], team: hosts.Hosts) -> None:
        """Each host reads whole rows. All then add up every share in one order, and so agree."""
        height, width = self.valid.shape
        tall = (largest_block(dates) or (1,))[0]
        tops = sorted({rows.start for rows, _ in windows if rows.start % tall == 0} | {height})
        top, bottom = (tops[(len(tops) - 1) * n // team.number] for n in (team.me, team.me + 1))
        self._add_all(dates, [window for window in windows if top <= window[0].start < bottom])
        shape = [height, width, len(self.differs)]
        mine = {
            "shape": shape,
            "rows": [top, bottom],
            "valid": np.packbits(self.valid[top:bottom], axis=1),
            "checksums": self._checksums[:, top:bottom],
            "totals": self._totals(),
            "watchers": [watcher.seen() for watcher in self._watchers()],
            "alike": self._alike,
        }
        self._begin(dates)
        for share in team.gather(mine):
            if share["shape"] != shape:
                raise InputError(f"{dates[0].cube.name}: its size or bands differ between hosts")
            rows = slice(*share["rows"])
            self.valid[rows] = np.unpackbits(share["valid"], axis=1, count=width)
            self._checksums[:, rows] = share["checksums"]
            for total, part in zip(self._totals(), share["totals"], strict=True):
                total += part  # Which for flags is "or".
            for watcher, seen in zip(self._watchers(), share["watchers"], strict=True):
                watcher.merge(seen)
            self._alike = list(map(_in_both, self._alike, share["alike"]))

    def _totals(self) -> list[np.ndarray]:
        flags = self.differs, self._overlooked
        return [self.present, self._lost, self._lost_to, self.chips.values, *flags]

    def _watchers(self) -> list[Moments | FillSearch]:
        return [*self.moments, *self.searches]

    def _add_all(self, dates: Sequence[Date], windows: list[Window]) -> None:
        with console.progress("Reading", len(windows)) as update:
            for done, both in enumerate(_read_ahead(dates, windows)):
                self._add(dates, windows[done], both)
                update(done + 1)

    def _add(self, dates: Sequence[Date], window: Window, both: list[np.ndarray]) -> None:
        valid = self.valid[window]
        for i, (date, values) in enumerate(zip(dates, both, strict=True)):
            before = self.present[i].copy()
            self.present[i] += valid.size
            extremes = values.min(), values.max()
            if (gaps := date.gaps(values, *extremes)) is not None:
                valid &= ~self._pixels_lost(i, gaps)
                values[gaps] = 0
                extremes = values.min(), values.max()
            if valid.any():
                live = np.flatnonzero(self.present[i] > before)
                self.searches[i].add(window, values, extremes, valid, live)

        for i, (date, values) in enumerate(zip(dates, both, strict=True)):
            date.calibrate(values, valid)
            self.chips.add(i, window, values)
            # A checksum per row comes out the same whichever windows a format prefers.
            for row, line in enumerate(values, window[0].start):
                self._checksums[i, row] = zlib.crc32(line.data, int(self._checksums[i, row]))
            if valid.any():
                pixels = values.reshape(valid.size, -1) if valid.all() else values[valid]
                self.moments[i].add(pixels)
                # A few pixels tell most bands apart, which leaves little to compare in full.
                for sample in (pixels[:: len(pixels) // 16 + 1], pixels):
                    self._alike[i] = _split(self._alike[i], sample)
        if (same := np.flatnonzero(~self.differs)).size:
            compared = slice(same[0], same[-1] + 1)
            self.differs[compared] |= (both[0][..., compared] != both[1][..., compared]).any((0, 1))

    def _pixels_lost(self, date: int, gaps: np.ndarray) -> np.ndarray:
        counts = gaps.sum(axis=(0, 1), dtype=np.int32)
        self.present[date] -= counts
        empty = counts == gaps[..., 0].size
        if self._strict or empty.all():
            empty[:] = False
        lost = (gaps & ~empty).any(axis=2)
        self._overlooked |= empty
        self._lost[date] += lost.sum()
        self._lost_to[date] += counts * ~empty
        return lost


def glance(date: Date) -> tuple[list[int], list[Finding]]:
    """The bands of one date that have no data anywhere, and its undeclared fills.

    A large date is searched in a sample of its windows, and read on only for a band still empty.
    """
    windows = list(_windows([date]))
    step = math.ceil(math.prod(date.cube.shape) / _LONG_PASS_VALUES)
    search, empty = FillSearch(date.cube), np.ones(len(date.bands), bool)
    for number, window in enumerate(windows):
        if number % step and not empty.any():
            continue
        values = date.stored(*window)
        gaps = date.gaps(values, values.min(), values.max())
        gaps = np.zeros(values.shape, bool) if gaps is None else gaps
        values[gaps] = 0
        live = np.flatnonzero(~gaps.all(axis=(0, 1)))
        empty[live] = False
        if live.size:
            valid = np.asarray(~gaps[..., live].any(axis=2))
            search.add(window, values, (values.min(), values.max()), valid, live)
    return date.bands[empty].tolist(), search.findings()


def _read(dates: Sequence[Date], window: Window) -> list[np.ndarray]:
    return [date.stored(*window) for date in dates]


def _read_ahead(dates: Sequence[Date], windows: list[Window]) -> Iterator[list[np.ndarray]]:
    """A thread decodes the next window meanwhile. It is the only one, as decoders need."""
    with ThreadPoolExecutor(1, "hsicd-read") as reader:
        pending = None
        for window in windows:
            previous, pending = pending, reader.submit(_read, dates, window)
            if previous:
                yield previous.result()
        if pending:
            yield pending.result()


def _split(groups: list[list[int]], pixels: np.ndarray) -> list[list[int]]:
    """Keeps together only the bands that are equal at these pixels too."""
    parts: dict[tuple[int, bytes], list[int]] = {}
    for number, group in enumerate(groups):
        for band in group:
            parts.setdefault((number, pixels[:, band].tobytes()), []).append(band)
    return [part for part in parts.values() if len(part) > 1]


def _in_both(ours: list[list[int]], theirs: list[list[int]]) -> list[list[int]]:
    parts = (sorted({*one} & {*other}) for one in ours for other in theirs)
    return [part for part in parts if len(part) > 1]


def largest_block(dates: Sequence[Date]) -> tuple[int, int] | None:
    return max((date.cube.block for date in dates if date.cube.block), default=None)


def _windows(dates: Sequence[Date]) -> Iterator[Window]:
    pixels = _WINDOW_VALUES // max(date.cube.shape[2] for date in dates)
    return block_windows(dates[0].cube.shape, largest_block(dates), pixels)
