"""Runs that own a folder: they resume in it, and never replace another run unasked."""

import contextlib
import itertools
import json
from pathlib import Path
from typing import Any

import jax

from hsicd_jax import console
from hsicd_jax.errors import InputError
from hsicd_jax.evaluation.metrics import summarise
from hsicd_jax.io.atomic import require_writable, write_json
from hsicd_jax.run import pipeline
from hsicd_jax.run.job import Job
from hsicd_jax.run.options import OutputOptions
from hsicd_jax.run.result import require_no_outputs
from hsicd_jax.run.stopwatch import Stopwatch
from hsicd_jax.training import cluster
from hsicd_jax.training.checkpoints import Checkpoints

Record = dict[str, Any]


def run_seeds(job: Job, output: OutputOptions, watch: Stopwatch) -> tuple[Path, list[Record]]:
    """Runs each seed that is not finished yet. With several, each gets a subfolder.

    Only the first host writes, and only it gets the records.
    """
    jobs = [job.with_seed(job.options.seed + i) for i in range(output.seeds)]
    parts = [f"seed-{job.options.seed}" if len(jobs) > 1 else "" for job in jobs]
    root = Path(output.out) if output.out else _default_folder(jobs, parts, output.overwrite)
    with cluster.failing_together():
        if cluster.is_first():
            require_writable(root)
            if not output.overwrite:
                _require_room(jobs, root, parts)

    records = []
    with jax.profiler.trace(root / "profile") if output.profile else contextlib.nullcontext():
        for job, part in zip(jobs, parts, strict=True):
            records.append(_run(job, root, part, watch, output.overwrite))
            watch = Stopwatch()
    if len(jobs) > 1 and cluster.is_first():
        write_json(root / "summary.json", summary(records))
    return root, records


def summary(records: list[Record]) -> Record:
    """summary.json, for several seeds: `metrics` are the means, `spread` their deviations."""
    first = records[0]
    shared = ("format_version", "method", "preset", "config", "inputs", "versions", "devices")
    record = {name: first[name] for name in shared} | {"seeds": [r["seed"] for r in records]}
    record["seconds"] = {k: sum(r["seconds"][k] for r in records) for k in first["seconds"]}
    for name, spread in ("metrics", "spread"), ("metrics_all_pixels", "spread_all_pixels"):
        figures = first[name] and summarise([r[name] for r in records])
        record[name] = figures and {metric: value["mean"] for metric, value in figures.items()}
        record[spread] = figures and {metric: value["std"] for metric, value in figures.items()}
    return record


def _run(job: Job, root: Path, part: str, watch: Stopwatch, overwrite: bool) -> Record:
    folder, checkpoints = root / part, _checkpoints(job, root, part)
    if overwrite:
        checkpoints.clear()
    record = _finished(job, root, part) if cluster.is_first() and not overwrite else None
    if any(cluster.highest(record is not None)):
        console.say(f"{folder} holds this run, finished; pass --overwrite to run it again")
        return record or {}
    with checkpoints.saving_if_interrupted():
        result = pipeline.detect(job, watch, checkpoints)
    with cluster.failing_together():
        if cluster.is_first():
            result.save(folder, overwrite=True)
            checkpoints.clear()
    return result.record


def _require_room(jobs: list[Job], root: Path, parts: list[str]) -> None:
    if len(jobs) > 1:
        require_no_outputs(root)
    for job, part in zip(jobs, parts, strict=True):
        _finished(job, root, part)


def _finished(job: Job, root: Path, part: str) -> Record | None:
    """The job's own record if it is there, None if the folder is free for it, or else an error."""
    folder, checkpoints = root / part, _checkpoints(job, root, part)
    owner = checkpoints.owner()
    if owner is not None:
        job.require_same(owner, checkpoints.folder)
        return None
    record = _read_record(folder)
    if record is None:
        require_no_outputs(folder)
    else:
        job.require_same(record["identity"], folder)
    return record


def _read_record(folder: Path) -> Record | None:
    try:
        record = json.loads((folder / "result.json").read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
    ours = isinstance(record, dict) and isinstance(record.get("identity"), dict)
    return record if ours and (folder / "change.tif").exists() else None


def _checkpoints(job: Job, root: Path, part: str) -> Checkpoints:
    base = job.options.checkpoint_dir or str(root / "checkpoints")
    folder = f"{base.rstrip('/')}/{part}" if part else base
    return Checkpoints(folder, job.identity(), job.options.checkpoint_seconds)


def _default_folder(jobs: list[Job], parts: list[str], overwrite: bool) -> Path:
    """runs/METHOD-SCENE, or the first numbered one after it that holds no other run."""
    inputs = jobs[0].inputs
    scene = inputs.dataset or Path(inputs.pair.names[0]).stem
    name = f"{jobs[0].config.name}-{''.join(c if c.isalnum() else '-' for c in scene[:40])}"

    def folder(number: float) -> Path:
        return Path("runs", name if number == 1 else f"{name}-{number:.0f}")

    def free(root: Path) -> bool:
        try:
            _require_room(jobs, root, parts)
        except InputError:
            return not root.exists()
        return True

    choosing = cluster.is_first() and not overwrite
    number = next(n for n in itertools.count(1) if free(folder(n))) if choosing else 1
    return folder(*cluster.highest(number))
