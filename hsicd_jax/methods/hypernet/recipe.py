"""HyperNet: align the two dates' features where nothing changed, then compare them."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from hsicd_jax.layers.initial import initialise
from hsicd_jax.layers.neighbours import SMOOTHING_REACH
from hsicd_jax.methods.classical.rx import fit_rx, rx_distance
from hsicd_jax.methods.decision import boundary, knee, logarithm, smoothed, survey
from hsicd_jax.methods.hypernet.canvas import STRIP, canvas_pixels
from hsicd_jax.methods.hypernet.config import HyperNetConfig
from hsicd_jax.methods.hypernet.isometry import isometric, isometric_heads
from hsicd_jax.methods.hypernet.loss import focal_cosine_loss
from hsicd_jax.methods.hypernet.model import HyperNet
from hsicd_jax.methods.hypernet.predetection import by_row, in_each_row, likely_unchanged
from hsicd_jax.methods.levelling import levelled, persistent, relevelled
from hsicd_jax.methods.network import NetworkRecipe
from hsicd_jax.patches.gather import draw_below
from hsicd_jax.patches.tiling import Tiling
from hsicd_jax.scene import Scene, Tiles
from hsicd_jax.training import optimizers
from hsicd_jax.training.devices import local_program
from hsicd_jax.training.stage import Stage, Variables

Branches = list[tuple[Array, ...]]
"""Both dates' features from each branch of the encoder."""


class Rows(NamedTuple):
    """Of the canvas or the scene. Rows come first, so devices share them out."""

    t1: Float[Array, "rows cols bands"]
    t2: Float[Array, "rows cols bands"]
    columns: Int[Array, "rows picks"]
    picked: Bool[Array, "rows picks"] | None = None
    valid: Bool[Array, "rows cols"] | None = None
    """Each is None if it would be true everywhere, which saves the masking."""

    def padded(self, rows: int) -> "Rows":
        """With more rows, of no data. JAX 0.10 miscompiles a convolution over uneven shares."""
        whole = self._replace(
            picked=jnp.ones(self.columns.shape, bool) if self.picked is None else self.picked,
            valid=jnp.ones(self.t1.shape[:2], bool) if self.valid is None else self.valid,
        )
        return jax.tree.map(lambda x: jnp.pad(x, [(0, rows)] + [(0, 0)] * (x.ndim - 1)), whole)


class HyperNetRecipe(NetworkRecipe[HyperNetConfig]):
    @property
    def model(self) -> HyperNet:
        config = self.config
        return HyperNet(config.width, config.depth, config.pool, config.attention)

    def prepare(self, scene: Scene, seed: int) -> tuple[Variables, Any]:
        config, valid = self.config, np.asarray(scene.valid)
        shape = (1, 8, 8, scene.t1.shape[-1])
        variables = initialise(self.model, seed, shape, shape, scheme="he")
        if config.start == "isometric":
            variables["params"]["encoder"] = isometric(variables["params"]["encoder"])
        if config.head_start == "isometric":
            variables["params"] |= isometric_heads(variables["params"])
        if config.level or config.logarithmic:
            found = survey(scene, level=config.level)
            variables, scene = variables | found.variables, found.scene

        averaged = config.task == "binary" and config.smooth
        scores = found.distance.ravel() if averaged else self._predetect(scene)
        rows: tuple[Any, ...]
        if config.canvas:
            rng = np.random.default_rng(seed)
            pixels = canvas_pixels(valid, config.canvas, rng)
            count = (
                config.unchanged_pixels * config.canvas // (config.strips * STRIP or config.canvas)
            )
            rows = *_dates_at(pixels, scene), in_each_row(scores[pixels], count, rng)
        else:
            centres = np.asarray(scene.centres)
            pixels = likely_unchanged(scores[centres], centres, config.unchanged_pixels, seed)
            rows = scene.t1, scene.t2, *by_row(pixels, valid.shape), None if valid.all() else valid
        return variables, Rows(*rows)

    def _predetect(self, scene: Scene) -> Float[np.ndarray, " pixels"]:
        change = np.abs(np.asarray(scene.t2) - np.asarray(scene.t1)).reshape(scene.valid.size, -1)
        if self.config.task == "binary":
            return np.sqrt(np.einsum("pb,pb->p", change, change))
        return np.sqrt(rx_distance(fit_rx(change, np.ravel(scene.valid)), change))

    def adapt(self, variables: Variables, sample: Callable[[], Scene]) -> Variables:
        return relevelled(variables, sample)

    def stages(self, scene: Scene) -> tuple[Stage, ...]:
        return tuple(dataclasses.replace(stage, pad=Rows.padded) for stage in super().stages(scene))

    def steps(self, scene: Scene) -> int:
        return self.config.total_steps(1, 1)

    def batch(self, key: PRNGKeyArray, scene: Any) -> Rows:
        config = self.config
        if not (config.canvas and config.strips):
            return scene
        tops = STRIP * draw_below(key, config.canvas // STRIP, config.strips)
        rows = (tops[:, None] + jnp.arange(STRIP)).ravel()
        return jax.tree.map(lambda x: jnp.asarray(x)[rows], scene)

    def loss(self, variables: Variables, batch: Rows, key: PRNGKeyArray) -> tuple[Array, Variables]:
        outputs, statistics = self.forward(
            variables,
            self.cast(batch.t1[None]),
            self.cast(batch.t2[None]),
            batch.columns,
            train=True,
            valid=None if batch.valid is None else batch.valid[None],
            picked=None if batch.picked is None else batch.picked[None],
            alone=self.config.head_pixels == "selected",
            method="at_columns",
            mutable=["batch_stats"],
        )
        losses = focal_cosine_loss(*outputs, focal=self.config.focal)
        if batch.picked is None:
            return losses.mean(), statistics
        return (losses * batch.picked).sum() / batch.picked.sum().clip(min=1), statistics

    def paper_optimizer(self, steps: int) -> optax.GradientTransformation:
        rate = optax.cosine_decay_schedule(self.config.learning_rate, steps)
        return optimizers.sgd(rate, weight_decay=self.config.weight_decay)

    def finish(self, variables: Variables, scene: Scene) -> Variables:
        """Records what depends on the whole scene, so that tiles can be scored one by one."""
        seen = Tiles(scene.t1, scene.t2, scene.valid)
        pixels = np.arange(scene.valid.size).reshape(scene.valid.shape)
        if self._surveys_canvas:
            pixels = canvas_pixels(
                np.asarray(scene.valid), self.config.canvas, np.random.default_rng(0)
            )
            seen = Tiles._make((*_dates_at(pixels, scene), np.ones(pixels.shape, bool)))
        gates, change = local_program(self._survey)(variables, seen)
        variables = {**variables, **gates}
        if self.config.task == "anomaly":
            variables["rx"] = fit_rx(change, np.ravel(scene.valid))
        elif self.config.logarithmic:
            trusted = persistent(scene).flat[pixels]
            distances = np.asarray(change)[0][trusted if trusted.any() else np.asarray(seen.valid)]
            variables["pair"] = {**variables["pair"], "knee": knee(distances)}
        return variables

    def foresee(self, variables: Variables, scene: Scene) -> Variables | None:
        config = self.config
        shape = (config.canvas, config.canvas) if self._surveys_canvas else scene.valid.shape
        date: Any = jax.ShapeDtypeStruct((*shape, scene.t1.shape[-1]), np.float32)
        valid: Any = jax.ShapeDtypeStruct(shape, bool)
        gates, _ = local_program(self._survey).result_types(variables, Tiles(date, date, valid))
        if config.task == "anomaly":
            return None
        if config.logarithmic:
            variables = {**variables, "pair": {**variables["pair"], "knee": knee(np.ones(1))}}
        return {**variables, **gates}

    @property
    def _surveys_canvas(self) -> bool:
        return bool(self.config.canvas) and self.config.task == "binary"

    def _survey(self, variables: Variables, scene: Tiles) -> tuple[Variables, Array]:
        tiles = jax.tree.map(lambda x: x[None], scene)
        branches, gates = self._features(variables, tiles, mutable=["gates"])
        if self.config.task == "binary":
            return gates, self._distance(branches)
        return gates, _absolute_change(branches).reshape(scene.valid.size, -1)

    def _features(
        self, variables: Variables, tiles: Tiles, mutable: list[str]
    ) -> tuple[Branches, Variables]:
        dates = self.cast(tiles.t1), self.cast(levelled(variables, tiles.t2, tiles.valid))
        head = {"projector": "projections", "predictor": "predictions"}.get(
            self.config.representation
        )
        outputs, gates = self.forward(
            variables,
            *dates,
            valid=tiles.valid,
            method=None if head else "branches",
            mutable=mutable,
        )
        branches = [getattr(outputs, head)] if head else outputs
        return [jnp.unstack(branch.astype(jnp.float32)) for branch in branches], gates

    def tiling(self) -> Tiling:
        # A spatial block reaches 1 pixel by its convolution and 3 more by its gate.
        halo = 4 * self.config.depth + self.config.pool // 2
        halo += SMOOTHING_REACH if self.config.logarithmic and self.config.smooth else 0
        core = max(128 - 2 * halo, 64) if self.fixed_tiles else 480
        return Tiling(core, halo, batch=1, self_padded=True, fixed=self.fixed_tiles)

    def score(self, variables: Variables, tiles: Tiles) -> Array:
        branches, _ = self._features(variables, tiles, mutable=[])
        if self.config.task == "anomaly":
            return rx_distance(variables["rx"], _absolute_change(branches))
        distance = self._distance(branches)
        if not self.config.logarithmic:
            return distance
        pair = variables["pair"]
        scores = logarithm(distance, pair["knee"])
        return smoothed(scores, tiles.valid, pair["coherence"]) if self.config.smooth else scores

    def threshold(self, variables: Variables, scores: np.ndarray) -> float:
        if self.config.task == "anomaly" or self.config.threshold == "two_means":
            return super().threshold(variables, scores)
        return boundary(scores, variables["pair"]["coherence"])

    def _distance(self, branches: Branches) -> Array:
        def total(term: Callable[[Array, Array], Array]) -> Array:
            """Over all channels. Concatenating the branches would add a tenth to the time."""
            return functools.reduce(jnp.add, (term(*dates).sum(-1) for dates in branches))

        if self.config.distance == "euclidean":
            return jnp.sqrt(total(lambda a, b: jnp.square(b - a)))
        squares = total(lambda a, _: a * a) * total(lambda _, b: b * b)
        return 1 - total(jnp.multiply) * jax.lax.rsqrt(squares + 1e-24)


def _dates_at(pixels: np.ndarray, scene: Scene) -> list[Any]:
    return [np.asarray(x).reshape(scene.valid.size, -1)[pixels] for x in (scene.t1, scene.t2)]


def _absolute_change(branches: Branches) -> Array:
    return jnp.concatenate([jnp.abs(second - first) for first, second in branches], -1)
