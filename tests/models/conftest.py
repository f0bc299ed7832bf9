"""Small runs that several tests read."""

from contextlib import contextmanager

import pytest

import mscc_models
from mscc_models.methods.ms_fit import training_samples
from mscc_models.methods.ms_matrix import pixel_sets

CAMERA = "nikon-d5100"


@contextmanager
def short_epochs(samples=2**13):
    """Shorten the epochs of the methods that draw their own samples, whatever the store's size."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pixel_sets, "_FEWEST_SETS", samples)
        patch.setattr(training_samples, "_EPOCH_SIZE", samples)
        yield


@pytest.fixture(scope="session")
def cmkan_run(tiny_store, tmp_path_factory):
    path = tmp_path_factory.mktemp("runs") / "cmkan"
    mscc_models.train(tiny_store, "cmkan-light", path, camera=CAMERA, epochs=2)
    return path


@pytest.fixture(scope="session")
def matrix_run(tiny_store, tmp_path_factory):
    path = tmp_path_factory.mktemp("runs") / "matrix"
    with short_epochs():
        mscc_models.train(tiny_store, "ms-matrix", path, camera=CAMERA, epochs=1)
    return path


@pytest.fixture(scope="session")
def fit_run(tmp_path_factory):
    """Train ms-fit without a store, so that it meets none of the tests' scenes and cameras."""
    path = tmp_path_factory.mktemp("runs") / "fit"
    with short_epochs(2**14):
        mscc_models.train(None, "ms-fit", path, builtin=True, epochs=1, batch_size=64)
    return path
