"""STMNet's settings."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from hsicd_jax.methods.config import PaperConfig


@dataclass(frozen=True, kw_only=True)
class STMNetConfig(PaperConfig):
    """STMNet: learns from changes simulated on the first date, with no labels."""

    name = "stmnet"
    first_date_only = True
    paper: ClassVar[dict[str, Any]] = {
        "components": 0,
        "sample_pixels": 800_000,
        "widths": (128, 256, 512, 1024),
        "patch": 32,
        "stride": 24,
        "dropout": (0.3, 0.4),
        "cells": (2, 4, 8),
        "mask_ratio": 0.6,
        "ratio_spread": 0.0,
        "shift_cells": False,
        "fill": "reversed",
        "contrast": 0.0,
        "noise": 0.01,
        "drift": 0.0,
        "misregistration": 0.0,
        "centre_fraction": 0.2,
        "optimizer": "paper",
        "steps": 0,
        "epochs": 50,
        "batch_size": 128,
        "learning_rate": 1e-4,
        "weight_decay": 5e-3,
    }

    components: int = 8
    """Project the standardised bands on this many principal components; 0 keeps the bands."""
    widths: tuple[int, ...] = (16, 16)
    """Channels of the embedding and of each encoder level."""
    patch: int = 16
    """Side of a training patch and of a prediction window."""
    stride: int = 8
    """Between prediction windows; their overlap is cross-faded."""
    dropout: tuple[float, float] = (0.0, 0.0)
    """After the first and the second convolution of each block."""
    gmm: bool = True
    """The global mixing module (Table IV)."""
    lmm: bool = True
    """The local mixing module (Table IV)."""
    projector: bool = True
    """The MLP after each decoder (Table IV)."""
    reconstruction: bool = True
    """The reconstruction decoder and its loss (Table IV)."""

    cells: tuple[int, ...] = (1, 2, 4, 8)
    """Sides of a mask's cells, one drawn per patch (Table V)."""
    mask_ratio: float = 0.4
    """The share of cells that change (Table VI)."""
    ratio_spread: float = 1.0
    """Each patch's ratio is drawn from this share of the widest range centred on --mask-ratio."""
    shift_cells: bool = True
    """Give each mask a random offset, so that edges do not keep to a grid."""
    fill: Literal["reversed", "zero", "random", "elsewhere"] = "elsewhere"
    """Masked pixels become the reversed centre spectrum, 0, noise (Table V), or another place."""
    contrast: float = 1.0
    """A fill nearer than this to what it covers, in band deviations, counts as no change."""
    mask_stage: Literal["spectrum", "embedding"] = "spectrum"
    """Mask before the embedding, as the paper does, or after it, as its authors' code does."""
    noise: float = 0.2
    """Deviation of the Gaussian noise on unmasked pixels (Table V)."""
    drift: float = 0.15
    """Strength of a random gain, offset and band mixing of the simulated date."""
    misregistration: float = 0.2
    """The simulated date moves by up to this fraction of a pixel."""
    centre_fraction: float = 1.0
    """The share of pixels that may centre a training patch."""
    threshold: Literal["argmax", "two_means"] = "argmax"
    """Change is the likelier class, or the upper cluster of the scores."""

    steps: int = 300
    """Training steps; 0 takes them from --epochs."""
    batch_size: int = 16
    """Patches per step, over all devices."""
    learning_rate: float = 1e-2
    """The peak rate."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_positive("batch_size", "patch")
        widths_fit = len(self.widths) >= 2 and all(w > 0 and w % 4 == 0 for w in self.widths)
        self.require("widths", widths_fit, "two or more multiples of 4")
        scale = 2 ** (len(self.widths) - 1)
        self.require("patch", self.patch % scale == 0, f"a multiple of {scale}")
        stride_fits = self.patch / 2 <= self.stride <= self.patch and self.stride % 2 == 0
        self.require("stride", stride_fits, "even, and from half of --patch to all of it")
        cells_fit = bool(self.cells) and all(c > 0 and self.patch % c == 0 for c in self.cells)
        self.require("cells", cells_fit, "divisors of --patch")
        self.require("mask_ratio", 0 < self.mask_ratio < 1, "between 0 and 1")
        self.require("dropout", all(0 <= rate < 1 for rate in self.dropout), "from 0 to under 1")
        self.require("centre_fraction", 0 < self.centre_fraction <= 1, "above 0 and at most 1")
        for field in "ratio_spread", "misregistration":
            self.require(field, getattr(self, field) <= 1, "at most 1")
