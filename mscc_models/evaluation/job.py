"""Score methods on a store."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from torch import nn

import mscc_data
from mscc_data import MsccError, Store
from mscc_data.runtime.arguments import listed
from mscc_data.runtime.locks import locked
from mscc_data.runtime.progress import progress, warn_of
from mscc_data.runtime.saving import save_whole
from mscc_models.data.dataset import StoreDataset, scenes_of
from mscc_models.devices import choose_device
from mscc_models.evaluation import caveats, comparison, page, summary, tables
from mscc_models.evaluation.checkpoints import CheckpointSet
from mscc_models.evaluation.labelled_models import (
    LabelledModel,
    find_baseline,
    load_labelled_models,
)
from mscc_models.evaluation.scoring import Bench, Result
from mscc_models.loading import as_model
from mscc_models.methods.registry import METHODS
from mscc_models.protocols import find_protocol

SUMMARY = "summary.json"

_OTHER_FILES = ("samples.csv", "summary.md", "report.html", "comparison.png")


def evaluate(
    store: str | os.PathLike[str],
    methods: str | nn.Module | Sequence[str | nn.Module] | Mapping[str, nn.Module],
    output: str | Path,
    *,
    cameras: str | Sequence[str] = (),
    weights: str | Path | Sequence[str | Path] = (),
    against: str | None = None,
    split: str = "test",
    lights: str | None = None,
    most_lights: int | None = None,
    protocol: str = "standard",
    misaligned: bool = False,
    exposure: float = 1.0,
    overwrite: bool = False,
    device: str | None = None,
    workers: int | None = None,
) -> dict[str, Any]:
    """Score methods, write the results into the folder `output`, and give `summary.json`'s content.

    The arguments are the options of `mscc-eval`. A method may also be a module that is in memory,
    and `methods` a mapping that names such modules.
    """
    opened, rules, chosen = mscc_data.open(store), find_protocol(protocol), choose_device(device)
    opened.require_finished()
    _check_request(opened, split, exposure)
    checkpoints = CheckpointSet(listed(weights))
    named = _by_name(methods) or dict.fromkeys(checkpoints.default_methods())
    if against and against not in checkpoints.labels() and (against in METHODS or ":" in against):
        named.setdefault(against.partition(" (")[0])
    asked = dict.fromkeys(listed(cameras) or checkpoints.default_cameras(opened) or [""])
    cameras = [opened.credit(camera).name for camera in asked]
    labelled_models = {
        c: load_labelled_models(named, checkpoints, opened, c, misaligned, exposure)
        for c in cameras
    }
    baselines = (
        {c: find_baseline(against, own).label for c, own in labelled_models.items()}
        if against
        else {}
    )
    everyone = [labelled for own in labelled_models.values() for labelled in own]
    reads_ms = any("ms" in labelled.model.method.inputs for labelled in everyone)
    of_split = partial(
        StoreDataset, split=split, lights=lights, most_lights=most_lights, codes=True
    )
    arrays = ["rgb", "xyz"] + ["ms"] * reads_ms
    datasets = [of_split(opened, c, arrays=arrays, misaligned=misaligned) for c in cameras]
    settings = {
        "store": Path(opened.location).name,
        "recipe": opened.recipe.name,
        "split": split,
        "lights": datasets[0].lights if opened.held_illuminants else "all",
        "most_lights": most_lights,
        "protocol": protocol,
        "misaligned": misaligned,
        "exposure": exposure,
        "methods": list(named),
        "cameras": cameras,
        "weights": sorted({labelled.weights_name for labelled in everyone} - {""}),
    }
    folder = Path(output)
    if not overwrite:
        _require_free(folder, settings)
    warn_of(warnings := _warnings(datasets[0], everyone, checkpoints))
    busy = MsccError(f"{folder}: another process is writing its scores here. Wait for it.")
    with locked(folder / ".lock", busy), _borrowed(named.values()):
        benches = [Bench(dataset, rules, exposure, chosen) for dataset in datasets]
        results = _results(benches, list(labelled_models.values()), workers)
        gaps = (caveat for r in results for caveat in caveats.of_scores(r.labelled, r.scores))
        warn_of(late := list(dict.fromkeys(gaps)))
        found = summary.summarise(settings, warnings + late, results, baselines)
        _write(folder, found, results)
    return found


def finished_summary(folder: Path) -> dict[str, Any] | None:
    """The summary of an evaluation that wrote all of its files."""
    return _earlier(folder) if all((folder / name).exists() for name in _OTHER_FILES) else None


def _check_request(store: Store, split: str, exposure: float) -> None:
    if not 1e-6 <= exposure <= 1e6:
        raise MsccError(
            f"--exposure {exposure} is not a usual positive factor. Give one such as 0.5."
        )
    if not scenes_of(store, split):
        raise MsccError(
            f"{store.location} has no scenes in the split {split}. Give another --split."
        )


def _results(
    benches: list[Bench], labelled_models: list[list[LabelledModel]], workers: int | None
) -> list[Result]:
    """Of each camera's labelled_models, on its bench."""
    results = []
    with progress("Scoring", sum(len(bench.dataset) for bench in benches), "samples") as advance:
        for bench, own in zip(benches, labelled_models, strict=True):
            scores = bench.scores([labelled.model for labelled in own], workers, advance)
            results += [Result(e, bench, *s) for e, s in zip(own, scores, strict=True)]
    return results


def _by_name(methods: Any) -> dict[str, nn.Module | None]:
    if isinstance(methods, Mapping):
        return dict(methods)
    found: dict[str, nn.Module | None] = {}
    for method in [methods] if isinstance(methods, nn.Module) else listed(methods):
        if isinstance(method, str):
            found.setdefault(method)
        elif not isinstance(method, nn.Module):
            raise MsccError(
                f"{method!r} is neither a method's name nor a module. Give an instance."
            )
        elif found.setdefault(name := as_model(method).name, method) is not method:
            raise MsccError(f'several methods are called {name}. Name them, as in {{"a": module}}.')
    return found


def _warnings(
    dataset: StoreDataset, labelled_models: list[LabelledModel], checkpoints: CheckpointSet
) -> list[str]:
    store, scenes = dataset.store, dataset.scenes
    found = list(caveats.of_data(store, scenes, "ms" in dataset.arrays))
    found += (
        caveat for labelled in labelled_models for caveat in caveats.of_lights(labelled, dataset)
    )
    found += (caveat for e in labelled_models for caveat in caveats.of_weights(e, store, scenes))
    found += (
        f"the weights {name} were not scored, since they fit no method and camera, or others suit "
        "better. To add weights that fit, give them as LABEL=WEIGHTS"
        for name in checkpoints.unused_names()
    )
    return list(dict.fromkeys(found))


@contextmanager
def _borrowed(modules: Iterable[nn.Module | None]) -> Iterator[None]:
    """A user's modules in their mode for inference, and afterwards as and where they were."""
    with ExitStack() as restoring:
        for module in (module for module in modules if module is not None):
            for part in module.modules():
                restoring.callback(setattr, part, "training", part.training)
            tensors = (*module.parameters(), *module.buffers())
            restoring.callback(module.to, tensors[0].device if tensors else None)
            module.eval()
        yield


def _write(folder: Path, found: dict[str, Any], results: list[Result]) -> None:
    for name in _OTHER_FILES:  # Or a stop would leave them beside the summary of other scores.
        (folder / name).unlink(missing_ok=True)
    save_whole(folder / SUMMARY, json.dumps(found, indent=2))
    save_whole(folder / "samples.csv", tables.samples_csv(results))
    save_whole(folder / "summary.md", tables.markdown(found))
    page.write_page(folder / "report.html", found, results)
    comparison.write_comparison(folder / "comparison.png", results)


def _earlier(folder: Path) -> dict[str, Any] | None:
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        return summary if isinstance(summary["settings"], dict) else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _require_free(folder: Path, settings: dict[str, Any]) -> None:
    if earlier := _earlier(folder):
        old = {"lights": "all"} | earlier["settings"]
        found = [f"{k} = {old.get(k)}, not {v}" for k, v in settings.items() if old.get(k) != v]
        fault = found and f"holds scores of other settings: {'; '.join(found)}"
    else:
        taken = [name for name in (SUMMARY, *_OTHER_FILES) if (folder / name).exists()]
        fault = taken and f"holds a {taken[0]} that mscc-eval did not write"
    if fault:
        raise MsccError(f"{folder} {fault}. Choose another output, or add --overwrite.")
