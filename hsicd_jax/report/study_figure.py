"""A study's chart as SVG that needs no style sheet, since it is also a file of its own."""

from collections.abc import Mapping
from typing import Any

from hsicd_jax.report.axes import Chart, Line
from hsicd_jax.report.markup.tags import Html, tag

LETTER = 6.4
"""The width of an average one."""


def figure_svg(chart: Chart, study: Mapping[str, Any]) -> Html:
    """The file may travel without its page, so it says what it was measured on."""
    left, right, top, bottom = chart.frame
    keys = [line for line in chart.lines if line.name]
    each = 46 + LETTER * max((len(line.name) for line in keys), default=0)
    across, below = max(int(right // each), 1), bottom + (58 if chart.x.title else 42)
    height = below + 18 * ((len(keys) - 1) // across + 1) + 40
    rules = [f"M{left},{y}H{right}" for y, _ in chart.y.ticks]
    rules += [f"M{x},{top}V{bottom + 4}" for x, _ in chart.x.ticks]
    centred = [((left + right) / 2, bottom + 37, chart.x.title), *chart.labels]
    centred += [(x, bottom + 18, text) for x, text in chart.x.ticks]
    upright = f"translate(13 {(top + bottom) / 2}) rotate(-90)"
    return tag(
        "svg",
        tag("text", chart.title, x=4, y=-10, text_anchor="start", font_weight="bold"),
        tag("path", d=" ".join(rules), stroke="#8b95a3", stroke_opacity=0.3, fill="none"),
        [tag("text", text, x=left - 7, y=y + 4, text_anchor="end") for y, text in chart.y.ticks],
        [tag("text", text, x=x, y=y, text_anchor="middle") for x, y, text in centred],
        tag("text", chart.y.title, transform=upright, text_anchor="middle"),
        [_stroke(line, 1.6) for line in chart.lines],
        [_key(k, 8 + each * (i % across), below + 18 * (i // across)) for i, k in enumerate(keys)],
        tag("text", _measured_on(study), x=8, y=height - 36, text_anchor="start", opacity=0.7),
        xmlns="http://www.w3.org/2000/svg",
        viewBox=f"0 -26 {right + 24} {height}",
        role="img",
        aria_label=chart.title,
        font_family="system-ui, sans-serif",
        font_size=12,
        fill="currentColor",
        stroke_linejoin="round",
        stroke_linecap="round",
    )


def _stroke(line: Line, width: float) -> Html:
    paint = {"stroke": line.colour, "fill": line.colour if line.filled else "none"}
    return tag("path", d=line.path, stroke_width=width, stroke_dasharray=line.dashes, **paint)


def _key(line: Line, x: float, y: float) -> Html:
    sample = _stroke(line._replace(path="M0,-4H24"), 2.4)
    name = tag("text", line.name, x=30, text_anchor="start")
    return tag("g", sample, name, transform=f"translate({x:.1f} {y})")


def _variants(rows: list[Mapping[str, Any]]) -> str:
    marked = sum(bool(row.get("variant")) for row in rows)
    if marked == len(rows):
        return ", variants of ours"
    return f", {marked} of {len(rows)} rows our variants" if marked else ""


def _measured_on(study: Mapping[str, Any]) -> list[object]:
    inputs = study["inputs"]
    return [
        inputs["dataset"],
        inputs["simulated"] and " (simulated)",
        inputs.get("verified") is False and " (not the known files)",
        f", preset {study['preset']}",
        _variants([row for row in study["rows"] if row.get("source") != "quoted"]),
        any(row["stopped_early"] for row in study["rows"]) and ", stopped early",
    ]
