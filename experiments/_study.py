"""A paper's table: one resumable run for each row, printed beside the published figures."""

import dataclasses
import re
from typing import Any

from experiments import _published
from experiments._rows import Settings, Study
from hsicd_jax import console
from hsicd_jax.cli.running import RunFlags
from hsicd_jax.io.writing.atomic import write_json, write_text
from hsicd_jax.methods.config import Config
from hsicd_jax.methods.table import config_class
from hsicd_jax.report.tables import csv_table, terminal_table
from hsicd_jax.run import seeds
from hsicd_jax.run.folder.choice import claim
from hsicd_jax.run.folder.owner import Folder
from hsicd_jax.run.folder.sources import sources_of
from hsicd_jax.run.inputs import Inputs
from hsicd_jax.run.job import Job
from hsicd_jax.run.options import RunOptions
from hsicd_jax.run.stopwatch import Stopwatch
from hsicd_jax.training import cluster

FORMAT_VERSION = 1
OUTPUTS = ("study.csv", "study.json")


def run_study(
    name: str, study: Study, config: Config, inputs: Inputs, flags: RunFlags, cube: str | None
) -> None:
    preset, output = flags.run.preset, flags.output
    about = {"method": config.name, "study": name, "preset": preset}
    sources = sources_of(cube, flags.reading, flags.label)
    jobs = {
        row: _job(settings, config, inputs, flags.run.within(_slug(row)))
        for row, settings in study.items()
    }

    def require_room(folder: Folder, overwrite: bool) -> None:
        for row, job in jobs.items():
            seeds.require_room(job, output, folder / _slug(row), overwrite)
        same = about.items() <= folder.record("study.json").items()
        folder.require_room(OUTPUTS, overwrite=overwrite or same)

    with claim(
        output.out,
        require_room,
        name=f"{config.name}-{inputs.dataset}-{preset}-{name}",
        fingerprint=inputs.pair.fingerprint,
        sources=sources,
        overwrite=output.overwrite,
    ) as folder:
        ours = {}
        for row, job in jobs.items():
            console.say(f"Row: {row}")
            below = dataclasses.replace(output, out=str(folder.path / _slug(row)))
            ours[row] = seeds.run_seeds(job, below, sources, Stopwatch())[1]
        if not cluster.is_first():
            return

        table = published_table(config.name, name, inputs)
        summaries = {row: seeds.summary(records) for row, records in ours.items()}
        rows = study_rows(summaries, table, config.anomaly)
        header, cells = list(rows[0]), [list(row.values()) for row in rows]
        record = {
            "format_version": FORMAT_VERSION,
            **about,
            "inputs": inputs.record(),
            "rows": rows,
        }
        with folder.replacing(OUTPUTS) as staging:
            write_text(staging / "study.csv", csv_table(header, cells))
            write_json(staging / "study.json", record)

    scene = f"{inputs.dataset}{' (simulated)' * inputs.simulated}"
    print(f"{config.name}, study {name}, preset {preset}, {flags.output.seeds} seed(s), on {scene}")
    print(terminal_table(header, cells))
    if table is None:
        print("No published figures: the paper has no such table for this scene.")
        return
    print(f"Published figures are quoted from Table {table.number}, not measured here.")
    if preset != "paper":
        print("The fast preset is a different recipe from the paper's.")
    for slip in _published.papers()[config.name]["slips"]:
        print(f"Note: {slip}")


def published_table(paper: str, study: str, inputs: Inputs) -> _published.Table | None:
    """Only for the paper's own scene: files that merely have its name and shape do not count."""
    if inputs.simulated or inputs.verified is False:
        return None
    tables = _published.tables(paper, study)
    return next((table for table in tables if table.dataset == inputs.dataset), None)


def study_rows(
    ours: dict[str, dict[str, Any]], table: _published.Table | None, anomaly: bool
) -> list[dict[str, Any]]:
    """Our rows, then the published ones that we cannot run."""
    metrics = ["auc"] if anomaly else ["kappa", "oa", "f1"]
    published = table.rows if table else {}
    rows = []
    for name in {**ours, **published}:
        record = ours.get(name, {})
        row: dict[str, Any] = {"row": name, "source": "ours" if record else "quoted"}
        row |= {metric: (record.get("metrics") or {}).get(metric) for metric in metrics}
        row[f"{metrics[0]}_std"] = (record.get("spread") or {}).get(metrics[0])
        if table:
            row |= {f"published_{m}": published.get(name, {}).get(m) for m in metrics}
        rows.append(row)
    return rows


def _job(settings: Settings, config: Config, inputs: Inputs, options: RunOptions) -> Job:
    fields = dict(settings)
    method = fields.pop("method", config.name)
    fraction = fields.pop("train_fraction", options.train_fraction)
    options = dataclasses.replace(options, train_fraction=fraction)
    if method == config.name:
        return Job(dataclasses.replace(config, **fields), inputs, options)
    return Job(config_class(method).preset(options.preset, **fields), inputs, options)


def _slug(row: str) -> str:
    return re.sub(r"[^\w.]+", "-", row).lower()
