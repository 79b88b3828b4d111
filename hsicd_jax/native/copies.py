"""Native moves of data."""

import functools
from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import Array

from hsicd_jax.native.library import Shape, call


def join(parts: Sequence[Array]) -> Array:
    """All of their values as one vector."""
    return call("join", parts, [(sum(part.size for part in parts),)])[0]


def split(flat: Array, shapes: Sequence[Shape]) -> Sequence[Array]:
    return call("split", [flat], shapes)


@functools.partial(jax.custom_vjp, nondiff_argnums=(1,))
def transpose(x: Array, order: tuple[int, ...]) -> Array:
    """Of five axes, of which the last must move."""
    assert order[-1] != 4
    return call("transpose", [x], [tuple(x.shape[axis] for axis in order)], *order)[0]


transpose.defvjp(
    lambda x, order: (transpose.fun(x, order), None),
    lambda order, _, dy: (transpose.fun(dy, tuple(np.argsort(order))),),
)
