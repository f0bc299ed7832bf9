"""Fixtures for the whole suite, and the guards that keep it off the network."""

import gc
import ipaddress
import os
import shutil
import sys
from pathlib import Path

import pytest

import mscc_data

pytest_plugins = ["tests.browser", "tests.servers", "tests.hub"]

SHARED = Path(__file__).resolve().parents[2] / "shared"

# Two test processes share the cores; more threads only make them wait for each other.
os.environ.setdefault("OMP_NUM_THREADS", "1")


def _is_loopback(host):
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _refuse_other_hosts(event, arguments):
    if event == "socket.connect" and isinstance(arguments[1], tuple):
        host = arguments[1][0]
        if not _is_loopback(host):
            raise RuntimeError(f"a test tried to reach {host}")


sys.addaudithook(_refuse_other_hosts)


def pytest_collection_finish():
    gc.freeze()  # Or every full collection would walk through all of torch.


@pytest.fixture(scope="session", autouse=True)
def _own_surroundings(tmp_path_factory):
    """An own cache, and always a mirror, so that no command falls back on the network."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MSCC_CACHE", str(tmp_path_factory.mktemp("cache")))
        mirror = SHARED / "mirror" if SHARED.is_dir() else tmp_path_factory.mktemp("mirror")
        patch.setenv("MSCC_MIRROR", str(mirror))
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("HF_ENDPOINT", "http://127.0.0.1:9")
        patch.setenv("HF_HOME", str(tmp_path_factory.mktemp("hub")))
        patch.setenv("HF_TOKEN", "dummy")
        yield


@pytest.fixture(scope="session")
def _no_downloads(tmp_path_factory):
    return {name: tmp_path_factory.mktemp("empty") for name in ("MSCC_MIRROR", "MSCC_CACHE")}


@pytest.fixture(autouse=True)
def _downloads_only_with_shared(request, _no_downloads):
    """A test that uses the mirror without asking for `shared` would fail only in others' clones."""
    with pytest.MonkeyPatch.context() as patch:
        if "shared" not in request.fixturenames:
            for name, folder in _no_downloads.items():
                patch.setenv(name, str(folder))
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of real scenes and reference values. With it, MSCC_MIRROR is its mirror."""
    if not SHARED.is_dir():
        reason = "needs the real scenes and reference values in ../shared"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return SHARED


@pytest.fixture(scope="session")
def tiny_scenes(tmp_path_factory):
    """A folder of 6 synthetic scenes of 48x64 pixels."""
    folder = tmp_path_factory.mktemp("scenes")
    mscc_data.synth(folder, scenes=6, size=(48, 64), seed=0)
    return folder


@pytest.fixture(scope="session")
def tiny_store(tiny_scenes, tmp_path_factory):
    """The path of a misaligned, split store: built-in cameras, 6 illuminants. Do not change it."""
    path = tmp_path_factory.mktemp("stores") / "tiny.zarr"
    mscc_data.render([tiny_scenes], path, builtin=True, illuminant_ids=[0, 17, 42, 64, 85, 99])
    mscc_data.misalign(path)
    mscc_data.split(path)
    return path


@pytest.fixture
def store_copy(tiny_store, tmp_path):
    """A copy of the tiny store, to change or damage."""
    return shutil.copytree(tiny_store, tmp_path / "copy.zarr")


@pytest.fixture(scope="session")
def cave_store(shared, tmp_path_factory):
    """Two real scenes, for the paper's cameras, under the lights that have reference values."""
    path = tmp_path_factory.mktemp("cave") / "cave.zarr"
    scenes = [shared / "cave" / f"{name}_ms" for name in ("flowers", "chart_and_stuffed_toy")]
    mscc_data.render(scenes, path, illuminant_ids=[0, 17, 42, 64, 85, 99])
    return path
