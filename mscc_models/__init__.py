"""Train, evaluate and use methods of colour correction with a multispectral sensor."""

from typing import TYPE_CHECKING

from mscc_data.runtime.lazy import lazy_names

if TYPE_CHECKING:
    from mscc_models.data.dataset import StoreDataset
    from mscc_models.data.sampler import SceneShuffle
    from mscc_models.evaluation.job import evaluate
    from mscc_models.experiments import run_experiment
    from mscc_models.loading import load
    from mscc_models.pipeline import classic_pipeline
    from mscc_models.prediction.job import predict
    from mscc_models.prediction.onnx_export import export_onnx
    from mscc_models.training.job import train

__all__ = [
    "SceneShuffle",
    "StoreDataset",
    "classic_pipeline",
    "evaluate",
    "export_onnx",
    "load",
    "predict",
    "run_experiment",
    "train",
]

__getattr__ = lazy_names(
    __name__,
    {
        "SceneShuffle": "data.sampler",
        "StoreDataset": "data.dataset",
        "classic_pipeline": "pipeline",
        "evaluate": "evaluation.job",
        "export_onnx": "prediction.onnx_export",
        "load": "loading",
        "predict": "prediction.job",
        "run_experiment": "experiments",
        "train": "training.job",
    },
)


def __dir__() -> list[str]:
    return __all__
