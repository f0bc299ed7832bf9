"""An experiment's summary as text."""

from typing import Any

from mscc_models.evaluation import tables
from mscc_models.evaluation.scoring import METRICS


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
    sources = ("", "paper_") if summary["is_paper_store"] else ("",)
    columns = [source + metric for metric in METRICS for source in sources]
    header = ["exposure", "cameras", "method", *(tables.TITLES.get(c, "paper") for c in columns)]
    return [header] + [
        [
            f"{row['exposure']:g}",
            f"{row['camera_type']} ({len(row['cameras'])})",
            row["method"],
            *(tables.two_decimals(row[column]) for column in columns),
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
        [*names, *(tables.two_decimals(means.get(title)) for title in titles)]
        for names, means in lines.items()
    ]
