"""Scores as rows of statistics, and as CSV and Markdown."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mscc_data import Store
from mscc_data.numerics.types import FloatArray
from mscc_data.runtime.text import counted, for_markdown, for_spreadsheet, markdown_table
from mscc_models.evaluation.entrants import Entrant
from mscc_models.evaluation.scoring import METRICS, Bench
from mscc_models.evaluation.statistics import STATISTICS, resampled_statistics, statistics

Row = dict[str, Any]

TITLES = {"delta_e00": "Delta E00", "reproduction": "Reproduction error, degrees"}
_HEADINGS = ("median", "trimean", "best 25%", "worst 25%", "95th", "99th", "max")


@dataclass(frozen=True, eq=False)
class Result:
    """An entrant's scores (sample, metric) on a bench."""

    entrant: Entrant
    bench: Bench
    scores: FloatArray


def summary_rows(results: Sequence[Result], store: Store) -> tuple[list[Row], list[Row]]:
    """A row for each camera and method, and one for each type of camera and method."""
    checksums = [store.scene_record(scene).group for scene, _ in results[0].bench.dataset.samples]
    groups = np.unique(checksums, return_inverse=True)[1]
    rows, by_type = [], dict[tuple[str, str], list[tuple[str, FloatArray]]]()
    for result in results:
        entrant = result.entrant
        # (metric, the samples themselves and then each draw, statistic)
        draws = [[statistics(s), *resampled_statistics(s, groups)] for s in result.scores.T]
        figures = np.array(draws)[:, : None if groups.max() else 1]
        row = {"camera": entrant.camera, "method": entrant.model.name, "weights": entrant.weights}
        rows.append(row | _figures(figures))
        kind = store.credit(entrant.camera).kind or "other"
        by_type.setdefault((kind, entrant.model.name), []).append((entrant.camera, figures))
    averages = [
        {
            "camera_type": kind,
            "cameras": [camera for camera, _ in members],
            "method": method,
            **_figures(np.mean([figures for _, figures in members], axis=0)),
        }
        for (kind, method), members in by_type.items()
    ]
    return rows, averages


def _figures(figures: FloatArray) -> Row:
    def number(value: float) -> float | None:
        return None if math.isnan(value) else float(value)

    def interval(draws: FloatArray) -> list[float] | None:
        draws = draws[~np.isnan(draws)]
        return np.quantile(draws, [0.025, 0.975]).tolist() if draws.size else None

    return {
        metric: {
            **dict(zip(STATISTICS, map(number, own[0]), strict=True)),
            "intervals": dict(zip(STATISTICS, map(interval, own[1:].T), strict=True)),
        }
        for metric, own in zip(METRICS, figures, strict=True)
    }


def conditions(summary: dict[str, Any]) -> str:
    """One sentence that names all that a score depends on."""
    return (
        "Protocol {protocol}, recipe {recipe}, split {split} of {store}: {scenes} x {lights}, "
        "{alignment}, exposure {exposure:g}."
    ).format(
        **summary["settings"],
        scenes=counted(len(summary["scenes"]), "scene"),
        lights=counted(summary["illuminants"], "illuminant"),
        alignment="misaligned" if summary["settings"]["misaligned"] else "aligned",
    )


def table(summary: dict[str, Any], metric: str) -> list[list[str]]:
    """A metric's table as text, under its header. A type's row needs several cameras."""
    labelled = [(row["camera"], row) for row in summary["results"]] + [
        (f"{row['camera_type']} ({len(row['cameras'])} cameras)", row)
        for row in summary["averages"]
        if len(row["cameras"]) > 1
    ]
    lines = [["camera", "method", "mean", "95% interval", *_HEADINGS]]
    for label, row in labelled:
        mean, *others = (two_decimals(row[metric][name]) for name in STATISTICS)
        interval = " to ".join(map(two_decimals, row[metric]["intervals"]["mean"] or [None]))
        lines.append([label, row["method"], mean, interval, *others])
    return lines


def two_decimals(value: float | None) -> str:
    """A figure as the paper prints it."""
    return "n/a" if value is None else f"{value:.2f}"


def markdown(summary: dict[str, Any]) -> str:
    """The content of `summary.md`."""
    tables = (
        f"## {TITLES[metric]}\n\n{markdown_table(table(summary, metric))}" for metric in METRICS
    )
    warnings = (f"Warning: {for_markdown(warning)}." for warning in summary["warnings"])
    return "\n\n".join(["# Scores", for_markdown(conditions(summary)), *warnings, *tables]) + "\n"


def samples_csv(results: Iterable[Result]) -> str:
    """The content of `samples.csv`."""
    text = io.StringIO()
    rows = csv.writer(text)
    rows.writerow(("scene", "illuminant", "camera", "method", *METRICS))
    for result in results:
        names = result.entrant.camera, for_spreadsheet(result.entrant.model.name)
        samples = result.bench.dataset.samples
        for (scene, illuminant), scores in zip(samples, result.scores, strict=True):
            figures = ("" if math.isnan(score) else f"{score:.6f}" for score in scores)
            rows.writerow((for_spreadsheet(scene), illuminant, *names, *figures))
    return text.getvalue()
