"""STMNet's global and local mixing modules (Section II-C)."""

import flax.linen as nn
import jax.numpy as jnp
import numpy as np

from hsicd_jax.layers.activations import activate
from hsicd_jax.layers.convolution import Maps, depthwise, strips
from hsicd_jax.layers.linear import Dense, Linear
from hsicd_jax.layers.norm import BatchNorm
from hsicd_jax.layers.pooling import gate_channels

_BLOCKS = 4


class StripMixer(Linear):
    """Adds position codes, then mixes all `features` pixels of a row, or of a column.

    The strip's pixels become the channels of a 3x3 convolution, which slides over neighbouring
    strips and over the four blocks that the channels are cut into.
    """

    columns: bool = False

    @nn.compact
    def __call__(self, x: Maps) -> Maps:
        side, channels = self.features, x.shape[-1]
        groups = channels // _BLOCKS
        table = self.param("positions", nn.initializers.normal(0.02), (2 * side + 1, channels))
        # As a product, since a gather and its gradient take long to compile.
        places = np.arange(side) - np.arange(side)[:, None] + side
        picks = np.eye(len(table), dtype=np.float32)[places]
        x += jnp.matmul(picks, table, precision="highest").astype(x.dtype)
        x = x.swapaxes(1, 2) if self.columns else x

        kernel = self.kernel(x, 3, 3, side, groups * side).reshape(3, 3, side, groups, side)
        bias = self.param("bias", nn.initializers.zeros, (groups * side,)).astype(x.dtype)
        y = strips(x.reshape(-1, side, side, _BLOCKS, groups), kernel).reshape(x.shape)
        y += jnp.tile(bias.reshape(groups, side).T, _BLOCKS)
        return y.swapaxes(1, 2) if self.columns else y


class GlobalMixing(nn.Module):
    """GMM, Fig. 4."""

    @nn.compact
    def __call__(self, x: Maps) -> Maps:
        side, channels = x.shape[-2:]
        y = StripMixer(side, name="rows")(x)
        y = Dense(channels, bias=False, name="fuse")(y, x)
        y = BatchNorm(views=2, activation="gelu", name="norm")(y)
        y = StripMixer(side, columns=True, name="cols")(y)
        return Dense(channels, bias=False, name="output")(x, y)


class LocalMixing(nn.Module):
    """LMM, Eq. 6 to 8, with a weight for each of the three branches."""

    @nn.compact
    def __call__(self, x: Maps) -> Maps:
        channels = x.shape[-1]
        tall, wide = Depthwise((7, 3), name="tall")(x), Depthwise((3, 7), name="wide")(x)
        pooled = (tall + wide + x).mean((1, 2))
        hidden = activate(Dense(channels // 2, name="squeeze")(pooled), "gelu")
        weights = nn.swish(Dense(3 * channels, name="excite")(hidden))
        a, b, c = jnp.unstack(weights.reshape(-1, channels, 3), axis=-1)
        return gate_channels(tall, a) + gate_channels(wide, b) + gate_channels(x, c)


class Depthwise(nn.Module):
    size: tuple[int, int]

    @nn.compact
    def __call__(self, x: Maps) -> Maps:
        kernel = self.param("kernel", nn.initializers.lecun_normal(), (*self.size, x.shape[-1]))
        return depthwise(x, kernel.astype(x.dtype))
