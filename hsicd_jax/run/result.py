"""What a run returns, and the folder that it is saved as."""

import contextlib
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hsicd_jax.errors import InputError
from hsicd_jax.io.atomic import require_writable, write_json, write_text
from hsicd_jax.io.writing.geotiff import write_change, write_float
from hsicd_jax.patches.splits import Split
from hsicd_jax.report.run_page import run_page
from hsicd_jax.run.model import Model, write_model
from hsicd_jax.scene import Grid

# In the order of their moving into place: result.json says that the run is whole.
OUTPUTS = ("model", "change.tif", "score.tif", "confidence.tif", "report.html", "result.json")


@dataclass(frozen=True, eq=False, repr=False)
class Evidence:
    """What the files need beyond the maps."""

    model: Model
    grid: Grid
    previews: np.ndarray
    labels: np.ndarray | None
    split: Split | None
    losses: dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Result:
    change: np.ndarray
    """uint8 (rows, cols): 0 unchanged, 1 changed, 255 no data."""
    score: np.ndarray
    """float32 (rows, cols): higher is more change, NaN is no data."""
    confidence: np.ndarray | None
    """float32 (rows, cols), from the methods that can tell."""
    record: dict[str, Any]
    """The content of result.json."""
    evidence: Evidence = field(repr=False)

    @property
    def metrics(self) -> dict[str, Any] | None:
        """On the labelled pixels that were not trained on; None without labels."""
        return self.record["metrics"]

    def save(self, dir: str | Path, *, overwrite: bool = False) -> Path:
        """Writes the run's folder. A failure leaves what the folder held before."""
        folder, evidence = Path(dir), self.evidence
        if not overwrite:
            require_no_outputs(folder)
        with _staged(folder) as staging:
            write_model(staging / "model", evidence.model)
            write_change(staging / "change.tif", self.change, evidence.grid)
            write_float(staging / "score.tif", self.score, evidence.grid)
            if self.confidence is not None:
                write_float(staging / "confidence.tif", self.confidence, evidence.grid)
            write_text(staging / "report.html", self._page())
            write_json(staging / "result.json", self.record)
        return folder

    def _page(self) -> str:
        evidence = self.evidence
        train, test = evidence.split or (None, None)
        return run_page(
            self.record,
            previews=list(evidence.previews),
            score=self.score,
            change=self.change,
            labels=evidence.labels,
            train=train,
            test=test,
            confidence=self.confidence,
            losses=evidence.losses,
        )


def require_no_outputs(folder: Path) -> None:
    for name in reversed(OUTPUTS):
        if (folder / name).exists():
            raise InputError(
                f"{folder} already holds {name}; choose another --out, or pass --overwrite"
            )


@contextlib.contextmanager
def _staged(folder: Path) -> Iterator[Path]:
    """Every file is written aside before any of them takes its name."""
    require_writable(folder)
    try:
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as name:
            staging = Path(name)
            yield staging
            for output in reversed(OUTPUTS):
                if (folder / output).exists():
                    shutil.move(folder / output, staging / f"old-{output}")
            for output in OUTPUTS:
                if (staging / output).exists():
                    (staging / output).rename(folder / output)
    except InputError:
        raise
    except (OSError, ValueError) as error:  # TensorStore reports a full disk as a ValueError.
        cause = " ".join(str(error).split())[:160]
        raise InputError(f"cannot write {folder} ({cause}); free space or change --out") from error
