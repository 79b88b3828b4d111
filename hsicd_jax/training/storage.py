"""Trees of host arrays in Orbax's format, written and read by one process."""

import functools
import logging
import os
import tempfile
import threading
from pathlib import Path
from typing import Any

import jax
import numpy as np
from etils import epath
from etils.epath import backend

COMMITTED = "commit_success.txt"
"""A bucket cannot rename a folder, so Orbax marks a complete one with this file."""

_in_use = threading.Lock()  # Runs on several devices share the checkpointer.


@functools.cache
def _checkpointer() -> Any:
    import orbax.checkpoint as ocp  # A second to import, so not before it is needed.

    from hsicd_jax.training.any_host import AnyHostHandler

    logging.getLogger("absl").setLevel(logging.ERROR)
    # Every host holds all the parameters, so none has to wait at a barrier for the others.
    me = jax.process_index()
    alone = ocp.options.MultiprocessingOptions(me, {me}, barrier_sync_key_prefix=f"host{me}")
    registry = ocp.type_handlers.create_type_handler_registry(
        (np.ndarray, AnyHostHandler() if me else ocp.type_handlers.NumpyHandler())
    )
    handler = ocp.PyTreeCheckpointHandler(
        multiprocessing_options=alone, type_handler_registry=registry
    )
    return ocp.Checkpointer(handler, multiprocessing_options=alone)


def save_tree(folder: epath.PathLike, tree: dict[str, Any]) -> None:
    """A local folder gets its name only when it is complete, and a bucket's gets `COMMITTED`."""
    if not in_bucket(folder):
        with _in_use:
            _checkpointer().save(epath.Path(folder), jax.tree.map(np.asarray, tree))
        if (marker := Path(folder, COMMITTED)).exists():
            marker.write_text("")  # Orbax writes the folder's path there, and models are shared.
        return
    # Orbax would reach the bucket through two more clients, each with its own credentials.
    with tempfile.TemporaryDirectory(prefix="hsicd-") as scratch:
        save_tree(local := Path(scratch, "tree"), tree)
        (local / COMMITTED).unlink(missing_ok=True)
        _copy(epath.Path(local), epath.Path(folder))
    (epath.Path(folder) / COMMITTED).write_text("")


def load_tree(folder: epath.PathLike) -> dict[str, Any]:
    if not in_bucket(folder):
        with _in_use:
            return _checkpointer().restore(epath.Path(folder))
    with tempfile.TemporaryDirectory(prefix="hsicd-") as scratch:
        _copy(epath.Path(folder), local := epath.Path(scratch, "tree"))
        return load_tree(local)


def in_bucket(path: epath.PathLike) -> bool:
    return "://" in os.fspath(path)


def forget_listings(path: epath.Path) -> None:
    """gcsfs remembers what a folder held for ever, though another host may have changed it."""
    if in_bucket(path):
        backend.fsspec_backend.fs(path).invalidate_cache()


def _copy(source: epath.Path, target: epath.Path) -> None:
    if not in_bucket(target):
        target.mkdir()
    for entry in source.iterdir():
        if entry.is_dir():
            _copy(entry, target / entry.name)
        elif entry.exists():  # A bucket may list the marker of a folder as if it were inside.
            (target / entry.name).write_bytes(entry.read_bytes())
