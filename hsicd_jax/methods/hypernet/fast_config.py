"""The settings that `fast`, our variant of HyperNet, adds to the published ones or changes."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from hsicd_jax.methods.hypernet.config import HyperNetConfig


@dataclass(frozen=True, kw_only=True)
class FastHyperNetConfig(HyperNetConfig):
    """HyperNet: aligns the dates' features on pixels that look unchanged, with no labels."""

    paper: ClassVar[dict[str, Any]] = HyperNetConfig.defaults() | {
        "level": False,
        "canvas": 0,
        "start": "he",
        "head_start": "he",
        "head_pixels": "all",
        "smooth": False,
        "threshold": "two_means",
    }
    before: ClassVar[dict[str, Any]] = {
        **HyperNetConfig.before,
        "canvas": 0,
        "strips": 0,
        "level": False,
        "head_start": "he",
        "smooth": False,
        "threshold": "two_means",
    }
    former: ClassVar[dict[tuple[str, str], dict[str, Any]]] = {
        ("fast", "level"): {
            "canvas": 256,
            "unchanged_pixels": 8192,
            "optimizer": "adamw",
            "learning_rate": 2e-3,
        }
    }

    # These settings are the paper's, with other values.
    components: int = 8
    sample_pixels: int = 200_000
    width: int = 8
    depth: int = 1
    pool: int = 1
    unchanged_pixels: int = 4096
    distance: Literal["cosine", "euclidean"] = "euclidean"
    steps: int = 40
    epochs: int = 0
    learning_rate: float = 0.3
    weight_decay: float = 0.0

    level: bool = True
    """Match the dates' gain and offset on ground that has kept its edges."""
    canvas: int = 384
    """Train on a square of this side, made of random blocks; 0 trains on the whole scene."""
    strips: int = 2
    """Each step reads this many random strips of 16 rows of the canvas; 0 reads all of it."""
    start: Literal["he", "isometric"] = "isometric"
    """The encoder's first weights: He normal, or ones that keep distances between spectra."""
    head_start: Literal["he", "isometric"] = "isometric"
    """The same for the projector and predictor, which then begin by passing the features on."""
    head_pixels: Literal["all", "selected"] = "selected"
    """The pixels that the projector and predictor see, and take their statistics from."""
    smooth: bool = True
    """Smooth the binary task's pre-detection and scores."""
    threshold: Literal["mixture", "two_means"] = "mixture"
    """For the binary task: the label-free threshold of `auto`, or the paper's two clusters."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require("canvas", self.canvas % 32 == 0, "a multiple of 32")

    @property
    def logarithmic(self) -> bool:
        """Whether the score is the distance's logarithm, as smoothing and the mixture need."""
        return self.task == "binary" and (self.smooth or self.threshold == "mixture")

    def departures(self) -> list[str]:
        sentences = super().departures() + self.unlike_paper(
            level="The second date gets the first date's gain and offset.",
            canvas="It trains on a canvas of random blocks, not on the whole scene.",
            start="The encoder starts from weights that keep distances, not from random ones.",
            head_start="The projector and predictor start by passing the features on.",
            head_pixels="The projector and predictor see only the pixels that the loss reads.",
        )
        if self.task == "binary":
            sentences += self.unlike_paper(
                smooth="The pre-detection and the scores are smoothed.",
                threshold="The threshold is that of `auto`, not the split of two clusters.",
            )
        return sentences
