"""Pooling over a map's pixels or over a pixel's channels, and the gates that come of it."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from hsicd_jax.layers.backend import native
from hsicd_jax.layers.convolution import Maps
from hsicd_jax.native import pooling as kernels


def pool_pixels(
    x: Maps, where: Bool[Array, "batch rows cols 1"] | None = None
) -> Float[Array, "batch 2 channels"]:
    """The mean and the maximum."""
    if native(x) and where is None:
        return kernels.mean_and_max(x, "pixels")[:, 0]
    mean = x.mean((1, 2), where=where, dtype=jnp.float32).astype(x.dtype)
    return jnp.stack([mean, x.max((1, 2), where=where, initial=-1e4)], axis=1)


def pool_channels(x: Maps) -> Float[Array, "batch rows cols 2"]:
    """The mean and the maximum."""
    if native(x):
        return kernels.mean_and_max(x, "channels")
    return jnp.stack([x.mean(-1), x.max(-1)], axis=-1)


def gate_channels(x: Maps, gate: Float[Array, "batch channels"]) -> Maps:
    if native(x, gate):
        return kernels.gated(x, gate[:, None, None], "pixels")
    return x * gate[:, None, None]


def gate_pixels(x: Maps, gate: Float[Array, "batch rows cols 1"]) -> Maps:
    if native(x, gate):
        return kernels.gated(x, gate, "channels")
    return x * gate
