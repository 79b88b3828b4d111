"""A run's input: a pair, its labels if any, and where they came from."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from hsicd_jax import console
from hsicd_jax.datasets.dataset import Dataset
from hsicd_jax.errors import InputError
from hsicd_jax.io.labels.codes import read_labels
from hsicd_jax.io.options import LabelOptions, ReadOptions
from hsicd_jax.io.pairing.pair import open_pair
from hsicd_jax.scene import UNKNOWN, Pair

Bands = tuple[tuple[int, ...], tuple[int, ...]]


@dataclass(frozen=True, eq=False)
class Inputs:
    pair: Pair
    labels: np.ndarray | None
    """Unknown wherever the pair has no data."""
    dataset: str | None = None
    simulated: bool = False
    verified: bool | None = None
    notes: tuple[str, ...] = ()

    def record(self) -> dict[str, Any]:
        """For result.json. The two digests tell whether another run had the same input."""
        labels = None if self.labels is None else hashlib.sha256(self.labels.tobytes()).hexdigest()
        return {
            "t1": self.pair.names[0],
            "t2": self.pair.names[1],
            "dataset": self.dataset,
            "simulated": self.simulated,
            "verified": self.verified,
            "shape": list(self.pair.shape),
            "fingerprint": self.pair.fingerprint,
            "labels": labels and labels[:16],
        }


def open_files(
    t1: Any, t2: Any, read: ReadOptions, label: LabelOptions, bands: Bands | None = None
) -> Inputs:
    """The user's own pair, as paths or arrays. `bands` are those that a trained model needs."""
    return _open(t1, t2, _labels(label), read, bands)


def open_dataset(dataset: Dataset, read: ReadOptions, label: LabelOptions) -> Inputs:
    """A benchmark scene, with its own labels unless the user gives others."""
    labels = dataset.labels if label.labels is None else _labels(label)
    about = dataset.name, dataset.simulated, dataset.verified
    return _open(dataset.t1, dataset.t2, labels, read, None, about, dataset.notes)


def _labels(options: LabelOptions) -> np.ndarray | None:
    if options.labels is not None:
        return read_labels(
            options.labels,
            changed_value=options.changed_value,
            unchanged_value=options.unchanged_value,
            unchanged=options.unchanged_labels,
        )
    for name in "changed_value", "unchanged_value", "unchanged_labels":
        if getattr(options, name) is not None:
            raise InputError(f"--{name.replace('_', '-')} describes labels; give --labels too")
    return None


def _open(
    t1: Any,
    t2: Any,
    labels: np.ndarray | None,
    read: ReadOptions,
    bands: Bands | None,
    about: tuple[str | None, bool, bool | None] = (None, False, None),
    notes: tuple[str, ...] = (),
) -> Inputs:
    label_shape = None if labels is None else labels.shape
    pair = open_pair(t1, t2, read, label_shape=label_shape, bands=bands)
    if labels is not None:
        if labels.shape != pair.valid.shape:
            raise InputError(
                "the labels are {} x {} pixels but the pair is {} x {}; ".format(
                    *labels.shape, *pair.valid.shape
                )
                + f"give --labels on the grid of {pair.names[0]}"
            )
        labels = np.where(pair.valid, labels, UNKNOWN).astype(np.int8)
    notes = (*notes, *pair.notes)
    console.say("Read {} rows x {} cols x {} bands".format(*pair.shape))
    for note in notes:
        console.say(note)
    return Inputs(pair, labels, *about, notes)
