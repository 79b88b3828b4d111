"""A study's table, plots and maps in a single HTML file."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hsicd_jax.evaluation.metrics import METRICS
from hsicd_jax.report import charts, panels, study_charts
from hsicd_jax.report.axes import Chart
from hsicd_jax.report.markup import parts, words
from hsicd_jax.report.markup.tags import Html, tag
from hsicd_jax.report.study_figure import figure_svg
from hsicd_jax.report.summary import VARIANT


class RowMaps(NamedTuple):
    """Of a row's first seed."""

    change: np.ndarray
    score: np.ndarray
    labels: np.ndarray
    """Unknown where they did not score this row."""
    log_odds: bool
    """Whether the scores are a classifier's."""


def study_figures(
    rows: Sequence[Mapping[str, Any]], maps: Mapping[str, RowMaps], swept: str | None
) -> dict[str, Chart]:
    """By file name. They show our own figures alone."""
    ours = [row for row in rows if row["row"] in maps]
    roc = {name: charts.roc_points(row.score, row.labels) for name, row in maps.items()}
    rates = {
        name: curve
        for name, row in maps.items()
        if (curve := study_charts.rates(row.score, row.labels, log_odds=row.log_odds))
    }
    figures = {
        "accuracy": study_charts.sweep_chart(ours, swept)
        if swept
        else study_charts.rows_chart(ours),
        "roc": charts.roc_chart(roc),
        **study_charts.roc_3d_charts(rates),
    }
    return {name: figure for name, figure in figures.items() if figure}


def study_page(
    study: Mapping[str, Any], figures: Mapping[str, Chart], maps: Mapping[str, RowMaps]
) -> str:
    """The page for a study whose study.json is `study`."""
    peaks = "auc" in study["rows"][0]  # Rare changes must not vanish when a map is shrunk.
    errors, scores = [], []
    for name, row in maps.items():
        errors.append(panels.error_panel(row.change, row.labels, peaks=peaks)._replace(title=name))
        scores.append(panels.score_panel(row.score, peaks=peaks)._replace(title=name))
    inputs = study["inputs"]
    scored = (
        f"Preset {study['preset']}. Scores are means over {words.counted(study['seeds'], 'seed')}, "
        "on labels that were not trained on. Curves and maps are of the first seed."
    )
    thresholds = (
        "The threshold applies to the sigmoid of a classifier's score, and to any other score "
        "scaled from 0 to 1. The folder figures/ has each plot as an SVG file."
    )
    plots = [tag("figure.card", figure_svg(figure, study)) for figure in figures.values()]
    return parts.page(
        "a paper's study",
        f"{study['method']}, study {study['study']}, on {inputs['dataset']}",
        study_table(study["rows"]),
        [tag("p.aside", note) for note in (*study["notes"], scored)],
        plots and parts.section("Plots", tag("div.cards.pair", plots), tag("p.aside", thresholds)),
        errors and parts.section("Errors", parts.gallery(errors, inputs["shape"])),
        scores and parts.section("Scores", parts.gallery(scores, inputs["shape"])),
        simulated=inputs["simulated"],
    )


def study_table(rows: Sequence[Mapping[str, Any]]) -> Html:
    """Each published figure stands beside ours, in italics."""
    titles = {"train_fraction": "Labels used"} | {k: v for k, v in METRICS.items() if k in rows[0]}
    columns: dict[str, object] = {}
    for key, title in titles.items():
        columns[key] = title
        if f"published_{key}" in rows[0]:
            columns[f"published_{key}"] = tag("i", "published")
    lines = [parts.row(_name(row), *(_cell(row, key) for key in columns)) for row in rows]
    return tag("div.card.scroll", parts.table(["Row", *columns.values()], lines))


def _name(row: Mapping[str, Any]) -> str:
    remarks = {
        VARIANT: row.get("variant"),
        "stopped early": row["stopped_early"],
        "failed": row["error"],
        "not run": row["source"] == "quoted",
    }
    return " ".join([row["row"], *(f"({remark})" for remark, holds in remarks.items() if holds)])


def _cell(row: Mapping[str, Any], key: str) -> object:
    figure = (words.percent if key.endswith("train_fraction") else words.fraction)(row[key])
    if spread := row.get(f"{key}_std"):
        return figure, tag("small", f"± {words.fraction(spread)}")
    return tag("i", figure) if key.startswith("published_") else figure
