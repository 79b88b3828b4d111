"""DCENet's network (Fig. 2): the DFA subnetwork and the Siamese enhancement module."""

from typing import NamedTuple

import flax.linen as nn
import jax
from jaxtyping import Array, Float

from hsicd_jax.layers.convolution import Maps
from hsicd_jax.layers.linear import Conv, Dense, TransposedConv
from hsicd_jax.layers.norm import BatchNorm, difference, interleave, separate
from hsicd_jax.layers.similarity import Projector
from hsicd_jax.methods.dcenet.attention import Bottleneck
from hsicd_jax.methods.dcenet.config import DCENetConfig
from hsicd_jax.patches.gather import sliding

PATCH = 7


class Branch(NamedTuple):
    scales: list[Maps]
    projection: Float[Array, "batch channels"]


class Step(nn.Module):
    """An unpadded convolution or its transpose, then a 1x1 fusion with `skip` if there is one."""

    features: int
    views: int
    up: bool = False

    @nn.compact
    def __call__(self, x: Maps, skip: Maps | None = None) -> Maps:
        if self.up:
            x = TransposedConv(self.features, name="conv")(x)
        else:
            x = Conv(self.features, padded=False, name="conv")(x)
        x = BatchNorm(self.views, "relu", name="norm")(x)
        return x if skip is None else Dense(self.features, name="fuse")(x, skip)


class Aggregation(nn.Module):
    """The DFA subnetwork, Eq. 1 to 5. On maps larger than a patch it does every patch in them."""

    config: DCENetConfig

    @nn.compact
    def __call__(self, t1: Maps, t2: Maps) -> Maps:
        narrow, middle, wide, _ = self.config.widths
        groups, dated = self.config.groups, self.config.views
        e0 = Dense(narrow, name="embed")(interleave(t1, t2))
        e1 = Step(middle, dated, name="date_down1")(e0)
        e2 = Step(wide, dated, name="date_down2")(e1)
        f = Step(middle, groups, name="change_down1")(difference(e0), difference(e1))
        f = Step(wide, groups, name="change_down2")(f, difference(e2))

        if t1.shape[1:3] != (PATCH, PATCH):
            # Nothing so far was padded, so overlapping patches have shared all of it.
            e0, e1, e2 = (_dated_patches(e, side) for e, side in ((e0, 7), (e1, 5), (e2, 3)))
            f = sliding(f, 3)

        d1 = Step(middle, dated, up=True, name="date_up1")(e2, e1)
        d0 = Step(narrow, dated, up=True, name="date_up2")(d1)
        # The fusion is linear, so it can take the dates' difference, which cancels its bias.
        fusion = Dense(narrow, name="date_fuse")
        last = fusion(difference(d0), difference(e0)) - fusion.variables["params"]["bias"].astype(
            f.dtype
        )

        f = Bottleneck(self.config.attention, name="attention")(f)
        f = Step(middle, groups, up=True, name="change_up1")(f, difference(d1))
        return Step(narrow, groups, up=True, name="change_up2")(f, last)


class Encoder(nn.Module):
    """One branch of the enhancement module, Eq. 9."""

    widths: tuple[int, ...]
    groups: int

    @nn.compact
    def __call__(self, x: Maps) -> list[Maps]:
        scales = [x]
        for i, width in enumerate(self.widths):
            scales.append(Step(width, self.groups, name=f"down{i}")(scales[-1]))
        return scales[1:]


class DCENet(nn.Module):
    config: DCENetConfig

    @nn.compact
    def __call__(self, t1: Maps, t2: Maps) -> tuple[Float[Array, "batch 2"], list[Branch]]:
        """Logits and, in training, the clean and the noisy branch.

        A training batch interleaves labelled and unlabelled pairs.
        """
        config, groups = self.config, self.config.groups
        x = Aggregation(config, name="aggregation")(t1, t2)
        clean = Encoder(config.widths[1:], groups, name="clean")(x)
        logits = Dense(2, name="classifier")(clean[-1][:, 0, 0])
        if not self.is_mutable_collection("batch_stats"):
            return logits, []

        noise = config.noise * jax.random.normal(self.make_rng("noise"), x.shape).astype(x.dtype)
        x = x + noise if config.noise_kind == "additive" else x * (1 + noise)
        noisy = Encoder(config.widths[1:], groups, name="noisy")(x)
        z = interleave(clean[-1], noisy[-1])[:, 0, 0]
        if config.projector:  # Eq. 12
            width = config.widths[-1]
            z = Projector(
                (width // 4,), width, hidden_norm=False, views=config.views, name="projector"
            )(z)
        return logits, list(map(Branch, (clean, noisy), separate(z)))


def _dated_patches(x: Maps, side: int) -> Maps:
    return interleave(*(sliding(date, side) for date in separate(x)))
