"""Checkpoints of an unfinished run, in a local folder or a bucket."""

import contextlib
import importlib.util
import json
import os
import signal
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from etils import epath

from hsicd_jax.errors import InputError
from hsicd_jax.training import cluster, interrupts
from hsicd_jax.training.step import TrainState
from hsicd_jax.training.storage import load_tree, save_tree

FORMAT_VERSION = 1


class Saved(NamedTuple):
    stage: int
    state: dict[str, np.ndarray]
    """The leaves of a `TrainState`, by path."""
    losses: dict[str, np.ndarray]
    """Of the stages before."""

    def fill(self, template: TrainState) -> TrainState:
        leaves = [self.state[name] for name in _by_path(template)]
        return jax.tree.unflatten(jax.tree.structure(template), leaves)


class Checkpoints:
    """The newest state is in `stage-S-step-N/`, and `run.json` says which run it belongs to."""

    def __init__(self, folder: str, identity: dict[str, Any], every: float = 60.0) -> None:
        if folder.startswith("gs://") and importlib.util.find_spec("gcsfs") is None:
            raise InputError(f"{folder}: a bucket needs gcsfs; run 'pip install gcsfs'")
        self.folder = epath.Path(folder if "://" in folder else os.path.abspath(folder))  # noqa: PTH100
        self.identity, self.every = identity, every
        self._saved_at = time.monotonic()
        self._writer = ThreadPoolExecutor(1)
        self._writing: Future[None] | None = None
        self._held: tuple[int, TrainState, dict[str, np.ndarray]] | None = None

    def owner(self) -> dict[str, Any] | None:
        """The identity of the run whose checkpoint is here, if one is."""
        if not self._complete():
            return None
        try:
            record = json.loads((self.folder / "run.json").read_text())
            version, identity = int(record["format_version"]), dict(record["identity"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise self._damaged(error) from error
        if version > FORMAT_VERSION:
            raise InputError(
                f"{self.folder}: checkpoint format {version} is newer than this release reads "
                f"({FORMAT_VERSION}); upgrade hsicd-jax"
            )
        return identity

    def latest(self) -> Saved | None:
        complete = self._complete()
        stage, step = max(complete, default=(-1, -1))
        if cluster.highest(stage, step, -stage, -step) != [stage, step, -stage, -step]:
            raise InputError(
                f"{self.folder}: the hosts see different checkpoints; "
                "give --checkpoint-dir a folder or bucket that all of them share"
            )
        if not complete:
            return None
        try:
            tree = load_tree(complete[stage, step])
        except Exception as error:  # Orbax and TensorStore raise many kinds.
            raise self._damaged(error) from error
        return Saved(stage, tree["state"], tree.get("losses") or {})

    def due(self) -> bool:
        return time.monotonic() - self._saved_at >= self.every

    def save(self, stage: int, state: TrainState, losses: dict[str, np.ndarray]) -> None:
        """Starts writing a host copy of the state, while training goes on."""
        self.wait()
        self._saved_at, self._held = time.monotonic(), None
        if cluster.is_first():
            tree = {"state": _by_path(state), "losses": dict(losses)}
            self._writing = self._writer.submit(self._write, (stage, int(state.step)), tree)

    def hold(self, stage: int, state: TrainState, losses: dict[str, np.ndarray]) -> None:
        """Keeps the last step's state, to be written only if the run is then interrupted."""
        self._held = stage, state, dict(losses)

    @contextlib.contextmanager
    def saving_if_interrupted(self) -> Iterator[None]:
        """So that Ctrl-C after the last step, such as in prediction, loses no training."""
        try:
            yield
        except KeyboardInterrupt:
            if self._held is None:
                raise
            self.save(*self._held)
            self.wait()
            raise interrupts.after_saving(signal.SIGINT) from None

    def wait(self) -> None:
        writing, self._writing = self._writing, None
        try:
            if writing:
                writing.result()
        except (OSError, ValueError) as error:
            raise InputError(
                f"{self.folder}: cannot write a checkpoint ({error}); "
                "free some space or give another --checkpoint-dir"
            ) from error

    def clear(self) -> None:
        """Removes what this class wrote, and nothing else that the folder holds."""
        self.wait()
        if cluster.is_first() and self.folder.exists():
            self._remove_all_but(None)
            (self.folder / "run.json").unlink(missing_ok=True)
            if self.folder.exists() and not any(self.folder.iterdir()):
                self.folder.rmdir()

    def _write(self, position: tuple[int, int], tree: dict[str, Any]) -> None:
        if position in (complete := self._complete()):
            return
        if not complete:
            self.folder.mkdir(parents=True, exist_ok=True)
            record = {"format_version": FORMAT_VERSION, "identity": self.identity}
            (self.folder / "run.json").write_text(json.dumps(record, indent=2))
        self._remove_all_but(complete[max(complete)] if complete else None)
        folder = self.folder / "stage-{}-step-{}".format(*position)
        save_tree(folder, tree)
        self._remove_all_but(folder)

    def _complete(self) -> dict[tuple[int, int], epath.Path]:
        found = {}
        for folder in self.folder.glob("stage-*-step-*") if self.folder.exists() else ():
            _, stage, _, step = folder.name.split("-", 3)
            # Orbax ends a save by renaming the folder, or in a bucket by adding this file.
            committed = "://" not in str(folder) or (folder / "commit_success.txt").exists()
            if stage.isdigit() and step.isdigit() and committed:
                found[int(stage), int(step)] = folder
        return found

    def _remove_all_but(self, kept: epath.Path | None) -> None:
        for folder in list(self.folder.glob("stage-*-step-*")):
            if folder != kept:
                folder.rmtree()

    def _damaged(self, error: Exception) -> InputError:
        return InputError(
            f"{self.folder}: the checkpoint is damaged ({type(error).__name__}); "
            "pass --overwrite to start again"
        )


def _by_path(state: TrainState) -> dict[str, np.ndarray]:
    leaves = jax.tree.leaves_with_path(state)
    return {jax.tree_util.keystr(path, simple=True, separator=":"): leaf for path, leaf in leaves}
