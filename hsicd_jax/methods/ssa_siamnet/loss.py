"""SSA-SiamNet's loss (Section II-D)."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int


def weighted_contrastive_loss(
    logits: Float[Array, "pairs 2"], labels: Int[Array, " pairs"], weights: Float[Array, " pairs"]
) -> Float[Array, ""]:
    """Eq. 7 to 9 with margin 1, averaged over the pairs and the two units.

    With s = sigmoid(logit), a unit costs w (1 - s)^2 / 2 on its own class, else w s^2 / 2.
    """
    s = jax.nn.sigmoid(logits)
    gaps = jnp.where(labels[:, None] == jnp.arange(2), 1 - s, s)
    return (weights[:, None] * jnp.square(gaps) / 2).mean()


def class_weights(labels: Int[ArrayLike, " samples"]) -> Float[np.ndarray, "2"]:
    """Eq. 10 and 11: 0.5 over each class's frequency."""
    changed = np.asarray(labels).mean(dtype=np.float32)
    with np.errstate(divide="ignore"):  # The weight of a class without samples is never read.
        return 0.5 / np.stack([1 - changed, changed])
