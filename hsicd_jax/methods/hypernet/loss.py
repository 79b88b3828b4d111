"""HyperNet's loss (Section III-C)."""

from jaxtyping import Array, Bool, Float

from hsicd_jax.layers.similarity import focal_cosine


def alignment_loss(
    projections: Float[Array, "2 ... channels"],
    predictions: Float[Array, "2 ... channels"],
    *,
    where: Bool[Array, "..."] | None = None,
    focal: bool = True,
) -> Float[Array, ""]:
    """Eq. 14: each date's prediction against the other's projection, averaged over `where`."""
    losses = focal_cosine(predictions, projections[::-1], focal=focal).mean(0)
    return losses.mean() if where is None else (losses * where).sum() / where.sum().clip(min=1)
