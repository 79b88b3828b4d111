"""Products and sums of squares in full float32, for the classical detectors."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from hsicd_jax.layers.backend import native
from hsicd_jax.layers.convolution import pointwise
from hsicd_jax.native.library import call

Rows = Int[Array, " chosen"]


def matmul(a: Array, b: Array) -> Array:
    """An accelerator would otherwise round the inputs to fewer bits."""
    if native(a, b) and b.ndim == 2:
        return pointwise(a, b)
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def gram(
    x: Float[Array, "n dims"], roots: Float[Array, " chosen"], rows: Rows | None = None
) -> Float[Array, "1+dims 1+dims"]:
    """z' z, where z = roots (1, x[rows]): the sums of weights, of vectors and of their squares."""
    if native(x):
        rows = jnp.arange(len(x), dtype=jnp.int32) if rows is None else rows
        return call("gram", (x, rows, roots), [(1 + x.shape[1],) * 2])[0]
    z = jnp.pad(x if rows is None else x[rows], [(0, 0), (1, 0)], constant_values=1)
    left, right = jnp.array_split(z * roots[:, None], 2, axis=1)
    corner = matmul(left.T, right)  # The result is symmetric, so three blocks are enough.
    return jnp.block([[matmul(left.T, left), corner], [corner.T, matmul(right.T, right)]])


def sum_of_squares(
    x: Float[Array, "*batch dims"],
    projection: Float[Array, "dims features"],
    *,
    offset: ArrayLike = 0.0,
    signs: ArrayLike = 1.0,
    rows: Rows | None = None,
) -> Array:
    """sum_k signs_k (x projection + offset)_k^2 of each vector, or of the chosen `rows`."""
    if not native(x, projection):
        features = matmul(x if rows is None else x[rows], projection) + offset
        return (signs * jnp.square(features)).sum(-1)
    shape = x.shape[:-1] if rows is None else rows.shape
    rows = jnp.arange(x.size // x.shape[-1], dtype=jnp.int32) if rows is None else rows
    offset, signs = (jnp.full(projection.shape[1], v, jnp.float32) for v in (offset, signs))
    return call("quadratic_form", (x, rows, projection, offset, signs), [shape])[0]
