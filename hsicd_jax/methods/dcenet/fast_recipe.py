"""Our variant of DCENet, which also learns from CVA's labels on its unlabelled patches.

Each addition has a switch in fast_config.py.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from hsicd_jax.layers.initial import centred
from hsicd_jax.methods.dcenet.fast_config import FastDCENetConfig
from hsicd_jax.methods.dcenet.model import DCENet
from hsicd_jax.methods.dcenet.pseudo_labels import borne_out, clear_cases
from hsicd_jax.methods.dcenet.recipe import DCENetRecipe, Groups
from hsicd_jax.methods.network import cross_entropy
from hsicd_jax.methods.rarity import with_enough_change
from hsicd_jax.patches.gather import pad_to
from hsicd_jax.scene import UNKNOWN, Scene
from hsicd_jax.training.stage import Variables


class FastDCENetRecipe(DCENetRecipe[FastDCENetConfig]):
    @property
    def model(self) -> DCENet:
        return super().model.clone(statistics=self.config.statistics)

    @property
    def _has_pseudo_labels(self) -> bool:
        return bool(self.config.pseudo_labels and self.config.unlabelled_fraction)

    def prepare(self, scene: Scene, seed: int) -> tuple[Variables, Scene]:
        config = self.config
        variables, batches = super().prepare(with_enough_change(scene, config.least_change), seed)
        if self._has_pseudo_labels:
            pseudo_labels = clear_cases(scene).ravel()
            if config.check_guesses and not borne_out(pseudo_labels, scene):
                pseudo_labels[:] = UNKNOWN  # Unlike None, this keeps the compiled step.
            batches = batches._replace(extras=pad_to(batches.valid.size, pseudo_labels))
        return centred(variables) if config.start == "centred" else variables, batches

    def batch(self, key: PRNGKeyArray, scene: Scene) -> Groups:
        """The pseudo-labels, which may be unknown, are the labels of the second group."""
        labelled_key, unlabelled_key, turn_key = jax.random.split(key, 3)
        centres, labels = self.draw(labelled_key, unlabelled_key, scene)
        if self._has_pseudo_labels:
            labels = jnp.concat([labels, scene.extras[centres[:, 1:]]], axis=1)
        return self.cut(scene, centres, labels, turn_key if self.config.augment else None)

    def loss(
        self, variables: Variables, batch: Groups, key: PRNGKeyArray
    ) -> tuple[Array, Variables]:
        terms, statistics = self.terms(variables, batch, key)
        loss = terms.cross_entropy + terms.contrast + self.config.kl_weight * terms.kl
        if self._has_pseudo_labels:
            pseudo_labels = batch.labels[:, 1]
            errors = cross_entropy(terms.logits[:, 1], pseudo_labels) * (pseudo_labels != UNKNOWN)
            loss += self.config.pseudo_labels * errors.mean()
        return loss, statistics
