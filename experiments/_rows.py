"""The rows of a paper's table, as settings."""

from collections.abc import Mapping
from typing import Any

Settings = Mapping[str, Any]
Study = Mapping[str, Settings]
"""Row name -> the config fields, `train_fraction` or `method` in which the row differs."""


def sweep(name: str, *values: Any) -> Study:
    """A row for each value of one setting."""
    return {str(value): {name: value} for value in values}


def comparison(*methods: str) -> Study:
    """A row for each of a paper's comparison methods that this library has."""
    return {method: {"method": method} for method in methods}
