"""The networks' activations, under the names by which batch norm takes them."""

from collections.abc import Callable
from typing import Literal

import jax
from jax import lax
from jaxtyping import Array

Activation = Literal["identity", "relu", "leaky_relu", "selu", "gelu"]


def gelu(x: Array) -> Array:
    """The exact form, by erf: `nn.gelu` takes it by erfc, which is much slower on a CPU."""
    return x * (1 + lax.erf(x * 0.5**0.5)) / 2


ACTIVATIONS: dict[Activation, Callable[[Array], Array]] = {
    "identity": lambda x: x,
    "relu": jax.nn.relu,
    "leaky_relu": jax.nn.leaky_relu,
    "selu": jax.nn.selu,
    "gelu": gelu,
}
