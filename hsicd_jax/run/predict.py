"""Scores for a whole pair, tile by tile."""

import collections
import dataclasses
import functools
import itertools
from collections.abc import Callable, Collection, Iterator
from typing import Any

import jax
import numpy as np

from hsicd_jax import console
from hsicd_jax.compiling.program import Program
from hsicd_jax.methods.recipe import Recipe
from hsicd_jax.patches.tiling import Corner, Mosaic, Tiling
from hsicd_jax.run.standardise import Standardised
from hsicd_jax.scene import Tiles
from hsicd_jax.training.devices import AXIS, Devices
from hsicd_jax.training.scratch import with_bounded_scratch
from hsicd_jax.training.stage import Variables


class Sweep:
    """A jitted function of (variables, tiles), run over a pair. Devices share each batch.

    Each host reads only the tiles of its own devices, and gets the values of all.
    """

    def __init__(
        self,
        function: Callable[[Variables, Tiles], Any],
        tiling: Tiling,
        source: Standardised,
        devices: Devices,
        tile: int | None = None,
    ) -> None:
        if tile and not (tiling.blended or tiling.windowed):
            tiling = dataclasses.replace(tiling, core=tile, fixed=False)
        self.mosaic, count = Mosaic(tiling, *source.valid.shape), len(devices.all)
        calls = -(-len(self.mosaic) // (count * tiling.batch))
        even = -(-len(self.mosaic) // (count * calls))  # It pads as little as can be.
        self._size = count * (tiling.batch if tiling.fixed else even)
        self._program, self.source, self._devices = _program(function, devices), source, devices

    def compile_ahead(self, variables: Variables) -> None:
        """Starts compiling for variables of these shapes."""
        self._program.start(self._devices.abstract(variables), self._batch_type())

    def __call__(
        self, variables: Variables, only: Collection[Corner] | None, title: str
    ) -> Iterator[tuple[Corner, np.ndarray]]:
        """The function's values on each tile, or on `only` some."""
        devices, size = self._devices, self._size
        variables = devices.put(variables)
        compiled = self._program.compiled(variables, self._batch_type())
        function = with_bounded_scratch(compiled, devices.all)
        corners = self.mosaic.corners(only)
        turns, mine = deal(len(corners), size, [device.process_index for device in devices.all])
        own = {corners[n] for n in turns[:, mine].flat if n < len(corners)}
        tiles = (tile for _, tile in self.mosaic.cut(self.source.read, own))

        def paired(turn: np.ndarray, values: Any) -> Iterator[tuple[Corner, np.ndarray]]:
            numbered = zip(turn, np.asarray(values), strict=True)
            return ((corners[n], value) for n, value in numbered if n < len(corners))

        previous = None
        with console.progress(title, len(turns)) as update:
            for done, turn in enumerate(turns, 1):
                # The devices work on this batch while the host takes the last and reads the next.
                values = function(variables, devices.put_own(self._batch(tiles, int(mine.sum()))))
                yield from paired(*previous) if previous else ()
                previous = turn, values
                update(done)
            yield from paired(*previous) if previous else ()

    def _batch(self, tiles: Iterator[tuple[np.ndarray, ...]], size: int) -> Tiles:
        parts = list(itertools.islice(tiles, size))
        parts = parts or [tuple(np.zeros(x.shape[1:], x.dtype) for x in self._batch_type())]
        parts += parts[-1:] * (size - len(parts))  # One shape, so one compilation.
        return Tiles._make(map(np.stack, zip(*parts, strict=True)))

    def _batch_type(self) -> Tiles:
        valid: Any = jax.ShapeDtypeStruct((self._size, *self.mosaic.tile_shape), bool)
        date: Any = jax.ShapeDtypeStruct((*valid.shape, self.source.bands), np.float32)
        return self._devices.abstract(Tiles(date, date, valid), AXIS)


def deal(tiles: int, size: int, hosts: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The tiles' numbers as (batches, size), and which places of a batch are this host's.

    `hosts` has each device's. A host gets tiles that follow one another, so it reads one strip of
    the scene. Numbers from `tiles` up are padding.
    """
    owners = np.repeat(hosts, size // len(hosts))
    by_host = np.tile(owners, -(-tiles // size)).argsort(kind="stable")
    return by_host.argsort().reshape(-1, size), owners == jax.process_index()


def predict(
    recipe: Recipe,
    variables: Variables,
    source: Standardised,
    devices: Devices,
    tile: int | None = None,
) -> np.ndarray:
    """Float32 (rows, cols), NaN where there is no data."""
    sweep = Sweep(recipe.score, recipe.tiling(), source, devices, tile)
    for corner, values in sweep(variables, None, "predicting"):
        sweep.mosaic.add(corner, values)
    scores = np.full(source.pair.valid.shape, np.nan, np.float32)
    np.copyto(scores[source.box], sweep.mosaic.scores(), where=source.valid)
    return scores


def assist_predict(
    recipe: Recipe,
    variables: Variables,
    source: Standardised,
    devices: Devices,
    tile: int | None = None,
) -> None:
    """Scores this host's tiles for another's `predict`, and keeps none of them."""
    sweep = Sweep(recipe.score, recipe.tiling(), source, devices, tile)
    collections.deque(sweep(variables, None, "predicting"), maxlen=0)


@functools.lru_cache(maxsize=32)
def _program(function: Callable[..., Any], devices: Devices) -> Program:
    return devices.program(function)
