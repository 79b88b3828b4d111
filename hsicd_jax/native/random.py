"""JAX's default keys with a native hash. They draw the same bits.

On a CPU, XLA compiles each draw as a loop of several operations, and a step has a dozen draws.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax.extend import random
from jaxtyping import Array, ArrayLike

from hsicd_jax.native.library import Shape, call


def _hash(key: Array, shape: Shape, *, first: ArrayLike = 0, folded: bool = False) -> Array:
    return call("threefry", (key, jnp.uint32(first)), [shape], folded, dtype=np.uint32)[0]


def _bits(key: Array, width: int, shape: Shape) -> Array:
    if width != 32 or math.prod(shape) >= 2**32:
        return random.threefry_prng_impl.random_bits(key, width, shape)
    return _hash(key, shape, folded=True)


THREEFRY = random.define_prng_impl(
    key_shape=(2,),
    seed=random.threefry_prng_impl.seed,
    split=lambda key, shape: _hash(key, (*shape, 2)),
    random_bits=_bits,
    fold_in=lambda key, data: _hash(key, (2,), first=data),
    name="native_threefry",
    tag="nfry",
)
