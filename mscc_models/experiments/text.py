"""An experiment's summary as text."""

from typing import Any

from mscc_models.evaluation import tables
from mscc_models.evaluation.metrics import main_metrics_in
from mscc_models.experiments.plan import PAPER_METRICS


def remarks(summary: dict[str, Any]) -> list[str]:
    """What stands above an experiment's table."""
    lines = [
        "{title}. Protocol {protocol}, recipe {recipe}, split {split}; means.".format(**summary),
        summary["paper_note"],
    ]
    if summary["conditions"]:
        lines[0] = f"{summary['title']}: mean Delta E00."
        lines += [f"{title}: {samples}" for title, samples in summary["samples"].items()]
    elif not summary["is_paper_store"]:
        lines.append(
            "The paper's figures are left out: these are not its scenes, recipe and split."
        )
    if summary["skipped"]:
        lines.append(f"Not run, for want of released weights: {', '.join(summary['skipped'])}.")
    return [*filter(None, lines), *(f"Warning: {warning}." for warning in summary["warnings"])]


def table(summary: dict[str, Any]) -> list[list[str]]:
    """An experiment's table as text, under its header."""
    if summary["conditions"]:
        return _by_condition(summary)
    columns = {}
    for metric in main_metrics_in(PAPER_METRICS, *summary["rows"]):
        columns[metric.key] = metric.heading
        if summary["is_paper_store"] and metric.key in PAPER_METRICS:
            columns[f"paper_{metric.key}"] = "paper"
    header = ["exposure", "cameras", "method", *columns.values()]
    return [header] + [
        [
            f"{row['exposure']:g}",
            f"{row['camera_type']} ({len(row['cameras'])})",
            row["method"],
            *(tables.format_score(row.get(column)) for column in columns),
        ]
        for row in summary["rows"]
    ]


def _by_condition(summary: dict[str, Any]) -> list[list[str]]:
    lines: dict[tuple[str, str], dict[str, float | None]] = {}
    for row in summary["rows"]:
        cameras = f"{row['camera_type']} ({len(row['cameras'])})"
        method = row["method"] + f" at exposure {row['exposure']:g}" * (row["exposure"] != 1)
        lines.setdefault((cameras, method), {})[row["condition"]] = row["delta_e00"]
    titles = summary["conditions"]
    return [["cameras", "method", *titles]] + [
        [*names, *(tables.format_score(means.get(title)) for title in titles)]
        for names, means in lines.items()
    ]
