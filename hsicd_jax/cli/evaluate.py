"""`hsicd evaluate`: scores any change map against labels."""

import json
import re
from dataclasses import dataclass
from typing import Annotated

from tyro.conf import FlagCreatePairsOff, Positional, arg

from hsicd_jax.cli.parsing import parse
from hsicd_jax.errors import InputError


@dataclass(frozen=True)
class Arguments:
    """Scores a change map against labels, leaving out unlabelled pixels and those without data."""

    map: Annotated[Positional[str], arg(metavar="MAP")]
    """The change map, such as a run's change.tif. file.mat:NAME names a variable."""
    labels: Annotated[Positional[str], arg(metavar="LABELS")]
    """The reference, on the same grid."""
    changed_value: Annotated[int | None, arg(metavar="N")] = None
    """The labels' value for changed pixels."""
    unchanged_value: Annotated[int | None, arg(metavar="N")] = None
    """The labels' value for unchanged pixels."""
    unchanged_labels: Annotated[str | None, arg(metavar="FILE")] = None
    """A mask of the unchanged pixels, when LABELS is a mask of the changed ones."""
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
    from hsicd_jax.io.labels.codes import read_labels, read_map
    from hsicd_jax.io.plane import read_plane
    from hsicd_jax.report.tables import terminal_table

    try:
        change = read_map(
            arguments.map,
            changed_value=arguments.map_changed_value,
            unchanged_value=arguments.map_unchanged_value,
        )
    except InputError as error:
        # The reader's advice names the labels' flags, which would not mend the map.
        raise InputError(re.sub(r"--(?=(un)?changed-value)", "--map-", str(error))) from None
    labels = read_labels(
        arguments.labels,
        changed_value=arguments.changed_value,
        unchanged_value=arguments.unchanged_value,
        unchanged=arguments.unchanged_labels,
    )
    score = None if arguments.score is None else read_plane(arguments.score)
    for name, plane in (arguments.map, change), (arguments.score, score):
        if plane is not None and plane.shape != labels.shape:
            raise InputError(
                f"{name} is {plane.shape[0]}x{plane.shape[1]} pixels but {arguments.labels} is "
                f"{labels.shape[0]}x{labels.shape[1]}; give files on the same grid"
            )

    metrics = evaluate(change, labels, score)
    if not metrics["pixels"]:
        raise InputError(
            f"{arguments.map} has no data at any pixel that {arguments.labels} labels; "
            "check that both show the same place"
        )
    if arguments.json:
        print(json.dumps(metrics, indent=2))
    else:
        row = [metrics[key] for key in (*METRICS, "pixels")]
        print(terminal_table([*METRICS.values(), "Pixels"], [row]))
