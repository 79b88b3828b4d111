"""TRAMNet's validation set, and the views that it is pre-trained on."""

import jax
import numpy as np
import pytest

import hsicd_jax
from hsicd_jax.benchmarks.workload import simulated
from hsicd_jax.methods.tramnet import validation
from hsicd_jax.methods.tramnet.fast_config import FastTRAMNetConfig
from hsicd_jax.scene import Scene
from tests.tiny import SHAPE


def numbered(rows=12, cols=10):
    """Each pixel's difference is its row and column."""
    places = np.stack(np.mgrid[:rows, :cols], -1).astype(np.float32)
    pixels = np.arange(rows * cols, dtype=np.int32)
    labels = (pixels % 3 == 0).astype(np.int8)
    arrays = 0 * places, places, np.ones((rows, cols), bool), pixels, pixels, labels
    return Scene(*jax.device_put(arrays))


def test_the_weights_of_the_best_epoch_are_kept():
    def weights(value):
        return {"params": np.float32(value), "batch_stats": {}}

    def loss(variables, patches, labels):
        return abs(variables["params"])

    variables = validation.start(weights(0), np.zeros(1), np.zeros(1), every=2)
    step = jax.jit(lambda variables: validation.advance(variables, loss))
    for value in 0, 1, 5, 0, 3, 1, 4:  # Epochs end with 5, 3 and 4.
        variables |= weights(value)
        variables |= step(variables)
    assert validation.best(variables | weights(6), loss)["params"] == 3
    assert validation.best(variables | weights(2), loss)["params"] == 2


def test_validation_pixels_are_not_trained_on():
    config = FastTRAMNetConfig.preset("paper", widths=(4,), patch=1, growth=2)
    variables, scene = config.recipe().prepare(numbered(), 0)
    held = variables["validation"]["patches"].reshape(-1, 2) @ [10, 1]
    assert np.bincount(variables["validation"]["labels"]).tolist() == [8, 4]
    assert sorted([*held, *scene.labelled[: scene.extent.labelled]]) == list(range(120))


def test_a_validated_run_stores_weights_alone():
    t1, t2, labels, _ = simulated(SHAPE)
    small = {"widths": (4,), "patch": 1, "growth": 2, "pretrain_steps": 0, "learning_rate": 0.1}
    result = hsicd_jax.detect(
        t1, t2, "tramnet", labels, preset="paper", train_fraction=0.5, epochs=15, **small
    )
    assert result.evidence.model.variables.keys() == {"params", "batch_stats"}
    assert result.metrics["kappa"] > 0.5


@pytest.mark.parametrize("shift", [0, 2])
def test_the_augmented_view_is_cut_within_the_shift(shift):
    recipe = FastTRAMNetConfig(shift=shift, noise=0.0, batch_size=512).recipe()
    original, augmented = jax.jit(recipe.views)(jax.random.key(0), numbered())
    offsets = np.unique((augmented - original)[:, 1, 1, :2])
    assert offsets.tolist() == list(range(-shift, shift + 1))
