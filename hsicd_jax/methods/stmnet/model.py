"""STMNet's network (Fig. 1): one encoder, a detection decoder and a reconstruction decoder."""

from collections.abc import Callable
from typing import NamedTuple

import flax.linen as nn
from einops import repeat
from jaxtyping import Array, Float

from hsicd_jax.layers.convolution import Maps
from hsicd_jax.layers.linear import Conv, Dense, concat
from hsicd_jax.layers.norm import BatchNorm, difference, interleave, separate
from hsicd_jax.layers.similarity import Projector
from hsicd_jax.methods.stmnet.config import STMNetConfig
from hsicd_jax.methods.stmnet.mixing import GlobalMixing, LocalMixing


class Outputs(NamedTuple):
    logits: Float[Array, "batch rows cols 2"]
    embedding: Maps
    """Of the clean patch."""
    reconstruction: Maps | None


class Block(nn.Module):
    features: int
    dropout: tuple[float, float]
    views: int = 1

    @nn.compact
    def __call__(self, x: Maps) -> Maps:
        for i, rate in enumerate(self.dropout):
            x = Conv(self.features, name=f"conv{i}")(x)
            # The paper drops out before the leaky ReLU, which commutes with it.
            x = BatchNorm(self.views, "leaky_relu", name=f"norm{i}")(x)
            x = nn.Dropout(rate, deterministic=not self.has_rng("dropout"))(x)
        return x


class Encoder(nn.Module):
    """Eq. 1. Returns every level, the embedding first."""

    config: STMNetConfig

    @nn.compact
    def __call__(self, x: Maps) -> list[Maps]:
        levels = [x]
        for i, width in enumerate(self.config.widths[1:]):
            x = GlobalMixing(name=f"gmm{i}")(x) if self.config.gmm else x
            x = LocalMixing(name=f"lmm{i}")(x) if self.config.lmm else x
            x = nn.leaky_relu(Conv(x.shape[-1], stride=2, name=f"down{i}")(x))
            x = Block(width, self.config.dropout, views=2, name=f"block{i}")(x)
            levels.append(x)
        return levels


class Decoder(nn.Module):
    """Eq. 2 or 3, and the projector of Eq. 4."""

    config: STMNetConfig

    @nn.compact
    def __call__(self, levels: list[Maps]) -> Maps:
        *skips, x = levels
        for i, skip in enumerate(reversed(skips)):
            width = skip.shape[-1]
            # A 1x1 convolution commutes with nearest upsampling, and costs a quarter before it.
            x = repeat(Dense(width, name=f"up{i}")(x), "n h w c -> n (h 2) (w 2) c")
            x = Block(width, self.config.dropout, name=f"block{i}")(concat(x, skip))
        if not self.config.projector:
            return x
        return Projector(
            (width // 2,), width, "gelu", hidden_norm=False, output_norm=False, name="projector"
        )(x)


class STMNet(nn.Module):
    config: STMNetConfig

    @nn.compact
    def __call__(
        self, clean: Maps, masked: Maps, mask_embedding: Callable[[Maps, Maps], Maps] | None = None
    ) -> Outputs:
        """`mask_embedding` takes the two embeddings and returns the second one masked."""
        x = Dense(self.config.widths[0], name="embed")(interleave(clean, masked))
        embedding, other = separate(x)
        if mask_embedding:
            x = interleave(embedding, mask_embedding(embedding, other))
        levels = Encoder(self.config, name="encoder")(x)

        detected = Decoder(self.config, name="detection")([difference(x) for x in levels])
        reconstruction = None
        if self.config.reconstruction and self.is_mutable_collection("batch_stats"):
            decoder = Decoder(self.config, name="reconstruction")
            reconstruction = decoder([separate(x)[1] for x in levels])
        return Outputs(Dense(2, name="classifier")(detected), embedding, reconstruction)
