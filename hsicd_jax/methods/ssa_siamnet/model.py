"""SSA-SiamNet's network (Fig. 1, Table 1). The batch holds the two dates, interleaved."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from hsicd_jax.layers.attention import ChannelGate, SpatialGate
from hsicd_jax.layers.convolution import Maps
from hsicd_jax.layers.linear import Conv
from hsicd_jax.layers.norm import BatchNorm, difference
from hsicd_jax.methods.ssa_siamnet.config import SSASiamNetConfig


class Attention(nn.Module):
    """Eq. 2, with the gates in the given order."""

    order: str

    @nn.compact
    def __call__(self, x: Maps) -> Maps:
        for gate in self.order.split("-"):
            if gate == "spectral":
                x = ChannelGate(8, name="channel")(x)
            elif gate == "spatial":
                x = SpatialGate(3, bias=False, name="spatial")(x)
        return x


class SSASiamNet(nn.Module):
    config: SSASiamNetConfig

    @nn.compact
    def __call__(self, x: Maps, convolved: bool = False) -> Float[Array, "pairs 2"]:
        """Logits of (unchanged, changed). If `convolved`, x has had the first convolution."""
        config = self.config
        views = 2 if config.statistics == "separate" else 1
        for i in range(3):
            if i > 0 or not convolved:
                x = Conv(config.width, padded=i == 0 or config.patch == 3, name=f"conv{i}")(x)
            x = BatchNorm(views, "relu", name=f"norm{i}")(x)
            if i < 2:
                x = Attention(config.attention, name=f"attention{i}")(x)

        # Eq. 5. The small term keeps the gradient finite for equal patches.
        squares = jnp.square(difference(x.astype(jnp.float32))).sum((1, 2, 3))
        distance = jnp.sqrt(squares + 1e-12)[:, None]
        # The two units start with opposite signs: a greater distance means change.
        slope = self.param("scale", nn.initializers.ones, (2,)) * jnp.array([-1, 1])
        return slope * distance + self.param("bias", nn.initializers.zeros, (2,))
