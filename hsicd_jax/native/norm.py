"""Native batch normalisation, with the activation that follows it."""

import functools

import jax
from jaxtyping import Array

from hsicd_jax.native.library import call

ACTIVATIONS = ("identity", "relu", "leaky_relu", "selu", "gelu")
Pair = tuple[Array, Array]


@functools.partial(jax.custom_vjp, nondiff_argnums=(3, 4))
def normalise(
    x: Array, affine: Pair, running: Pair, views: int, activation: str
) -> tuple[Array, Pair]:
    """By the batch's statistics. Also returns the new running mean and variance."""
    return _forward(x, affine, running, views, activation)[0]


def _forward(x: Array, affine: Pair, running: Pair, views: int, activation: str) -> tuple:
    channels = x.shape[-1:]
    shapes = x.shape, (views, 2, *channels), channels, channels
    y, moments, mean, variance = call(
        "normalise", (x, *affine, *running), shapes, ACTIVATIONS.index(activation)
    )
    return (y, (mean, variance)), (x, *affine, moments)


def _backward(views: int, activation: str, saved: tuple[Array, ...], cotangents: tuple) -> tuple:
    shapes = [array.shape for array in saved[:3]]
    dx, *daffine = call(
        "normalise_dx", (*saved, cotangents[0]), shapes, ACTIVATIONS.index(activation)
    )
    return dx, tuple(daffine), None


normalise.defvjp(_forward, _backward)


def normalise_by(x: Array, affine: Pair, running: Pair, activation: str) -> Array:
    """By the running statistics. It has no gradient."""
    inputs = x, *affine, *running
    return call("normalise_by", inputs, [x.shape], ACTIVATIONS.index(activation), in_place=True)[0]
