"""What `python -m experiments.<paper>` does, given the paper's settings and studies."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import tyro

from experiments._rows import Settings, Study
from hsicd_jax.cli.main import guarded
from hsicd_jax.cli.parsing import parse_with_config, peek
from hsicd_jax.cli.running import RunFlags, run_and_print
from hsicd_jax.cli.sources import DatasetOptions
from hsicd_jax.errors import InputError
from hsicd_jax.methods.table import config_class

if TYPE_CHECKING:
    from hsicd_jax.run.inputs import Inputs


@dataclass(frozen=True, kw_only=True)
class Flags(RunFlags):
    """Runs a paper's method, or one of its studies, on a benchmark scene."""

    scene: DatasetOptions = field(default_factory=DatasetOptions)
    cube: str | None = None
    """Instead of --dataset: simulate a second date with anomalies from this single cube."""


@dataclass(frozen=True, kw_only=True)
class Experiment:
    method: str
    paper_settings: Mapping[str, Settings] = field(default_factory=dict)
    """By dataset, for the `paper` preset. `fast` has one setting for every scene."""
    train_fractions: Mapping[str, float] = field(default_factory=dict)
    """By dataset, where the paper's protocol differs from the method's usual share."""
    anomaly_settings: Settings = field(default_factory=dict)
    """For the scenes whose changes are rare."""
    studies: Mapping[str, Study] = field(default_factory=dict)

    def main(self, argv: list[str] | None = None) -> int:
        return guarded(self._run, argv)

    def _run(self, argv: list[str]) -> None:
        preset, dataset = peek(argv, "--preset", "fast"), peek(argv, "--dataset", "")
        rare = dataset.startswith("viareggio") or peek(argv, "--cube", "")
        settings = {
            **(self.anomaly_settings if rare else {}),
            **(self.paper_settings.get(dataset, {}) if preset == "paper" else {}),
        }
        flags, config = parse_with_config(
            self._flags(),
            config_class(self.method).preset(preset, **settings),
            argv,
            prog=f"python -m experiments.{self.method}",
        )
        if flags.run.train_fraction is None:
            run = dataclasses.replace(flags.run, train_fraction=self.train_fractions.get(dataset))
            flags = dataclasses.replace(flags, run=run)
        if flags.study is None:
            return run_and_print(flags, config, lambda: _open(flags), flags.cube)
        if flags.study not in self.studies:
            raise InputError(
                f"unknown study {flags.study!r}; choose one of {', '.join(self.studies)}"
            )

        flags.cluster.join()
        from experiments._study import run_study

        run_study(flags.study, self.studies[flags.study], config, _open(flags), flags, flags.cube)

    def _flags(self) -> Any:
        help = f"Run a table or sweep of the paper: {', '.join(self.studies)}."
        study = ("study", Annotated[str | None, tyro.conf.arg(help=help)], None)
        namespace = {"__doc__": Flags.__doc__}
        return dataclasses.make_dataclass(
            "Flags", [study], bases=(Flags,), namespace=namespace, frozen=True, kw_only=True
        )


def _open(flags: Flags) -> Inputs:
    if flags.cube is None:
        return flags.scene.open(flags.reading, flags.label)
    if flags.scene.dataset:
        raise InputError("give --cube or --dataset, not both")

    from hsicd_jax.datasets.anomalies import simulate_anomalies
    from hsicd_jax.datasets.dataset import Dataset
    from hsicd_jax.io.options import ReadOptions
    from hsicd_jax.io.pairing.pair import open_pair
    from hsicd_jax.io.sources import open_cube
    from hsicd_jax.run.inputs import open_dataset

    single = open_pair(flags.cube, flags.cube, flags.reading)
    rows, cols, _ = single.shape
    scene = simulate_anomalies(single.read(slice(0, rows), slice(0, cols))[0])
    t1, t2 = open_cube(scene.t1, name=flags.cube), open_cube(scene.t2, name="its simulated copy")
    dataset = Dataset(f"{Path(flags.cube).stem}-anomalies", t1, t2, scene.labels, simulated=True)
    return open_dataset(dataset, ReadOptions(mask=~single.valid), flags.label)  # type: ignore[arg-type]
