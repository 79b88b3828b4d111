"""First weights under which distances between features are those between spectra.

HyperNet's loss only pulls unchanged pixels together, and never says what to keep apart. A narrow
encoder that starts at random has lost that for good; from here, a short run refines CVA.
"""

from typing import Any

import numpy as np


def isometric(encoder: dict[str, Any]) -> dict[str, Any]:
    def start(path: tuple[Any, ...], value: np.ndarray) -> np.ndarray:
        if path[-2] == "excite" or path[-3:-1] == ("spatial", "conv"):
            return np.zeros_like(value)  # Every gate is half open.
        if path[-3:] in (("body", "norm", "bias"), ("shortcut", "norm", "bias")):
            return np.full_like(value, 2)  # Most of the signal is on the ReLU's linear side.
        if path[-2:] != ("conv", "kernel"):
            return value
        *window, inputs, outputs = value.shape
        kernel = np.zeros_like(value)
        reads_bands = path[0] in ("spatial0", "spectral0", "plain0")
        centre = spread(inputs, outputs) if reads_bands else np.eye(inputs, outputs)
        kernel[tuple(size // 2 for size in window)] = centre
        return kernel

    def walk(path: tuple[str, ...], node: Any) -> Any:
        if not isinstance(node, dict):
            return start(path, node)
        return {name: walk((*path, name), child) for name, child in node.items()}

    return walk((), encoder)


def spread(inputs: int, outputs: int) -> np.ndarray:
    """Orthogonal rows of +-1: each output gets equal variance, so batch norm scales all alike."""
    rows, cols = np.ogrid[:inputs, :outputs]
    return (-1.0) ** np.bitwise_count(rows & cols) / np.sqrt(inputs)  # Sylvester's Hadamard matrix.
