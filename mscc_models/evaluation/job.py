"""The work of `mscc-eval`: load the models, score them on a store, and write the reports."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from torch import nn

import mscc_data
from mscc_data import MsccError, Store
from mscc_data.runtime.arguments import as_list
from mscc_data.runtime.locks import locked
from mscc_data.runtime.progress import log_warnings, progress
from mscc_data.runtime.text import format_names
from mscc_models.data.dataset import StoreDataset, scenes_of
from mscc_models.devices import choose_device
from mscc_models.evaluation import caveats
from mscc_models.evaluation.checkpoints import CheckpointSet
from mscc_models.evaluation.labelled_models import (
    LabelledModel,
    find_baseline,
    load_labelled_models,
)
from mscc_models.evaluation.output_folder import require_safe_to_write, write_results
from mscc_models.evaluation.result import Result
from mscc_models.evaluation.scoring import score_models
from mscc_models.evaluation.store_samples import StoreSamples
from mscc_models.evaluation.summary import summarise
from mscc_models.loading import as_model
from mscc_models.methods.registry import METHODS
from mscc_models.protocols import Protocol, find_protocol

_MIN_EXPOSURE = 1e-6
_MAX_EXPOSURE = 1e6

# By name: a module that is in memory, or None for a method that is looked up by its name.
_Methods = dict[str, nn.Module | None]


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
    """Score methods on a store and write the reports, as `mscc-eval` does.

    Parameters
    ----------
    store
        The path or URL of a finished store.
    methods
        One method or several. Each is a built-in method's name, a user's method as
        ``"package.module:name"``, or a module in memory. A mapping gives names to modules in
        memory. An empty list stands for the methods of the runs in `weights`.
    output
        The folder that gets `samples.csv`, `summary.json`, `summary.md`, `report.html` and
        `comparison.png`.
    cameras
        The names of the store's cameras to score on. The default is the cameras that the runs in
        `weights` were trained for, or else all.
    weights
        One checkpoint or several: a run's folder, a file of weights, ``"released"`` or
        ``"released-aligned"``, each perhaps as ``"LABEL=..."``. Each method takes the checkpoints
        that suit each camera best, and several that suit equally are scored side by side.
    against
        The label, weights or method of the baseline. Every other result then also gets its paired
        difference from the baseline. A method that is named only here is scored too.
    split
        Which scenes to score: ``"train"``, ``"val"``, ``"test"`` or ``"all"``.
    lights
        Which illuminants to score under: ``"seen"`` for those that training may use, ``"unseen"``
        for those that the store holds out, or ``"all"``. The default is ``"seen"`` for the splits
        ``"train"`` and ``"val"``, and otherwise ``"all"``.
    most_lights
        Score under at most this many illuminants (1 or more), chosen as a seeded subset.
    protocol
        ``"standard"`` to follow the published definitions, or ``"released"`` to score as the
        paper's code does.
    misaligned
        Whether to give the methods the store's misaligned MS images.
    exposure
        A factor from 1e-6 to 1e6 by which the input images are multiplied, without clipping.
    overwrite
        Whether to replace scores of other settings, or other files of the same names, in `output`.
    device
        The torch device, such as ``"cpu"`` or ``"cuda"``. The default is a GPU if there is one.
    workers
        How many processes read the samples. The default is none on a CPU, and up to 8 with a GPU.

    Returns
    -------
    dict
        The content of `summary.json`. Its `results` has an entry for each camera and model, with
        the statistics under each metric's key, as in ``["results"][0]["delta_e00"]["mean"]``.

    Raises
    ------
    MsccError
        If the store is unfinished or lacks what is asked for, a method or its weights cannot be
        loaded, a method gives values that are not finite, `output` holds other results, or another
        process is writing to `output`.
    """
    opened = mscc_data.open(store)
    scoring_protocol = find_protocol(protocol)
    torch_device = choose_device(device)
    opened.require_finished()
    _check_request(opened, split, exposure)

    checkpoints = CheckpointSet(as_list(weights))
    methods_by_name = _choose_methods(methods, checkpoints, against)
    cameras = _choose_cameras(as_list(cameras), checkpoints, opened)
    models_by_camera = {
        camera: load_labelled_models(
            methods_by_name, checkpoints, opened, camera, misaligned, exposure
        )
        for camera in cameras
    }
    all_models = [labelled for models in models_by_camera.values() for labelled in models]
    baseline_labels = {}
    if against:
        for camera, models in models_by_camera.items():
            baseline_labels[camera] = find_baseline(against, models).label

    reads_ms = any("ms" in labelled.model.method.inputs for labelled in all_models)
    datasets = [
        StoreDataset(
            opened,
            camera,
            split,
            arrays=("rgb", "xyz", "ms") if reads_ms else ("rgb", "xyz"),
            misaligned=misaligned,
            codes=True,
            lights=lights,
            most_lights=most_lights,
        )
        for camera in cameras
    ]
    sources = [
        StoreSamples(dataset, torch_device, exposure, scoring_protocol.undoes_exposure, workers)
        for dataset in datasets
    ]
    settings = {
        "store": Path(opened.location).name,
        "recipe": opened.recipe.name,
        "split": split,
        "lights": datasets[0].lights if opened.held_illuminants else "all",
        "most_lights": most_lights,
        "protocol": protocol,
        "misaligned": misaligned,
        "exposure": exposure,
        "methods": list(methods_by_name),
        "cameras": cameras,
        "weights": sorted({labelled.weights_name for labelled in all_models} - {""}),
    }

    folder = Path(output)
    if not overwrite:
        require_safe_to_write(folder, settings)
    early_warnings = _warnings_before_scoring(datasets[0], all_models, checkpoints)
    log_warnings(early_warnings)
    busy_error = MsccError(
        f"{folder}: another process is writing scores to this folder. Wait until that process "
        "ends, or choose another output."
    )
    with locked(folder / ".lock", busy_error), _temporarily_in_eval_mode(methods_by_name.values()):
        results = _score_cameras(sources, models_by_camera.values(), scoring_protocol)
        late_warnings = _warnings_after_scoring(results)
        log_warnings(late_warnings)
        summary = summarise(settings, early_warnings + late_warnings, results, baseline_labels)
        write_results(folder, summary, results)
    return summary


def _check_request(store: Store, split: str, exposure: float) -> None:
    """Raise an `MsccError` if the exposure is out of range or the split is empty."""
    if not _MIN_EXPOSURE <= exposure <= _MAX_EXPOSURE:
        raise MsccError(
            f"--exposure must be from {_MIN_EXPOSURE:g} to {_MAX_EXPOSURE:g}, not {exposure}. For "
            "example, 0.5 is one stop darker."
        )
    if not scenes_of(store, split):
        raise MsccError(
            f'{store.location} has no scenes in the split "{split}". Give another --split.'
        )


def _choose_methods(methods: Any, checkpoints: CheckpointSet, against: str | None) -> _Methods:
    """Return the methods asked for, or else those of the runs, together with the baseline's."""
    methods_by_name = _name_methods(methods) or dict.fromkeys(checkpoints.default_methods())
    if against and against not in checkpoints.labels():
        is_method_name = against in METHODS or ":" in against
        if is_method_name:
            # A user's method with several checkpoints is labelled "package.module:name (weights)".
            method_name, _, _ = against.partition(" (")
            methods_by_name.setdefault(method_name, None)
    return methods_by_name


def _name_methods(methods: Any) -> _Methods:
    """Convert each form of the `methods` argument of `evaluate` to a dictionary by name."""
    if isinstance(methods, Mapping):
        return dict(methods)
    methods_by_name: _Methods = {}
    for method in [methods] if isinstance(methods, nn.Module) else as_list(methods):
        if isinstance(method, str):
            methods_by_name.setdefault(method, None)
        elif isinstance(method, nn.Module):
            name = as_model(method).name
            if name in methods_by_name and methods_by_name[name] is not method:
                raise MsccError(
                    f"several methods are called {name}. Give each its own name in a dict, as in "
                    '{"a": module_a, "b": module_b}.'
                )
            methods_by_name[name] = method
        else:
            raise MsccError(
                f"{method!r} is neither a method's name nor a module. Give a name, or an instance "
                "of torch.nn.Module."
            )
    return methods_by_name


def _choose_cameras(names: Sequence[str], checkpoints: CheckpointSet, store: Store) -> list[str]:
    """Return the cameras asked for, or else the default ones, as the store spells their names."""
    # If the store has no camera, looking up the empty name raises the error that says so.
    names = names or checkpoints.default_cameras(store) or [""]
    return [store.credit(name).name for name in dict.fromkeys(names)]


def _score_cameras(
    sources: list[StoreSamples], models_by_camera: Iterable[list[LabelledModel]], protocol: Protocol
) -> list[Result]:
    """Score each camera's models on that camera's samples, under one progress bar."""
    results = []
    sample_count = sum(len(source) for source in sources)
    with progress("Scoring", sample_count, "samples") as advance:
        for source, labelled_models in zip(sources, models_by_camera, strict=True):
            models = [labelled.model for labelled in labelled_models]
            scores_by_model = score_models(models, source, protocol, advance)
            for labelled, scores in zip(labelled_models, scores_by_model, strict=True):
                results.append(Result(labelled, source, protocol, scores))
    return results


def _warnings_before_scoring(
    dataset: StoreDataset, models: list[LabelledModel], checkpoints: CheckpointSet
) -> list[str]:
    """Return the warnings about the data and the weights, each once."""
    warnings = list(caveats.data_caveats(dataset.store, dataset.scenes, "ms" in dataset.arrays))
    for labelled in models:
        warnings += caveats.hold_out_caveats(labelled, dataset)
    for labelled in models:
        warnings += caveats.weights_caveats(labelled, dataset.store, dataset.scenes)
    cameras = list(dict.fromkeys(labelled.camera for labelled in models))
    for label in sorted(checkpoints.labels()):
        scored = {labelled.camera for labelled in models if labelled.label == label}
        if scored and (missing := [camera for camera in cameras if camera not in scored]):
            warnings.append(f"{label} has no weights for {format_names(missing)}, and so no scores")
    for name in checkpoints.unused_names():
        warnings.append(
            f"the weights {name} were not scored: they fit none of the chosen methods and "
            "cameras, or other weights suit those better. To score weights that do fit, give "
            "them a label, as in --weights LABEL=WEIGHTS"
        )
    return list(dict.fromkeys(warnings))


def _warnings_after_scoring(results: list[Result]) -> list[str]:
    """Return the warnings about samples without a score, each once."""
    warnings: list[str] = []
    for result in results:
        warnings += caveats.undefined_score_caveats(result.label, result.scores)
    return list(dict.fromkeys(warnings))


@contextmanager
def _temporarily_in_eval_mode(modules: Iterable[nn.Module | None]) -> Iterator[None]:
    """Put a user's modules in evaluation mode, and afterwards restore their modes and devices."""
    with ExitStack() as on_exit:
        for module in modules:
            if module is None:
                continue
            for submodule in module.modules():
                on_exit.callback(setattr, submodule, "training", submodule.training)
            tensors = (*module.parameters(), *module.buffers())
            on_exit.callback(module.to, tensors[0].device if tensors else None)
            module.eval()
        yield
