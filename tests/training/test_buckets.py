"""Checkpoints at gs://, in a file system in memory that behaves as gcsfs does."""

import io
import sys
from importlib import machinery
from unittest import mock

import numpy as np
import pytest
from etils.epath import backend
from fsspec import AbstractFileSystem

from hsicd_jax.errors import InputError
from hsicd_jax.training.checkpoints import Checkpoints
from hsicd_jax.training.step import TrainState
from hsicd_jax.training.storage import COMMITTED

RUN = "gs://bucket/run"


class Bucket(AbstractFileSystem):
    """Objects by name. It has no folders and no renaming, and it remembers every listing."""

    protocol, cachable = "gs", False

    def __init__(self, objects):
        super().__init__()
        self.objects, self.refuses = objects, lambda path: False

    def ls(self, path, detail=True, **_):
        path = self._strip_protocol(path)
        if path not in self.dircache:
            below = [n.removeprefix(f"{path}/") for n in self.objects if n.startswith(f"{path}/")]
            self.dircache[path] = {f"{path}/{n.split('/')[0]}": "/" in n for n in below}
        if not (found := self.dircache[path]):
            raise FileNotFoundError(path)
        kinds = {name: "directory" if folder else "file" for name, folder in found.items()}
        return [{"name": n, "type": k, "size": 0} for n, k in kinds.items()] if detail else [*found]

    def invalidate_cache(self, path=None):
        self.dircache.clear()

    def _rm(self, path):
        self.objects.pop(self._strip_protocol(path), None)
        self.invalidate_cache()

    def _open(self, path, mode="rb", **_):
        if mode == "rb":
            if path not in self.objects:
                raise FileNotFoundError(path)
            return io.BytesIO(self.objects[path])
        if self.refuses(path):
            raise Exception("Service unavailable, 503")  # As gcsfs's, it is no OSError.
        bucket = self

        class Upload(io.BytesIO):
            def close(self):
                bucket.objects[path] = self.getvalue()
                bucket.invalidate_cache()
                super().close()

        return Upload()


@pytest.fixture
def bucket(monkeypatch):
    bucket = Bucket({"bucket/mine.txt": b"mine"})
    monkeypatch.setenv("EPATH_USE_TF", "false")
    monkeypatch.setitem(sys.modules, "gcsfs", mock.Mock(__spec__=machinery.ModuleSpec("", None)))
    monkeypatch.setattr(backend.fsspec_backend, "_get_filesystem", lambda name: bucket)
    return bucket


def save(checkpoints, step):
    weights = {"params": {"w": np.arange(6, dtype=np.float32) * step}}
    state = TrainState(np.int32(step), np.zeros(2, np.uint32), weights, (), np.ones(3, np.float32))
    checkpoints.save(0, state, {})
    checkpoints.wait()


def weights():
    return Checkpoints(RUN, {"seed": 0}).latest().state["variables:params:w"].tolist()


def test_the_newest_state_comes_back_and_only_ours_is_removed(bucket):
    checkpoints = Checkpoints(RUN, {"seed": 0})
    assert checkpoints.latest() is None
    save(checkpoints, 1)
    save(checkpoints, 2)
    assert weights() == [0, 2, 4, 6, 8, 10] and checkpoints.owner() == {"seed": 0}
    assert {n.split("/")[2] for n in bucket.objects if "run" in n} == {"run.json", "stage-0-step-2"}
    assert checkpoints.clear() and bucket.objects == {"bucket/mine.txt": b"mine"}


@pytest.mark.parametrize("place", ["the third file", "the marker"])
def test_an_upload_that_breaks_off_leaves_the_last_state(bucket, place):
    checkpoints = Checkpoints(RUN, {"seed": 0})
    save(checkpoints, 1)
    # How many files a state takes differs from one save to the next.
    bucket.refuses = {
        "the third file": lambda path: sum("step-2" in name for name in bucket.objects) == 2,
        "the marker": lambda path: path.endswith(COMMITTED),
    }[place]
    with pytest.raises(InputError, match=r"cannot write a checkpoint \(Service unavailable"):
        save(checkpoints, 2)
    assert any("step-2" in name for name in bucket.objects) and weights() == [0, 1, 2, 3, 4, 5]
    bucket.refuses = lambda path: False
    save(checkpoints, 2)
    assert weights() == [0, 2, 4, 6, 8, 10]


def test_a_host_sees_that_another_has_started_again(bucket):
    checkpoints = Checkpoints(RUN, {"seed": 0})
    save(checkpoints, 1)
    assert checkpoints.latest()
    for name in [name for name in bucket.objects if "stage" in name]:
        del bucket.objects[name]
    assert checkpoints.latest() is None


def test_a_bucket_that_refuses_is_named_at_the_start(bucket, monkeypatch):
    monkeypatch.setattr(bucket, "glob", mock.Mock(side_effect=Exception("Invalid Credentials")))
    bucket.objects["bucket/run/notes.txt"] = b""
    with pytest.raises(InputError, match=r"gs://bucket/run: cannot be read \(Invalid Credentials"):
        Checkpoints(RUN, {})
