"""An experiment's summary as text, for the terminal and for its Markdown file."""

from typing import Any

from mscc_models.evaluation.metrics import main_metrics_in
from mscc_models.evaluation.tables import Lines, format_score
from mscc_models.experiments.plan import PAPER_METRICS


def remarks(summary: dict[str, Any]) -> list[str]:
    """Return the lines above an experiment's table: what it shows, what it lacks, and warnings."""
    if summary["conditions"]:
        heading = f"{summary['title']}: mean Delta E00."
    else:
        heading = (
            f"{summary['title']}. Mean scores with protocol {summary['protocol']}, recipe "
            f"{summary['recipe']}, split {summary['split']}."
        )
    lines = [heading]
    if summary["paper_note"]:
        lines.append(summary["paper_note"])
    if summary["conditions"]:
        lines += [f"{condition}: {samples}" for condition, samples in summary["samples"].items()]
    elif not summary["is_paper_store"]:
        lines.append(
            "The paper's scores are left out, because this experiment's data or scoring differs "
            "from the paper's."
        )
    if summary["skipped"]:
        lines.append(f"Skipped where no released weights exist: {', '.join(summary['skipped'])}.")
    return lines + [f"Warning: {warning}." for warning in summary["warnings"]]


def table(summary: dict[str, Any]) -> Lines:
    """Return the cells of an experiment's table, line by line. The first line is the header."""
    return _table_by_condition(summary) if summary["conditions"] else _table_by_metric(summary)


def _table_by_metric(summary: dict[str, Any]) -> Lines:
    """Tabulate each main metric's mean, followed by the paper's where the two are comparable."""
    headings = {}  # By the key of the column's value in a row.
    # The paper's metrics have their columns even in a table without rows.
    for metric in main_metrics_in(PAPER_METRICS, *summary["rows"]):
        headings[metric.key] = metric.heading
        if summary["is_paper_store"] and metric.key in PAPER_METRICS:
            headings[f"paper_{metric.key}"] = "paper"

    lines = [["exposure", "cameras", "method", *headings.values()]]
    for row in summary["rows"]:
        means = [format_score(row.get(key)) for key in headings]
        lines.append([f"{row['exposure']:g}", _describe_cameras(row), row["method"], *means])
    return lines


def _table_by_condition(summary: dict[str, Any]) -> Lines:
    """Tabulate the mean Delta E00, with a column for each of the experiment's conditions."""
    means_by_line: dict[tuple[str, str], dict[str, float | None]] = {}
    for row in summary["rows"]:
        method = row["method"]
        if row["exposure"] != 1:
            method += f" at exposure {row['exposure']:g}"
        means = means_by_line.setdefault((_describe_cameras(row), method), {})
        means[row["condition"]] = row["delta_e00"]

    conditions = summary["conditions"]
    lines = [["cameras", "method", *conditions]]
    for (cameras, method), means in means_by_line.items():
        cells = [format_score(means.get(condition)) for condition in conditions]
        lines.append([cameras, method, *cells])
    return lines


def _describe_cameras(row: dict[str, Any]) -> str:
    """Return the type and the number of a row's cameras, such as `mobile (3)`."""
    return f"{row['camera_type']} ({len(row['cameras'])})"
