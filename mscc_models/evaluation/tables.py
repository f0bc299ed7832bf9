"""Scores as tables of text, and as CSV and Markdown."""

import csv
import io
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mscc_data.runtime.text import counted, for_markdown, for_spreadsheet, markdown_table
from mscc_models.evaluation.light import LIGHT_METRICS
from mscc_models.evaluation.scoring import METRICS, Result
from mscc_models.evaluation.statistics import STATISTICS

Lines = list[list[str]]
"""A table's cells, under its header."""

TITLES = {"delta_e00": "Delta E00", "reproduction": "Reproduction error, degrees"}
_HEADINGS = ("median", "trimean", "best 25%", "worst 25%", "95th", "99th", "max")


def conditions(summary: dict[str, Any]) -> str:
    """One sentence that names all that a score depends on."""
    side = summary["settings"]["lights"]
    lights = counted(
        summary["illuminants"], "illuminant" if side == "all" else f"{side} illuminant"
    )
    if summary["subset_of"]:
        lights = f"a seeded subset of {lights} out of {summary['subset_of']:,}"
    return (
        "Protocol {protocol}, recipe {recipe}, split {split} of {store}: {scenes} x {counted} of "
        "{illuminant_set}, MS sensor {ms_sensor}, {alignment}, exposure {exposure:g}."
    ).format(
        **summary["settings"],
        illuminant_set=summary["illuminant_set"],
        ms_sensor=summary["ms_sensor"],
        scenes=counted(len(summary["scenes"]), "scene"),
        counted=lights,
        alignment="misaligned" if summary["settings"]["misaligned"] else "aligned",
    )


def all_tables(summary: dict[str, Any]) -> dict[str, Lines]:
    """By title: each metric's statistics, the kinds of light, any differences, and the weights."""
    found = {TITLES[metric]: table(summary, metric) for metric in METRICS}
    if len((lines := by_light(summary))[0]) > 3:
        found["Mean Delta E00 by kind of light"] = lines
    if len(lines := _of_light(summary)) > 1:
        found["The estimate of the light"] = lines
    for metric in METRICS:
        if len(lines := _differences(summary, metric)) > 1:
            found[f"{TITLES[metric]}: paired differences, where less is better"] = lines
    return found | ({"Weights": lines} if len(lines := _weights(summary)) > 1 else {})


def table(summary: dict[str, Any], metric: str) -> Lines:
    """A metric's statistics."""
    lines = [["camera", "method", "mean", "95% interval", *_HEADINGS]]
    for cameras, row in _rows(summary):
        mean, *others = (two_decimals(row[metric][name]) for name in STATISTICS)
        interval = " to ".join(map(two_decimals, row[metric]["intervals"]["mean"] or [None]))
        lines.append([cameras, row["label"], mean, interval, *others])
    return lines


def by_light(summary: dict[str, Any]) -> Lines:
    """Each row's mean under each kind of light and, if it has both, under seen and unseen ones."""
    lines = []
    for cameras, row in _rows(summary):
        sides = row.get("by_lights", {})
        columns = row["by_kind"] | (sides if len(sides) > 1 else {})
        means = (two_decimals(column["delta_e00"]["mean"]) for column in columns.values())
        lines.append([cameras, row["label"], *means])
    return [["camera", "method", *columns], *lines]


def _of_light(summary: dict[str, Any]) -> Lines:
    lines = [["camera", "method", "its error, degrees", "Delta E00 with it", "told the light"]]
    for cameras, row in _rows(summary):
        if "light_error" in row:
            means = (row[key]["mean"] for key in ("light_error", "delta_e00", "told_delta_e00"))
            lines.append([cameras, row["label"], *map(two_decimals, means)])
    return lines


def _rows(summary: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    """Each camera's rows, and each type's if it has several cameras."""
    return [(row["camera"], row) for row in summary["results"]] + [
        (f"{row['camera_type']} ({len(row['cameras'])} cameras)", row)
        for row in summary["averages"]
        if len(row["cameras"]) > 1
    ]


def _differences(summary: dict[str, Any], metric: str) -> Lines:
    lines = [["camera", "method", "against", "difference", "95% interval", "samples won"]]
    for cameras, row in _rows(summary):
        if (own := row.get("difference", {}).get(metric)) and own["mean"] is not None:
            interval = " to ".join(f"{end:+.3f}" for end in own["interval"] or ()) or "n/a"
            figures = f"{own['mean']:+.3f}", interval, f"{own['won']:.0%}"
            lines.append([cameras, row["label"], row["difference"]["against"], *figures])
    return lines


def _weights(summary: dict[str, Any]) -> Lines:
    lines = [["camera", "method", "weights", "fingerprint", "trained on"]]
    for row in (row for row in summary["results"] if row["weights"]):
        origin = "not recorded"
        if card := row["trained_on"]:
            names = (card[key] for key in ("camera", "ms_sensor", "illuminants"))
            alignment = "misaligned" if card["misaligned"] else "aligned"
            how = [f"recipe {card['recipe']}", alignment]
            if surfaces := len(card.get("surfaces", ())):
                how = [f"scenes painted from {counted(surfaces, 'set')} of surfaces"]
            origin = ", ".join([*filter(None, names), *how])
        fingerprint = row["fingerprints"].get("weights", "")
        lines.append([row["camera"], row["label"], row["weights"], fingerprint, origin])
    return lines


def two_decimals(value: float | None) -> str:
    """A figure as the paper prints it."""
    return "n/a" if value is None else f"{value:.2f}"


def markdown(summary: dict[str, Any]) -> str:
    """The content of `summary.md`."""
    tables = (f"## {title}\n\n{markdown_table(t)}" for title, t in all_tables(summary).items())
    warnings = (f"Warning: {for_markdown(warning)}." for warning in summary["warnings"])
    return "\n\n".join(["# Scores", for_markdown(conditions(summary)), *warnings, *tables]) + "\n"


def samples_csv(results: Sequence[Result]) -> str:
    """The content of `samples.csv`."""
    text, more = io.StringIO(), LIGHT_METRICS * any(r.of_light is not None for r in results)
    rows = csv.writer(text)
    rows.writerow(("scene", "illuminant", "camera", "method", *METRICS, *more))
    for result in results:
        names = result.labelled.camera, for_spreadsheet(result.labelled.label)
        samples = result.bench.dataset.samples
        blank = np.full((len(samples), len(more)), np.nan)
        columns = np.c_[result.scores, blank if result.of_light is None else result.of_light]
        for (scene, illuminant), scores in zip(samples, columns, strict=True):
            figures = ("" if math.isnan(score) else f"{score:.6f}" for score in scores)
            rows.writerow((for_spreadsheet(scene), illuminant, *names, *figures))
    return text.getvalue()
