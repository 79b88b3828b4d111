"""The pixels that HyperNet trains on: those that a classical detector finds unchanged."""

import numpy as np

from hsicd_jax.evaluation.thresholds import two_means


def likely_unchanged(scores: np.ndarray, pool: np.ndarray, count: int, seed: int) -> np.ndarray:
    """A random `count` of the pool's lower cluster.

    The very lowest scores would all come from water and other plain ground.
    """
    lower = pool[scores <= two_means(scores)]
    return np.random.default_rng(seed).choice(lower, min(count, len(lower)), replace=False)


def by_row(pixels: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Each row's columns, padded to one length, and which of them are real.

    In this form the selection is shared out by rows like the scene, and no device needs another's.
    """
    chosen = np.zeros(shape, bool)
    chosen.flat[pixels] = True
    # Rounded up, so that other seeds give the same shape and need no new compilation.
    longest = min(-(-chosen.sum(1).max() // 32) * 32, shape[1])
    columns = np.argsort(~chosen, axis=1, kind="stable")[:, :longest]
    return columns.astype(np.int32), np.take_along_axis(chosen, columns, 1)
