"""SSA-SiamNet as published: a contrastive loss on labelled patch pairs."""

from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import optax
from einops import rearrange
from jaxtyping import Array, PRNGKeyArray

from hsicd_jax.layers.convolution import Maps
from hsicd_jax.layers.initial import Scheme, initialise
from hsicd_jax.layers.norm import interleave
from hsicd_jax.methods.network import ClassifierRecipe, log_odds
from hsicd_jax.methods.ssa_siamnet.config import SSASiamNetConfig
from hsicd_jax.methods.ssa_siamnet.loss import class_weights, weighted_contrastive_loss
from hsicd_jax.methods.ssa_siamnet.model import SSASiamNet, after_first_convolution
from hsicd_jax.methods.ssa_siamnet.shared_taps import convolve_patches
from hsicd_jax.patches.gather import draw_labelled, gather, padded, patch_pixels
from hsicd_jax.patches.tiling import Tiling
from hsicd_jax.scene import Scene, Tiles
from hsicd_jax.training import optimizers
from hsicd_jax.training.stage import Variables

C = TypeVar("C", bound=SSASiamNetConfig, covariant=True)


class Pairs(NamedTuple):
    t1: Maps
    t2: Maps
    labels: Array
    weights: Array


class SSASiamNetRecipe(ClassifierRecipe[C]):
    @property
    def model(self) -> SSASiamNet:
        return SSASiamNet(self.config.width, self.config.attention)

    @property
    def initialiser(self) -> Scheme:
        """The paper's network is in Keras, whose default this is."""
        return "glorot"

    def prepare(self, scene: Scene, seed: int) -> tuple[Variables, Scene]:
        assert scene.labels is not None
        shape = (2, self.config.patch, self.config.patch, scene.t1.shape[-1])
        weights = class_weights(scene.labels) if self.config.weighted else np.ones(2, np.float32)
        variables = initialise(self.model, seed, shape, shape, scheme=self.initialiser)
        return variables, padded(scene._replace(extras=weights))

    def steps(self, scene: Scene) -> int:
        return self.config.total_steps(int(scene.extent.labelled), self.config.batch_size)

    def batch(self, key: PRNGKeyArray, scene: Scene) -> Pairs:
        centre_key, turn_key = jax.random.split(key)
        centres, labels = draw_labelled(centre_key, scene, self.config.batch_size)
        pixels = patch_pixels(
            scene.extent, centres, self.config.patch, turn_key if self.config.augment else None
        )
        return Pairs(
            gather(scene.t1, pixels), gather(scene.t2, pixels), labels, scene.extras[labels]
        )

    def loss(
        self, variables: Variables, batch: Pairs, key: PRNGKeyArray
    ) -> tuple[Array, Variables]:
        logits, statistics = self.train_forward(
            variables, self.cast(batch.t1), self.cast(batch.t2), train=True
        )
        squares = sum(jnp.square(variables["params"][f"conv{i}"]["kernel"]).sum() for i in range(3))
        loss = weighted_contrastive_loss(logits, batch.labels, weights=batch.weights).mean()
        return loss + self.config.l2 * squares, statistics

    def paper_optimizer(self, steps: int) -> optax.GradientTransformation:
        rate = optimizers.tenfold_drops(self.config.learning_rate, every=steps / 2)
        rmsprop = optax.rmsprop(rate, decay=0.9, eps=1e-7, eps_in_sqrt=False)
        return optimizers.decayed(rmsprop, weight_decay=self.config.weight_decay)

    def tiling(self) -> Tiling:
        return Tiling(24, self.config.patch // 2, batch=2, fixed=self.fixed_tiles)

    def score(self, variables: Variables, tiles: Tiles) -> Array:
        first = jax.tree.map(self.cast, variables["params"]["conv0"])
        dates = self.cast(interleave(tiles.t1, tiles.t2))
        x = convolve_patches(dates, first["kernel"], self.config.patch) + first["bias"]
        patches = rearrange(x, "(n date) h w i j c -> (n h w date) i j c", date=2)
        logits = self.forward(variables, patches, method=after_first_convolution)
        return log_odds(logits).reshape(-1, *x.shape[1:3])
