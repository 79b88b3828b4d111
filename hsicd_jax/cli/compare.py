"""`hsicd compare`."""

from dataclasses import dataclass, field

import tyro

from hsicd_jax import console
from hsicd_jax.cli.parsing import parse
from hsicd_jax.cli.sources import DatasetOptions
from hsicd_jax.errors import InputError
from hsicd_jax.io.options import LabelOptions, ReadOptions
from hsicd_jax.methods.table import METHODS, config_class
from hsicd_jax.run.options import OutputOptions, RunOptions


@dataclass(frozen=True, kw_only=True)
class Compare:
    """Runs many methods on one pair, and writes a table and a page of maps."""

    dates: tyro.conf.Positional[tuple[str, ...]] = ()
    """The two dates, unless --dataset names them."""
    methods: tuple[str, ...] = ()
    """By default all that map binary change and can run with the labels given."""
    seeds: int = 1
    """Run this many seeds, from --seed up, and report their mean."""
    out: str | None = None
    """The folder to write; by default a new one under runs/."""
    overwrite: bool = False
    """Replace the comparison that it holds."""
    json: bool = False
    """Print JSON and not a table."""
    scene: DatasetOptions = field(default_factory=DatasetOptions)
    run: RunOptions = field(default_factory=RunOptions)
    label: LabelOptions = field(default_factory=LabelOptions)
    reading: ReadOptions = field(default_factory=ReadOptions)


def main(argv: list[str]) -> None:
    flags = parse(Compare, argv, prog="hsicd compare")
    if len(flags.dates) != (0 if flags.scene.dataset else 2):
        raise InputError("give two dates, or --dataset NAME and no dates")
    output = OutputOptions(out=flags.out, overwrite=flags.overwrite, seeds=flags.seeds)
    named = [config_class(name).name for word in flags.methods for name in word.split(",") if name]

    from hsicd_jax.io.writing.atomic import to_json
    from hsicd_jax.report.tables import terminal_table
    from hsicd_jax.run.compare import compare
    from hsicd_jax.run.folder.sources import sources_of
    from hsicd_jax.run.inputs import open_files

    if flags.scene.dataset:
        inputs = flags.scene.open(flags.reading, flags.label)
    else:
        inputs = open_files(flags.dates[0], flags.dates[1], flags.reading, flags.label)
    methods = list(dict.fromkeys(named)) or _usable(labelled=inputs.labels is not None)
    sources = sources_of(*flags.dates, flags.reading, flags.label)
    folder, rows = compare(methods, inputs, flags.run, output, sources)
    if flags.json:
        print(to_json({"simulated": inputs.simulated, "methods": rows}))
    else:
        shown = [name for name in rows[0] if any(row[name] is not None for row in rows)]
        print(f"{inputs.dataset or ' and '.join(flags.dates)}{' (simulated)' * inputs.simulated}")
        print(terminal_table(shown, [[row[name] for name in shown] for row in rows]))
    console.say(f"See {folder / 'comparison.html'}")
    if all(row["error"] for row in rows):
        raise InputError(f"every method failed; the first said: {rows[0]['error']}")


def _usable(*, labelled: bool) -> list[str]:
    configs = [kind.preset() for kind in METHODS.values()]
    return [c.name for c in configs if not c.anomaly and (labelled or c.labels != "required")]
