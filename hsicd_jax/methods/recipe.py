"""The interface between a method and a run."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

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

    def outline(self, scene: Scene) -> Variables | None:
        """Arrays shaped like the variables that `score` will get, so it can compile meanwhile."""
        return None

    def stages(self, scene: Scene) -> tuple[Stage, ...]:
        """The gradient descents to run, in order. None for a closed-form method."""
        return ()

    def finish(self, variables: Variables, scene: Scene) -> Variables:
        """The variables that `score` needs, from the trained ones."""
        return variables

    def foresee(self, variables: Variables, scene: Scene) -> Variables | None:
        """Arrays shaped like what `finish` will return, so the scorer can compile during training.

        It is called while the steps compile, and may set other programs compiling too.
        """
        return variables if type(self).finish is Recipe.finish else None

    def adapt(self, variables: Variables, sample: Callable[[], Scene]) -> Variables:
        """A stored model's variables for another pair, whose scene `sample()` reads."""
        return variables

    def tiling(self) -> Tiling:
        return Tiling()

    def score(self, variables: Variables, tiles: Tiles) -> Float[Array, "tiles rows cols"]:
        """Higher is more change. Pure; it is jitted. `Tiling` says which pixels to return."""
        raise NotImplementedError

    def threshold(self, variables: Variables, scores: np.ndarray) -> float:
        """Scores above this are change. `scores` are those of the valid pixels, flat."""
        return two_means(scores)

    def labelled_threshold(
        self, variables: Variables, scores: np.ndarray, known: np.ndarray, labels: np.ndarray
    ) -> float:
        """`threshold`, where the scores `known` are those of the training `labels`."""
        return self.threshold(variables, scores)

    def confidence(self, scores: np.ndarray, threshold: float) -> np.ndarray | None:
        """Each pixel's probability that its class is right, or None if scores do not tell."""
        return None

    def calibrated(
        self, variables: Variables, scores: np.ndarray, threshold: float
    ) -> np.ndarray | None:
        """`confidence`, for a recipe whose variables have a say in it."""
        return self.confidence(scores, threshold)


class Examples(NamedTuple):
    """Pixels as their `PixelLearner.features`."""

    labelled: Float[np.ndarray, "labels features"]
    labels: np.ndarray
    folds: np.ndarray
    """A number for each label, which those that touch have in common."""
    unlabelled: Float[np.ndarray, "pixels features"]
    """Drawn evenly from the scene, in random order."""

    def without(self, out: np.ndarray) -> "Examples":
        return Examples(self.labelled[~out], self.labels[~out], self.folds[~out], self.unlabelled)


class PixelLearner(Recipe[C]):
    """Learns from labels in closed form, after a `prepare` that never sees them.

    Its labels need not fit into a sample of the scene, and cross-validation maps nothing again.
    """

    def features(self, variables: Variables, tiles: Tiles) -> Float[Array, "tiles rows cols _"]:
        """Of the pixels that `score` returns. Pure; it is jitted."""
        raise NotImplementedError

    def learn(self, variables: Variables, examples: Examples) -> Variables:
        raise NotImplementedError

    def learned_outline(self, variables: Variables) -> Variables:
        """The `outline` of what `learn` makes of these variables."""
        raise NotImplementedError

    def judge(self, variables: Variables, features: np.ndarray) -> np.ndarray:
        """`score`, on the host, of pixels with these features. Change is above 0."""
        raise NotImplementedError
