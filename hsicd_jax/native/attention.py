"""Native attention on arrays of (batch, pixels, channels)."""

import functools

import jax
from jaxtyping import Array

from hsicd_jax.native.library import call


@functools.partial(jax.custom_vjp, nondiff_argnums=(3, 4))
def attend(q: Array, k: Array, v: Array, heads: int, over_channels: bool) -> Array:
    return call("attend", (q, k, v), [v.shape], heads, over_channels)[0]


def _backward(heads: int, over_channels: bool, saved: tuple[Array, ...], dy: Array) -> tuple:
    return tuple(call("attend_dx", (*saved, dy), [dy.shape] * 3, heads, over_channels))


attend.defvjp(lambda *args: (attend.fun(*args), args[:3]), _backward)
