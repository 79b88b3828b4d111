"""The interface between a method and a run."""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from jaxtyping import Array, Float

from hsicd_jax.evaluation.thresholds import two_means
from hsicd_jax.patches.tiling import Tiling
from hsicd_jax.scene import Scene, Tiles
from hsicd_jax.training.stage import Stage, Variables

C = TypeVar("C", covariant=True)


@dataclass(frozen=True)
class Recipe(Generic[C]):
    """A run calls `prepare`, trains each of `stages`, calls `finish`, scores, and thresholds.

    A recipe has no loop, file access, printing or sharding. All that it learns is in its
    variables, a nested dict of arrays, which is what a saved model holds.
    """

    config: C

    def prepare(self, scene: Scene, seed: int) -> tuple[Variables, Scene]:
        """The first variables (statistics, initial weights) and the scene to draw batches from."""
        return {}, scene

    def stages(self, scene: Scene) -> tuple[Stage, ...]:
        """The gradient descents to run, in order. None for a closed-form method."""
        return ()

    def finish(self, variables: Variables, scene: Scene) -> Variables:
        """The variables that `score` needs, from the trained ones."""
        return variables

    def tiling(self) -> Tiling:
        return Tiling()

    def score(self, variables: Variables, tiles: Tiles) -> Float[Array, "tiles rows cols"]:
        """Higher is more change. Pure; it is jitted. `Tiling` says which pixels to return."""
        raise NotImplementedError

    def threshold(self, variables: Variables, scores: np.ndarray) -> float:
        """Scores above this are change. `scores` are those of the valid pixels, flat."""
        return two_means(scores)

    def confidence(self, scores: np.ndarray, threshold: float) -> np.ndarray | None:
        """Each pixel's probability that its class is right, or None if scores do not tell."""
        return None
