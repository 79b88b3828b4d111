"""Multiscale mask change simulation (Section II-B): masks, fills and imaging differences."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from hsicd_jax.layers.convolution import Maps


class Extras(NamedTuple):
    """What the simulation must know of the principal axes, and of a real second date."""

    reversal: Float[Array, "components components"] | None = None
    """Turns a spectrum back to front."""
    real: Bool[Array, " components"] | None = None
    """False for the empty components of a scene with few bands."""
    unchanged: Bool[np.ndarray, "rows cols"] | None = None
    """Where the real second date looks unchanged."""

    @classmethod
    def of(cls, basis: Array | None) -> "Extras":
        if basis is None:
            return cls()
        axes: Any = np.asarray(basis)
        return cls(np.linalg.pinv(axes) @ axes[::-1], axes.any(0))


def multiscale_masks(
    key: PRNGKeyArray,
    count: int,
    side: int,
    *,
    cells: tuple[int, ...],
    ratio: float,
    spread: float = 0.0,
    shift: bool = False,
) -> Bool[Array, "count side side"]:
    """Each mask takes one of the cell sides, and marks ceil(ratio x cells) of its cells."""
    most = (side // min(cells)) ** 2
    draws = jax.random.uniform(key, (count, 4 + most))
    size, share, down, across = draws[:, :4, None].swapaxes(0, 1)
    cell = jnp.array(cells)[(size * len(cells)).astype(int)]
    per_row = lax.div(side, cell)  # Nothing here is negative, and `//` compiles more slowly.

    # A cell is marked if its draw is among the lowest of the cells that exist at this size.
    ranked = jnp.where(jnp.arange(most) < per_row**2, draws[:, 4:], 2.0)
    ratios = ratio + spread * min(ratio, 1 - ratio) * (2 * share - 1)
    marked = (ranked[:, None, :] < ranked[:, :, None]).sum(-1) < ratios * per_row**2

    row, col = (
        lax.div(lax.rem(jnp.arange(side) + (offset * side * shift).astype(int), side), cell)
        for offset in (down, across)
    )
    places = row[:, :, None] * per_row[..., None] + col[:, None, :]
    return jnp.take_along_axis(marked, places.reshape(count, -1), 1).reshape(count, side, side)


def reversed_centre(patches: Maps, reversal: Float[Array, "bands bands"] | None = None) -> Maps:
    """The centre's spectrum back to front. On principal components that is a matrix."""
    middle = patches.shape[1] // 2
    centre = patches[:, middle : middle + 1, middle : middle + 1]
    return centre[..., ::-1] if reversal is None else centre @ reversal


def misregister(key: PRNGKeyArray, patches: Maps, *, pixels: float) -> Maps:
    """Moves each patch by up to `pixels` down and across, by linear interpolation."""
    down, across = jax.random.uniform(key, (2, len(patches), 1, 1), minval=-pixels, maxval=pixels)
    index = jnp.arange(patches.shape[1])

    def resampling(shift: Array) -> Array:
        source = jnp.clip(index[:, None] + shift, 0, index[-1])
        return jnp.maximum(1 - jnp.abs(source - index), 0)

    return jnp.einsum("nih,njw,nhwc->nijc", resampling(down), resampling(across), patches)


def drift(key: PRNGKeyArray, patches: Maps, *, strength: float) -> Maps:
    """Season and illumination: each patch gets its own gain, offset and mixing of bands."""
    count, *_, bands = patches.shape
    draws = strength * jax.random.normal(key, (count, bands + 2, bands))
    mixing, offset, gain = draws[:, :bands], draws[:, bands], draws[:, -1, :1]
    spread = patches.std((0, 1, 2))
    mixed = jnp.einsum("nhwc,ncd->nhwd", patches, mixing) / jnp.linalg.norm(spread)
    return patches * (1 + gain[:, None, None] / 2) + spread * (mixed + offset[:, None, None])
