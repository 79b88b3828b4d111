"""TRAMNet's network (Fig. 1 to 3)."""

import functools

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hsicd_jax.layers.attention import attend
from hsicd_jax.layers.convolution import Maps
from hsicd_jax.layers.linear import Conv, Dense, concat
from hsicd_jax.layers.norm import BatchNorm
from hsicd_jax.layers.similarity import Projector
from hsicd_jax.methods.tramnet.config import TRAMNetConfig

_PROJECTION = 32


class ConvLayer(nn.Module):
    """Eq. 8."""

    features: int

    @nn.compact
    def __call__(self, x: Maps) -> Maps:
        x = Conv(self.features, bias=False, name="conv")(x)
        return BatchNorm(activation="selu", name="norm")(x)


class ResidualBlock(nn.Module):
    """RConvBlock, Eq. 9. A 1x1 convolution carries the skip across a change of width."""

    features: int

    @nn.compact
    def __call__(self, x: Maps) -> Maps:
        y = x
        for i in range(3):
            y = ConvLayer(self.features, name=f"layer{i}")(y)
        if x.shape[-1] != self.features:
            x = Dense(self.features, bias=False, name="shortcut")(x)
        return BatchNorm(name="norm")(x + y)


class TwoDomainAttention(nn.Module):
    """TRA, Eq. 12 to 15: attention between pixels, then between channels."""

    @nn.compact
    def __call__(self, x: Maps) -> Maps:
        batch, *_, channels = x.shape
        pixels = x.reshape(batch, -1, channels)
        values = nn.selu(Conv(channels, name="spatial")(x)).reshape(pixels.shape)
        spatial = attend(pixels, pixels, values)
        values = nn.selu(Dense(channels, name="spectral")(spatial))
        spectral = attend(spatial, spatial, values, over_channels=True)
        return nn.LayerNorm(1e-5, dtype=x.dtype, name="norm")(x + spectral.reshape(x.shape))


class AttentionEncoder(nn.Module):
    """Eq. 6 and 7, then the multi-scale fusion of Eq. 10 and 11."""

    config: TRAMNetConfig

    @nn.compact
    def __call__(self, x: Maps) -> Maps:
        levels: list[Maps] = []
        for i, width in enumerate(self.config.widths):
            x = ResidualBlock(width, name=f"block{i}")(_max_pool(x, self.config.pool) if i else x)
            x = TwoDomainAttention(name=f"attention{i}")(x) if self.config.attention else x
            levels.append(x)
        for i, skip in enumerate(reversed(levels[:-1]) if self.config.fusion else ()):
            side, width = skip.shape[-2:]
            x = ConvLayer(width, name=f"up{i}")(_nearest(x, side))
            x = ResidualBlock(width, name=f"fuse{i}")(BatchNorm(name=f"norm{i}")(concat(skip, x)))
        return x


class DenseBlock(nn.Module):
    """Three bottleneck layers, each fed with all that came before."""

    growth: int

    @nn.compact
    def __call__(self, x: Maps) -> Maps:
        for i in range(3):
            y = Dense(2 * self.growth, bias=False, name=f"squeeze{i}")(x)
            y = BatchNorm(activation="selu", name=f"norm{i}")(y)
            x = concat(x, ConvLayer(self.growth, name=f"layer{i}")(y))
        return x


class TRAMNet(nn.Module):
    config: TRAMNetConfig

    @nn.compact
    def __call__(self, x: Maps) -> tuple[Float[Array, "batch 2"], Float[Array, "batch 32"]]:
        """Logits and the contrastive projection of difference patches."""
        x = AttentionEncoder(self.config, name="encoder")(x)
        x = DenseBlock(self.config.growth, name="dense")(x)
        # The label is the centre's, which a mean over the patch alone would blur.
        x = concat(x[:, x.shape[1] // 2, x.shape[2] // 2], x.mean((1, 2)))
        projector = Projector((4 * self.config.growth,), _PROJECTION, "selu", name="projector")
        return Dense(2, name="classifier")(x), projector(x)


def _max_pool(x: Maps, size: int) -> Maps:
    """Stride 1, one axis at a time: `reduce_window` has a slow gradient."""
    side = x.shape[1] - size + 1
    x = functools.reduce(jnp.maximum, (x[:, i : i + side] for i in range(size)))
    return functools.reduce(jnp.maximum, (x[:, :, j : j + side] for j in range(size)))


def _nearest(x: Maps, side: int) -> Maps:
    source = ((np.arange(side) + 0.5) * x.shape[1] / side).astype(int)
    return x[:, source][:, :, source]
