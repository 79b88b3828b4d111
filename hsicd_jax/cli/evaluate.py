"""`hsicd evaluate`: scores any change map against labels."""

import json
import re
from dataclasses import dataclass, fields
from typing import Annotated

from tyro.conf import FlagCreatePairsOff, Positional, arg

from hsicd_jax import console
from hsicd_jax.cli.parsing import parse
from hsicd_jax.errors import InputError
from hsicd_jax.io.options import LabelOptions


@dataclass(frozen=True)
class Arguments:
    """Scores a change map against labels, leaving out unlabelled pixels and those without data."""

    map: Annotated[Positional[str], arg(metavar="MAP")]
    """The change map, such as a run's change.tif. file.mat:NAME names a variable."""
    labels: Annotated[Positional[str], arg(metavar="LABELS")]
    """The reference: a map, polygons or points."""
    changed_value: Annotated[int | str | None, arg(metavar="N")] = None
    """The labels' value for changed pixels."""
    unchanged_value: Annotated[int | str | None, arg(metavar="N")] = None
    """The labels' value for unchanged pixels."""
    unchanged_labels: Annotated[str | None, arg(metavar="FILE")] = None
    """A mask of the unchanged pixels, when LABELS is a mask of the changed ones."""
    label_field: Annotated[str | None, arg(metavar="NAME")] = None
    """The field of polygons or points that holds their class; none if they all mark change."""
    rest_unchanged: FlagCreatePairsOff[bool] = False
    """Count every pixel that the labels leave out as unchanged."""
    map_changed_value: Annotated[int | None, arg(metavar="N")] = None
    """The map's value for changed pixels, if it is not coded 0 and 1."""
    map_unchanged_value: Annotated[int | None, arg(metavar="N")] = None
    """The map's value for unchanged pixels."""
    score: Annotated[str | None, arg(metavar="FILE")] = None
    """Scores that rise with change, such as a run's score.tif, for the AUC."""
    json: FlagCreatePairsOff[bool] = False
    """Print the metrics as JSON."""


def main(argv: list[str]) -> None:
    arguments = parse(Arguments, argv, prog="hsicd evaluate")

    from hsicd_jax.evaluation.metrics import METRICS, evaluate
    from hsicd_jax.io.geometry.grids import Frame
    from hsicd_jax.io.labels.codes import open_change_map
    from hsicd_jax.io.labels.reference import open_reference
    from hsicd_jax.io.plane import read_plane
    from hsicd_jax.report.tables import terminal_table
    from hsicd_jax.scene import NO_DATA

    try:
        cube = open_change_map(
            arguments.map, arguments.map_changed_value, arguments.map_unchanged_value
        )
    except InputError as error:
        # The reader's advice names the labels' flags, which would not mend the map.
        raise InputError(re.sub(r"--(?=(un)?changed-value)", "--map-", str(error))) from None
    change = cube.load()[..., 0]
    score = None if arguments.score is None else read_plane(arguments.score)
    if score is not None and score.shape != change.shape:
        raise InputError(
            f"{arguments.score} is {score.shape[0]}x{score.shape[1]} pixels but {arguments.map} is "
            f"{change.shape[0]}x{change.shape[1]}; give files on the same grid"
        )
    options = LabelOptions(**{f.name: getattr(arguments, f.name) for f in fields(LabelOptions)})
    reference = open_reference(options)
    assert reference is not None
    labels = reference.on(Frame(arguments.map, cube.shape, cube.grid), change != NO_DATA)

    metrics = evaluate(change, labels.values, score)
    if not metrics["pixels"]:
        raise InputError(
            f"{arguments.map} has no data at any pixel that {arguments.labels} labels; "
            "check that both show the same place"
        )
    for note in (*cube.notes, *labels.notes):
        console.say(note)
    if arguments.json:
        print(json.dumps(metrics, indent=2))
    else:
        row = [metrics[key] for key in (*METRICS, "pixels")]
        print(terminal_table([*METRICS.values(), "Pixels"], [row]))
