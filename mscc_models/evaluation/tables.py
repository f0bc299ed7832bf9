"""The tables of an evaluation as text, for the terminal, `summary.md` and the report page.

The tables are built from the content of `summary.json`, and show whichever of the registered
metrics the summary has. So a summary that was saved before a metric was added can still be shown.
"""

from dataclasses import dataclass
from typing import NamedTuple

from mscc_data.runtime.text import for_markdown, format_count, markdown_table
from mscc_models.evaluation.metrics import (
    Metric,
    diagnostic_metrics_in,
    left_out_share_of,
    main_metrics_in,
)
from mscc_models.evaluation.predicting import Predicted
from mscc_models.evaluation.summary import Row, Summary

Lines = list[list[str]]
"""The cells of a table, line by line. The first line is the header."""

# The statistics that follow the mean and its interval, with the headings of their columns.
_STATISTIC_HEADINGS = {
    "median": "median",
    "trimean": "trimean",
    "best25": "best 25%",
    "worst25": "worst 25%",
    "p95": "95th",
    "p99": "99th",
    "max": "max",
}


@dataclass(frozen=True)
class Table:
    """A table with a title. Its first `text_columns` columns hold names, and the rest numbers."""

    title: str
    lines: Lines
    text_columns: int = 2


class _ShownRow(NamedTuple):
    """A row of the summary, with the text of its `camera` column."""

    cameras: str
    row: Row


def describe_conditions(summary: Summary) -> str:
    """Return one sentence that names the protocol, the data and the options behind the scores."""
    settings = summary["settings"]
    noun = "illuminant" if settings["lights"] == "all" else f"{settings['lights']} illuminant"
    illuminants = format_count(summary["illuminants"], noun)
    if summary["subset_of"]:
        illuminants = f"a seeded subset of {illuminants} out of {summary['subset_of']:,}"
    scenes = format_count(len(summary["scenes"]), "scene")
    alignment = "misaligned" if settings["misaligned"] else "aligned"
    return (
        f"Protocol {settings['protocol']}, recipe {settings['recipe']}, split {settings['split']} "
        f"of {settings['store']}: {scenes} x {illuminants} of {summary['illuminant_set']}, "
        f"MS sensor {summary['ms_sensor']}, {alignment}, exposure {settings['exposure']:g}."
    )


def build_tables(summary: Summary) -> list[Table]:
    """Build the summary's tables in the order of a report, leaving out those without rows."""
    rows = _shown_rows(summary)
    metrics = main_metrics_in(*summary["results"])
    primary_metric = metrics[0]
    tables = [
        *(_statistics_table(rows, metric) for metric in metrics),
        _illuminant_kind_table(rows, primary_metric),
        _diagnostics_table(rows, primary_metric),
        *(_differences_table(rows, metric) for metric in metrics),
        _weights_table(summary["results"]),
    ]
    return [table for table in tables if table and len(table.lines) > 1]


def all_tables(summary: Summary) -> dict[str, Lines]:
    """Return the cells of each of the summary's tables by title, for printing."""
    return {table.title: table.lines for table in build_tables(summary)}


def format_markdown(summary: Summary) -> str:
    """Return the content of `summary.md`: the conditions, the warnings and the tables."""
    paragraphs = ["# Scores", for_markdown(describe_conditions(summary))]
    paragraphs += [f"Warning: {for_markdown(warning)}." for warning in summary["warnings"]]
    for table in build_tables(summary):
        paragraphs += [f"## {table.title}", markdown_table(table.lines)]
    return "\n\n".join(paragraphs) + "\n"


def format_score(value: float | None) -> str:
    """Format a score with two decimals, as the paper does. A missing score is `n/a`."""
    return "n/a" if value is None else f"{value:.2f}"


def _shown_rows(summary: Summary) -> list[_ShownRow]:
    """Return the row of each camera, then the row of each camera type that has several cameras."""
    rows = [_ShownRow(row["camera"], row) for row in summary["results"]]
    for row in summary["averages"]:
        camera_count = len(row["cameras"])
        if camera_count > 1:
            rows.append(_ShownRow(f"{row['camera_type']} ({camera_count} cameras)", row))
    return rows


def _format_mean(figures: Row, metric: Metric) -> str:
    """Format a metric's mean from figures that are keyed by metric, and may lack this metric."""
    return format_score(figures[metric.key]["mean"] if metric.key in figures else None)


def _statistics_table(rows: list[_ShownRow], metric: Metric) -> Table:
    """Tabulate one metric's mean, the mean's interval and the other statistics."""
    lines = [["camera", "method", "mean", "95% interval", *_STATISTIC_HEADINGS.values()]]
    left_out_shares = []
    for cameras, row in rows:
        if metric.key not in row:
            continue
        figures = row[metric.key]
        ends = figures["intervals"]["mean"]
        interval = " to ".join(map(format_score, ends)) if ends else "n/a"
        others = [format_score(figures[statistic]) for statistic in _STATISTIC_HEADINGS]
        lines.append([cameras, row["label"], format_score(figures["mean"]), interval, *others])
        left_out_shares.append(_left_out_share(row, metric))
    if any(left_out_shares):
        cells = ["n/a" if share is None else f"{share:.1%}" for share in left_out_shares]
        for line, cell in zip(lines, ["pixels left out", *cells], strict=True):
            line.append(cell)
    return Table(metric.heading, lines)


def _left_out_share(row: Row, metric: Metric) -> float | None:
    """Return the mean share of pixels that a metric leaves out, if the row records one."""
    share_metric = left_out_share_of(metric)
    return row[share_metric.key]["mean"] if share_metric and share_metric.key in row else None


def _illuminant_diagnostics_in(*rows: Row) -> list[Metric]:
    """Return the rows' diagnostic metrics that look at the estimate of the illuminant."""
    return [metric for metric in diagnostic_metrics_in(*rows) if not metric.left_out_of]


def _illuminant_kind_table(rows: list[_ShownRow], metric: Metric) -> Table | None:
    """Tabulate the mean under each subset of the illuminants, if there are several subsets."""
    subset_names = list(_illuminant_subsets(rows[0].row))  # They are the same in every row.
    if len(subset_names) < 2:
        return None
    lines = [["camera", "method", *subset_names]]
    for cameras, row in rows:
        means = [_format_mean(figures, metric) for figures in _illuminant_subsets(row).values()]
        lines.append([cameras, row["label"], *means])
    return Table(f"Mean {metric.title} by kind of light", lines)


def _illuminant_subsets(row: Row) -> dict[str, Row]:
    """Return a row's figures by kind of illuminant, and for seen and unseen ones if it has both."""
    seen_and_unseen = row.get("by_lights", {})
    if len(seen_and_unseen) > 1:
        return row["by_kind"] | seen_and_unseen
    return row["by_kind"]


def _diagnostics_table(rows: list[_ShownRow], primary_metric: Metric) -> Table:
    """Tabulate the estimate's error, the score with that estimate, and the oracle's score."""
    diagnostics = _illuminant_diagnostics_in(*(row for _, row in rows))
    of_oracle = [metric for metric in diagnostics if metric.predicted is Predicted.ORACLE_XYZ]
    of_estimate = [metric for metric in diagnostics if metric not in of_oracle]
    header = ["camera", "method"]
    header += [metric.heading for metric in of_estimate]
    header.append(f"{primary_metric.title}, estimated illuminant")
    header += [metric.heading for metric in of_oracle]

    lines = [header]
    for cameras, row in rows:
        if _illuminant_diagnostics_in(row):
            columns = (*of_estimate, primary_metric, *of_oracle)
            means = [_format_mean(row, metric) for metric in columns]
            lines.append([cameras, row["label"], *means])
    return Table("The estimate of the illuminant", lines)


def _differences_table(rows: list[_ShownRow], metric: Metric) -> Table:
    """Tabulate each row's paired difference from the baseline, in one metric."""
    lines = [["camera", "method", "against", "difference", "95% interval", "samples won"]]
    for cameras, row in rows:
        figures = row.get("difference", {}).get(metric.key)
        if not figures or figures["mean"] is None:
            continue
        ends = figures["interval"]
        interval = " to ".join(f"{end:+.3f}" for end in ends) if ends else "n/a"
        names = [cameras, row["label"], row["difference"]["against"]]
        lines.append([*names, f"{figures['mean']:+.3f}", interval, f"{figures['won']:.0%}"])
    title = f"{metric.heading}: paired differences, where less is better"
    return Table(title, lines, text_columns=3)


def _weights_table(camera_rows: list[Row]) -> Table:
    """Tabulate which weights each result used, and what they were trained on."""
    header = ["camera", "method", "weights", "fingerprint", "trained on"]
    lines = [header]
    for row in camera_rows:
        if row["weights"]:
            fingerprint = row["fingerprints"].get("weights", "")
            training = _describe_training(row["trained_on"])
            lines.append([row["camera"], row["label"], row["weights"], fingerprint, training])
    return Table("Weights", lines, text_columns=len(header))


def _describe_training(trained_on: Row | None) -> str:
    """Describe a row's `trained_on` in a few words."""
    if not trained_on:
        return "not recorded"
    parts = [trained_on[key] for key in ("camera", "ms_sensor", "illuminants") if trained_on[key]]
    if surfaces := trained_on.get("surfaces"):
        parts.append(f"scenes painted from {format_count(len(surfaces), 'set')} of surfaces")
    else:
        parts.append(f"recipe {trained_on['recipe']}")
        parts.append("misaligned" if trained_on["misaligned"] else "aligned")
    return ", ".join(parts)
