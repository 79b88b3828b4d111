"""Adds an archive of what this release stores, made from a small simulated scene."""

import shutil
import tempfile
from pathlib import Path

import numpy as np

import hsicd_jax
from hsicd_jax.benchmarks.workload import simulated
from hsicd_jax.methods.comparators.config import COMPARATORS
from hsicd_jax.methods.table import METHODS
from tests.tiny import NETWORKS, SHAPE, finish, flags, start

archive = Path(__file__).parent / f"release-{hsicd_jax.__version__}.tar.xz"
if archive.exists():
    raise SystemExit(f"{archive} is released, and must stay as it is")

with tempfile.TemporaryDirectory() as name:
    folder, (t1, t2, labels, _) = Path(name), simulated(SHAPE)
    np.savez(folder / "pair.npz", t1=t1, t2=t2, labels=labels)
    # The comparators' weights would add 0.9 MB to the repository.
    for method in sorted(METHODS.keys() - {config.name for config in COMPARATORS}):
        run = hsicd_jax.detect(t1, t2, method, labels, **NETWORKS.get(method, {}))
        (run.save(folder / "runs" / method) / "report.html").unlink()
    command = ["detect", "pair.npz:t1", "pair.npz:t2", "--labels", "pair.npz:labels"]
    command += ["--method", "ssa_siamnet", *flags("ssa_siamnet"), "--checkpoint-seconds", "0"]
    (folder / "command.txt").write_text(" ".join(command))
    killed = ["tests.training.interrupted", "kill", 0, 10, *command, "--out", "unfinished"]
    finish(start("-m", *killed, cwd=folder), -9)
    shutil.make_archive(str(archive).removesuffix(".tar.xz"), "xztar", folder)
