"""Settings of the default detector. The defaults are meant for every scene."""

from dataclasses import dataclass
from typing import ClassVar, Literal

from hsicd_jax.methods.config import NetworkConfig


@dataclass(frozen=True, kw_only=True)
class AutoConfig(NetworkConfig):
    """The default: MAD and CVA fused under a mixture model, refined by labels if there are any."""

    name: ClassVar[str] = "auto"
    labels: ClassVar[Literal["none", "optional", "required"]] = "optional"
    train_fraction: ClassVar[float] = 0.01

    dimensions: int = 10
    """Noise-weighted principal components in which the dates are compared."""
    rounds: int = 10
    """Times that the distance is refitted on the pixels that it finds unchanged."""
    width: int = 64
    """Hidden units of the network that learns from labels."""
    steps: int = 400
    """Its training steps."""
    batch_size: int = 128
    """Labelled pixels per step."""
    learning_rate: float = 0.01
    """The peak rate."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_positive(
            "dimensions", "rounds", "width", "steps", "batch_size", "learning_rate"
        )
