"""Score methods on a store."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mscc_data
from mscc_data import MsccError
from mscc_data.runtime.progress import progress, warn_of
from mscc_data.runtime.saving import save_whole
from mscc_models.data.dataset import StoreDataset, scenes_of
from mscc_models.evaluation import page, tables
from mscc_models.evaluation.entrants import Offer
from mscc_models.evaluation.scoring import Bench
from mscc_models.evaluation.tables import Result
from mscc_models.loading import choose_device
from mscc_models.protocols import find_protocol

SUMMARY = "summary.json"

_OTHER_FILES = ("samples.csv", "summary.md", "report.html", "comparison.png")


def evaluate(
    store: str | os.PathLike[str],
    methods: str | Sequence[str],
    output: str | Path,
    *,
    cameras: Sequence[str] = (),
    weights: str | Path | Sequence[str | Path] = (),
    split: str = "test",
    protocol: str = "standard",
    misaligned: bool = False,
    exposure: float = 1.0,
    overwrite: bool = False,
    device: str | None = None,
    workers: int | None = None,
) -> dict[str, Any]:
    """Score methods, write the results into the folder `output`, and give `summary.json`'s content.

    The arguments are the options of `mscc-eval`.
    """
    opened, rules, chosen = mscc_data.open(store), find_protocol(protocol), choose_device(device)
    opened.require_finished()
    if not 0 < exposure <= 1e6:
        raise MsccError(f"--exposure {exposure} is not a positive factor. Give one such as 0.5.")
    if not (scenes := scenes_of(opened, split)):
        raise MsccError(
            f"{opened.location} has no scenes in the split {split}. Give another --split."
        )
    offer = Offer([weights] if isinstance(weights, str | Path) else weights)
    names = list(dict.fromkeys([methods] if isinstance(methods, str) else methods))
    names = names or offer.default_methods()
    asked = dict.fromkeys(cameras or offer.default_cameras(opened) or [""])
    cameras = [opened.credit(camera).name for camera in asked]
    entrants = {
        c: [offer.entrant(n, c, opened, scenes, misaligned) for n in names] for c in cameras
    }
    everyone = [entrant for own in entrants.values() for entrant in own]
    settings = {
        "store": Path(opened.location).name,
        "recipe": opened.recipe.name,
        "split": split,
        "protocol": protocol,
        "misaligned": misaligned,
        "exposure": exposure,
        "methods": names,
        "cameras": cameras,
        "weights": sorted({entrant.weights for entrant in everyone} - {""}),
    }
    folder = Path(output)
    if not overwrite:
        _require_free(folder, settings)
    warnings = list(dict.fromkeys(warning for entrant in everyone for warning in entrant.warnings))
    warn_of(warnings)
    arrays = ["rgb", "xyz"] + ["ms"] * any("ms" in e.model.method.inputs for e in everyone)
    datasets = [
        StoreDataset(opened, c, split, arrays=arrays, misaligned=misaligned, codes=True)
        for c in cameras
    ]
    folder.mkdir(parents=True, exist_ok=True)
    results = []
    with progress("Scoring", sum(map(len, datasets)), "samples") as advance:
        for dataset, own in zip(datasets, entrants.values(), strict=True):
            bench = Bench(dataset, rules, exposure, chosen)
            scores = bench.scores([entrant.model for entrant in own], workers, advance)
            results += [Result(entrant, bench, s) for entrant, s in zip(own, scores, strict=True)]
    rows, averages = tables.summary_rows(results, opened)
    summary = {
        "settings": settings,
        "digest": opened.digest,
        "scenes": list(scenes),
        "illuminants": len(opened.illuminants),
        "warnings": warnings,
        "results": rows,
        "averages": averages,
    }
    save_whole(folder / SUMMARY, json.dumps(summary, indent=2))
    save_whole(folder / "samples.csv", tables.samples_csv(results))
    save_whole(folder / "summary.md", tables.markdown(summary))
    page.write_page(folder / "report.html", summary, results)
    page.write_comparison(folder / "comparison.png", results[: len(names)])
    return summary


def finished_summary(folder: Path) -> dict[str, Any] | None:
    """The summary of an evaluation that wrote all of its files."""
    return _earlier(folder) if all((folder / name).exists() for name in _OTHER_FILES) else None


def _earlier(folder: Path) -> dict[str, Any] | None:
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        return summary if isinstance(summary["settings"], dict) else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _require_free(folder: Path, settings: dict[str, Any]) -> None:
    if earlier := _earlier(folder):
        old = earlier["settings"]
        found = [f"{k} = {old.get(k)}, not {v}" for k, v in settings.items() if old.get(k) != v]
        fault = found and f"holds scores of other settings: {'; '.join(found)}"
    else:
        taken = [name for name in (SUMMARY, *_OTHER_FILES) if (folder / name).exists()]
        fault = taken and f"holds a {taken[0]} that mscc-eval did not write"
    if fault:
        raise MsccError(f"{folder} {fault}. Choose another output, or add --overwrite.")
