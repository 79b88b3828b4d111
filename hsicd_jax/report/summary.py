"""What a reader should take from a run's record first: its title, warnings and chief figures."""

import re
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any, NamedTuple

from hsicd_jax.evaluation.metrics import METRICS
from hsicd_jax.report.markup import words

Record = Mapping[str, Any]

VARIANT = "a variant of ours"

_TOPICS = {
    "Shift": r"^warning: .*(--register|to register it)",
    "Clouds": r"as cloud or shadow;|so clouds are not left out",
    "Bands": r"^dropped .*bands|bands flagged as bad|the other date lacks bands",
    "Gaps": r"^left out [\d,]+ of",
    "Warning": r"^warning: ",
}
"""The notes that bear on how far the map can be trusted, in the order in which they are shown."""
_MOST_NOTES = 40


class Note(NamedTuple):
    topic: str | None
    """None unless it is a warning."""
    text: str


class Headline(NamedTuple):
    name: str
    figure: str
    detail: str


def is_anomaly(record: Record) -> bool:
    return bool(record.get("anomaly")) or record["config"].get("task") == "anomaly"


def variant_mark(record: Record) -> str | None:
    """The words that mark a run whose algorithm is not the published one."""
    return VARIANT if record.get("departures") else None


def preset_words(record: Record) -> str:
    """Such as `small`, or `fast, a variant of ours`."""
    return ", ".join(filter(None, [words.plain(record.get("preset")), variant_mark(record)]))


def of_photographs(record: Record) -> bool:
    """Whether the dates are plain colour images, whose colours a reader knows."""
    inputs = record["inputs"]
    return (inputs.get("rgb") or {}).get("look") == "the file's colours" and inputs["shape"][2] <= 4


def date_names(record: Record) -> list[str]:
    """The files' names, with their folders only if those alone tell them apart."""
    one, two = paths = [PurePath(str(record["inputs"][date])) for date in ("t1", "t2")]
    kept = 2 if one != two and one.name == two.name else 1
    return [str(PurePath(*path.parts[-kept:])) for path in paths]


def title(record: Record) -> str:
    what = "Anomalous change" if is_anomaly(record) else "Change"
    if dataset := record["inputs"].get("dataset"):
        return f"{what} in {dataset}"
    return "{} from {} to {}".format(what, *date_names(record))


def notes(record: Record) -> list[Note]:
    """Warnings come first. The dates go by their short names."""
    paths = (str(record["inputs"][date]) for date in ("t1", "t2"))
    names = dict(zip(paths, date_names(record), strict=True))
    found = []
    for text in record.get("notes") or ():
        topic = next((name for name, sign in _TOPICS.items() if re.search(sign, text)), None)
        for path in sorted(names, key=len, reverse=True):
            text = text.replace(path, names[path])
        found.append(Note(topic, words.plain(text.removeprefix("warning: "))))
    found.sort(key=lambda note: [*_TOPICS, None].index(note.topic))
    if rest := found[_MOST_NOTES:]:
        found[_MOST_NOTES:] = [Note(rest[0].topic, f"and {len(rest):,} more in result.json")]
    return found


def headlines(record: Record) -> list[Headline]:
    pixels, hectares = record["changed_pixels"], record.get("changed_hectares")
    share = words.percent(record["changed_fraction"])
    found = [Headline("Changed", share, words.counted(pixels, "pixel"))]
    if hectares is not None:
        large = f"{words.amount(hectares / 100)} km²" if hectares >= 100 else "on the ground"
        found.append(Headline("Changed area", words.area(pixels, hectares), large))
    if (regions := record.get("regions")) is not None:
        least = (record.get("analysis") or {}).get("min_area")
        sizes = f"of {least} or more" if least else "of any size"
        found.append(Headline("Regions", f"{regions:,}", sizes))
    if metrics := record.get("metrics"):
        lead = "auc" if is_anomaly(record) else "kappa"
        which = "held-out" if record.get("split") else "labelled"
        basis = f"on {words.counted(metrics['pixels'], f'{which} pixel')}"
        if count := folds(record):
            basis = f"by {count}-fold cross-validation on {metrics['pixels']:,} labels"
        elif record.get("split") and not metrics["pixels"]:
            basis = "not measured, as no label was held out"
        found.append(Headline(METRICS[lead], words.fraction(metrics[lead]), basis))
    return found


def folds(record: Record) -> int | None:
    """Of the cross-validation that the metrics come from, if they do."""
    return (record.get("split") or {}).get("folds")


def labels_used(split: Record) -> str:
    """Such as `630 labels (1%, random)`. A split has a fraction or a count, or neither."""
    how = [
        split.get("fraction") is not None and words.percent(split["fraction"]),
        split.get("count") and _counts(split["count"]),
        split.get("kind"),
    ]
    pixels, details = split.get("train_pixels"), ", ".join(part for part in how if part)
    if split.get("fraction") == 1:
        details = ""
    if pixels is None:
        return details
    return words.counted(pixels, "label") + (details and f" ({details})")


def _counts(counts: list[int]) -> str:
    if len(counts) == 1:
        return f"up to {counts[0]:,} of each class"
    return "up to {:,} unchanged and {:,} changed".format(*counts)
