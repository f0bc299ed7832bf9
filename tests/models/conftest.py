"""Small runs that several tests read."""

import pytest

import mscc_models

CAMERA = "nikon-d5100"


@pytest.fixture(scope="session")
def cmkan_run(tiny_store, tmp_path_factory):
    path = tmp_path_factory.mktemp("runs") / "cmkan"
    mscc_models.train(tiny_store, "cmkan-light", path, camera=CAMERA, epochs=2)
    return path


@pytest.fixture(scope="session")
def matrix_run(tiny_store, tmp_path_factory):
    path = tmp_path_factory.mktemp("runs") / "matrix"
    mscc_models.train(tiny_store, "ms-matrix", path, camera=CAMERA, epochs=1, batch_size=128)
    return path
