"""Train, evaluate and use methods of colour correction with a multispectral (MS) sensor.

A *method* is a way to correct colours, and a *run* is the folder that training one writes. A
*store* is a rendered dataset. A *rig* is a camera together with an MS sensor. "The paper" is Cogo
et al., CVPR 2026.

- `train`, `evaluate` and `run_experiment` train and score methods on a store of `mscc_data`.
- `predict` corrects photographs, `load` returns a trained network, and `export_onnx` exports one.
- `StoreDataset` and `SceneShuffle` feed a store to a training loop of your own.
- `Method`, `Objective`, `Samples` and `Rig` define a method of your own. `Correction`,
  `Explanation`, `Transform` and `MatrixTransform` describe what a method does to an image.
- `classic_pipeline`, `delta_e00`, `xyz_to_lab` and `xyz_to_srgb` are colour functions on tensors.

Each public name is imported when it is first used, so that `--help` does not wait for torch.
"""

from typing import TYPE_CHECKING

from mscc_data.runtime.lazy import lazy_names
from mscc_models import threads

if TYPE_CHECKING:
    from mscc_models.colour import (
        delta_e00 as delta_e00,
        xyz_to_lab as xyz_to_lab,
        xyz_to_srgb as xyz_to_srgb,
    )
    from mscc_models.data.dataset import StoreDataset as StoreDataset
    from mscc_models.data.sampler import SceneShuffle as SceneShuffle
    from mscc_models.evaluation.job import evaluate as evaluate
    from mscc_models.experiments.job import run_experiment as run_experiment
    from mscc_models.loading import load as load
    from mscc_models.methods.method import Method as Method
    from mscc_models.methods.objective import Objective as Objective, Samples as Samples
    from mscc_models.methods.rig import Rig as Rig
    from mscc_models.pipeline import classic_pipeline as classic_pipeline
    from mscc_models.prediction.job import predict as predict
    from mscc_models.prediction.onnx_export import export_onnx as export_onnx
    from mscc_models.training.job import train as train
    from mscc_models.transforms.correction import (
        Correction as Correction,
        Explanation as Explanation,
    )
    from mscc_models.transforms.matrices import MatrixTransform as MatrixTransform
    from mscc_models.transforms.transform import Transform as Transform

# The module, within this package, that defines each public name.
_DEFINING_MODULES = {
    "Correction": "transforms.correction",
    "Explanation": "transforms.correction",
    "MatrixTransform": "transforms.matrices",
    "Method": "methods.method",
    "Objective": "methods.objective",
    "Rig": "methods.rig",
    "Samples": "methods.objective",
    "SceneShuffle": "data.sampler",
    "StoreDataset": "data.dataset",
    "Transform": "transforms.transform",
    "classic_pipeline": "pipeline",
    "delta_e00": "colour",
    "evaluate": "evaluation.job",
    "export_onnx": "prediction.onnx_export",
    "load": "loading",
    "predict": "prediction.job",
    "run_experiment": "experiments.job",
    "train": "training.job",
    "xyz_to_lab": "colour",
    "xyz_to_srgb": "colour",
}
__all__ = list(_DEFINING_MODULES)
__getattr__ = lazy_names(__name__, _DEFINING_MODULES)
__dir__ = __all__.copy

# This has to come before torch is imported, which any other module of the package does.
threads.let_waiting_threads_sleep()
