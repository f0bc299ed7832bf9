"""An experiment's scores as the rows of its table, beside the paper's figures."""

from typing import Any

import numpy as np

from mscc_data.catalogue.entries import defaults, entries
from mscc_data.catalogue.weights import is_paper_store
from mscc_models.evaluation import tables
from mscc_models.evaluation.metrics import main_metrics_in
from mscc_models.experiments.folder import ExperimentFolder, Summary
from mscc_models.experiments.plan import PAPER_METRICS, Experiment, PaperFigures

Scores = dict[tuple[float, str, str, str], Summary]
"""By exposure, condition, method and camera."""


def summarise(
    plan: Experiment, split: str, folder: ExperimentFolder, found: Scores, skipped: list[str]
) -> dict[str, Any]:
    """The means by type of camera. `skipped` are the methods that had no weights."""
    store = folder.store
    rows: dict[tuple[float, str, str, str], list[dict[str, Any]]] = {}
    for (exposure, title, name, camera), scores in found.items():
        kind = store.credit(camera).kind or "other"
        rows.setdefault((exposure, kind, name, title), []).append(scores["results"][0])
    comparable = is_paper_store(store) and split == "test" and plan.protocol == "released"
    comparable &= not store.held_illuminants
    paper = {(f.exposure, f.cameras, f.method): f for f in plan.paper if comparable}
    warnings = [warning for scores in found.values() for warning in scores["warnings"]]
    for (_, kind, name, _), members in rows.items():
        if unlike := folder.unlike_settings(members):
            warnings.append(f"the runs of {name} for {kind} cameras differ in {', '.join(unlike)}")
        papers = {c for c in defaults("camera", False) if entries("camera")[c].kind == kind}
        if paper and papers and papers != {row["camera"] for row in members}:
            warnings.append(
                f"the paper's figures for {kind} cameras are means over "
                f"{', '.join(sorted(papers))}, and some of those beside them are not"
            )
    order = sorted(rows, key=lambda key: (-key[0], key[1]))
    return {
        "title": plan.title,
        "protocol": plan.protocol,
        "recipe": store.recipe.name,
        "split": split,
        "is_paper_store": comparable,
        "conditions": [condition.title for condition in plan.conditions],
        "samples": {key[1]: tables.conditions(scores) for key, scores in found.items()},
        "paper_note": plan.paper_note * comparable,
        "skipped": list(dict.fromkeys(skipped)),
        "warnings": list(dict.fromkeys(warnings)),
        "rows": [_row(key, rows[key], paper.get(key[:3])) for key in order],
    }


def _row(
    key: tuple[float, str, str, str], rows: list[dict[str, Any]], paper: PaperFigures | None
) -> dict[str, Any]:
    row: dict[str, Any] = dict(
        zip(("exposure", "camera_type", "method", "condition"), key, strict=True)
    )
    row["cameras"] = [own["camera"] for own in rows]
    for metric in main_metrics_in(*rows):
        means = [own.get(metric.key, {}).get("mean") for own in rows]
        row[metric.key] = None if None in means else float(np.mean(means))
    return row | {f"paper_{metric}": getattr(paper, metric, None) for metric in PAPER_METRICS}
