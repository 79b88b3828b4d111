"""Whole `fast` runs, cold and warm, beside every runtime that the papers report."""

import json
import tempfile
from pathlib import Path

import numpy as np

from hsicd_jax import console
from hsicd_jax.benchmarks import harness
from hsicd_jax.benchmarks.harness import Row
from hsicd_jax.benchmarks.process import detect_command, measure, write_simulated
from hsicd_jax.benchmarks.workload import FARMLAND, workload
from hsicd_jax.datasets.catalogue import benchmark
from hsicd_jax.datasets.originals import locate
from hsicd_jax.methods.table import METHODS
from hsicd_jax.studies.published import papers
from hsicd_jax.studies.published import tables as published_tables

_HYMAP = (280, 800, 126)  # HyperNet's simulated scene, which is in no catalogue.
_ANOMALY_SCENES = ("viareggio-ex1", "viareggio-ex2", "hymap")
_NOTES = (
    "Ours is the fast preset, from the start of Python to the last file: for a network that is a",
    "variant of ours, on other hardware, and not the same work.",
)


def reported() -> list[Row]:
    return [
        {
            "method": method,
            "scene": table.dataset,
            "reported s": figures.get("seconds")
            or figures["train_seconds"] + figures["test_seconds"],
            "by": f"{paper} Table {table.number}",
            "on": about["hardware"],
        }
        for paper, about in papers().items()
        for table in published_tables(paper, "runtime")
        for method, figures in table.rows.items()
    ]


def scene_files(scene: str, data_dir: str | None, folder: Path) -> tuple[list[str], str]:
    """The real scene if it is on this machine, or else a simulated one of its shape."""
    dataset = None if scene == "hymap" else locate(scene, data_dir)
    if dataset is None:
        shape = _HYMAP if scene == "hymap" else benchmark(scene).shape
        return write_simulated(folder, shape), "simulated"
    np.save(folder / "labels.npy", dataset.labels)
    kind = "unverified copy" if dataset.verified is False else "real"
    return [dataset.t1.name, dataset.t2.name, str(folder / "labels.npy")], kind


def time_scene(scene: str, methods: list[str], data_dir: str | None) -> list[Row]:
    rows = []
    with tempfile.TemporaryDirectory() as name:
        files, kind = scene_files(scene, data_dir, Path(name))
        for method in methods:
            console.say(f"Timing {method} on {scene}")
            options = ["--task", "anomaly"] * (method == "hypernet" and scene in _ANOMALY_SCENES)
            options += ["--train-fraction", "0.01"] * (scene in ("bay", "barbara"))
            command = detect_command(method, files, *options)
            cold, warm = (measure(command, Path(name, method)) for _ in range(2))
            times = {"cold s": cold.seconds, "warm s": warm.seconds, "peak GB": cold.peak_gigabytes}
            rows.append({"method": method, "scene": scene, "data": kind, **times})
    return rows


def projections(throughput: Path) -> list[Row]:
    """The `paper` schedules at Farmland's size, from speeds that were measured on a few steps."""
    tables, rows = json.loads(throughput.read_text())["tables"], []
    for step, scoring in zip(tables["Training"], tables["Prediction"], strict=True):
        if step["preset"] == "paper":
            work = workload(step["method"], "paper")
            *first, last = work.recipe.stages(work.batches)
            # A pre-training step carries two views of each sample.
            steps = last.steps + 2 * sum(stage.steps for stage in first)
            seconds = steps * getattr(work.recipe.config, "batch_size", 1) / step["samples/s"]
            seconds += FARMLAND[0] * FARMLAND[1] / scoring["pixels/s"]
            rows.append({"method": step["method"], "projected s": seconds})
    return rows


def main(argv: list[str] | None = None) -> None:
    published = reported()
    scenes = list(dict.fromkeys(row["scene"] for row in published))
    parser = harness.parser(__doc__, list(METHODS))
    parser.add_argument("--scenes", nargs="*", default=scenes, choices=scenes)
    parser.add_argument("--data-dir", help="where the real scenes are, if anywhere")
    parser.add_argument("--throughput", type=Path, help="its JSON, to project the paper schedules")
    flags = parser.parse_args(argv)

    ours = []
    for scene in flags.scenes:
        # Every method runs at Farmland's size; elsewhere, those that a paper timed there.
        timed = {row["method"] for row in published if row["scene"] == scene}
        methods = [method for method in flags.methods if scene == "farmland" or method in timed]
        ours += time_scene(scene, methods, flags.data_dir) if methods else []
    rows = []
    for run in ours:
        same = [
            row
            for row in published
            if (row["method"], row["scene"]) == (run["method"], run["scene"])
        ]
        rows += [run | row for row in same] or [run]
        published = [row for row in published if row not in same]
    tables = {"Whole runs": rows, "Quoted, not run here": published}
    if flags.throughput:
        tables["Paper schedules: projections, not runs"] = projections(flags.throughput)
    harness.publish(tables, flags.json, _NOTES)


if __name__ == "__main__":
    main()
