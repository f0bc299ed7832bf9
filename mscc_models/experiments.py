"""An experiment: train what it needs, score it all, and set the paper's figures beside ours."""

import json
import os
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

import mscc_data
from mscc_data import MsccError
from mscc_data.catalogue.entries import slug
from mscc_data.catalogue.shipped import shipped_files, shipped_or_own
from mscc_data.catalogue.weights import has_released_weights, is_paper_store
from mscc_data.formats.text import read_text
from mscc_data.runtime.progress import log
from mscc_data.runtime.saving import save_whole
from mscc_data.runtime.text import for_markdown, markdown_table
from mscc_models.data.dataset import scenes_of
from mscc_models.evaluation import tables
from mscc_models.evaluation.job import SUMMARY, evaluate, finished_summary
from mscc_models.evaluation.scoring import METRICS
from mscc_models.loading import RELEASED
from mscc_models.methods.registry import find_method
from mscc_models.training.job import train
from mscc_models.weights import BEST


class PaperFigures(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The means that the paper gives for a method on a type of camera."""

    method: str
    cameras: str
    exposure: float = 1.0
    delta_e00: float | None = None
    reproduction: float | None = None


class Experiment(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A file of `manifests/experiments/`."""

    title: str
    methods: list[str]
    misaligned: bool = False
    exposures: list[float] = msgspec.field(default_factory=lambda: [1.0])
    protocol: str = "released"
    paper_note: str = ""
    paper: list[PaperFigures] = []


def run_experiment(
    experiment: str | Path,
    store: str | os.PathLike[str],
    output: str | Path,
    *,
    cameras: tuple[str, ...] = (),
    methods: tuple[str, ...] = (),
    released: bool = False,
    split: str = "test",
    **training: Any,
) -> dict[str, Any]:
    """Run `aligned`, `misaligned`, `without-ms`, `exposure` or a TOML file, or resume it.

    With `released`, the authors' weights are used, and methods that would need training are left
    out. `training` holds options of `mscc-train`. Experiments that share `output` share their runs.
    """
    plan, opened, folder = _read(experiment), mscc_data.open(store), Path(output)
    runs = _Runs(store, folder, released, {key: v for key, v in training.items() if v is not None})
    kinds = {camera: opened.credit(camera).kind or "other" for camera in cameras or opened.cameras}
    found: dict[tuple[float, str, str], list[dict[str, Any]]] = {}
    skipped, shared = [], {"split": split, "protocol": plan.protocol, "misaligned": plan.misaligned}
    for name, method in {name: find_method(name) for name in methods or plan.methods}.items():
        for camera, kind in kinds.items():
            if released and method.objective and not has_released_weights(method.released, camera):
                skipped.append(name)
                continue
            weights = runs.weights(name, camera, plan.misaligned)
            for exposure in plan.exposures:
                conditions = shared | {"exposure": exposure}
                row = runs.scores(name, camera, weights, conditions, opened.digest)
                found.setdefault((exposure, kind, name), []).append(row)
    comparable = is_paper_store(opened) and split == "test" and plan.protocol == "released"
    paper = {(f.exposure, f.cameras, f.method): f for f in plan.paper if comparable}
    order = sorted(found, key=lambda key: (-key[0], key[1]))
    summary = {
        "title": plan.title,
        "protocol": plan.protocol,
        "recipe": opened.recipe.name,
        "split": split,
        "is_paper_store": comparable,
        "paper_note": plan.paper_note * comparable,
        "skipped": list(dict.fromkeys(skipped)),
        "rows": [_row(key, found[key], paper.get(key)) for key in order],
    }
    stem = slug(Path(experiment).stem) + "-released" * released
    save_whole(folder / f"{stem}.json", json.dumps(summary, indent=2))
    parts = [*map(for_markdown, remarks(summary)), markdown_table(table(summary))]
    save_whole(folder / f"{stem}.md", "\n\n".join(parts) + "\n")
    return summary


def remarks(summary: dict[str, Any]) -> list[str]:
    """What stands above an experiment's table."""
    lines = [
        "{title}. Protocol {protocol}, recipe {recipe}, split {split}; means.".format(**summary),
        summary["paper_note"],
    ]
    if not summary["is_paper_store"]:
        lines.append(
            "The paper's figures are left out: these are not its scenes, recipe and split."
        )
    if summary["skipped"]:
        lines.append(f"Not run, for want of released weights: {', '.join(summary['skipped'])}.")
    return list(filter(None, lines))


def table(summary: dict[str, Any]) -> list[list[str]]:
    """An experiment's table as text, under its header."""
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


@dataclass(frozen=True)
class _Runs:
    store: str | os.PathLike[str]
    folder: Path
    released: bool
    options: dict[str, Any]

    def weights(self, name: str, camera: str, misaligned: bool) -> list[str | Path]:
        """Train a method as the paper does, unless that is done or needless."""
        method = find_method(name)
        if method.objective is None or self.released:
            return [RELEASED] * (method.objective is not None)
        misaligned = misaligned and "ms" in method.inputs
        options: dict[str, Any] = self.options | {"misaligned": misaligned}
        if not method.backbone:
            options.pop("backbone", None)
        if method.starts_from:
            (options["init"],) = self.weights(method.starts_from, camera, False)
        elif misaligned and method.output == "xyz" and method.released:
            (options["init"],) = self.weights(name, camera, False)
            options["spectral_only"] = True
        run = self.folder / "runs" / camera / (slug(name) + "-misaligned" * misaligned)
        log.info("%s for %s: %s", name, camera, run)
        train(self.store, name, run, camera=camera, **options)
        return [run]

    def scores(
        self,
        name: str,
        camera: str,
        weights: list[str | Path],
        conditions: dict[str, Any],
        digest: str | None,
    ) -> dict[str, Any]:
        """A method's row of scores, which is computed once."""
        alignment = "misaligned" if conditions["misaligned"] else "aligned"
        stem = "{}-{split}-{protocol}-exposure-{exposure:g}".format(alignment, **conditions)
        label = slug(name) + "-released" * (weights == [RELEASED])
        folder = self.folder / "scores" / stem / camera / label
        summary = finished_summary(folder)
        if (
            summary is None
            or digest is None
            or _trained_since(weights, folder / SUMMARY)
            or summary["digest"] != digest
            or summary["scenes"] != list(scenes_of(mscc_data.open(self.store), conditions["split"]))
        ):
            log.info("Scoring %s for %s.", name, camera)
            machine: dict[str, Any] = {key: self.options.get(key) for key in ("device", "workers")}
            summary = evaluate(
                self.store, name, folder, cameras=[camera], weights=weights, **conditions, **machine
            )
        return dict(summary["results"][0])


def _trained_since(weights: list[str | Path], scores: Path) -> bool:
    files = (Path(run, BEST) for run in weights if run != RELEASED)
    return any(file.stat().st_mtime_ns > scores.stat().st_mtime_ns for file in files)


def _row(
    key: tuple[float, str, str], rows: list[dict[str, Any]], paper: PaperFigures | None
) -> dict[str, Any]:
    row: dict[str, Any] = dict(zip(("exposure", "camera_type", "method"), key, strict=True))
    row["cameras"] = [own["camera"] for own in rows]
    for metric in METRICS:
        means = [own[metric]["mean"] for own in rows]
        row[metric] = None if None in means else float(np.mean(means))
    return row | {f"paper_{metric}": getattr(paper, metric, None) for metric in METRICS}


def _read(name_or_file: str | Path) -> Experiment:
    path, shipped = shipped_or_own("experiment", name_or_file), shipped_files("experiment")
    try:
        return msgspec.convert(tomllib.loads(read_text(path)), Experiment)
    except (tomllib.TOMLDecodeError, msgspec.ValidationError) as error:
        raise MsccError(f"{path}: {error}. Write it like {shipped['aligned']}.") from error
