"""A bad file is told from a failure of mscc or of the machine, which never costs a good scene."""

import errno
import gc
import io
import os
import re
import sys
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest

from mscc_data import MsccError, read_scene
from mscc_data.formats import containers
from mscc_data.formats.scene_files import envi, public_datasets
from tests.commands import refusal
from tests.cubes import random_cube, render, save_cube
from tests.data import cube_writers as save

# The room is counted from what the process holds by now, which differs from machine to machine.
WITH_LITTLE_MEMORY = """
import resource, sys, psutil, OpenEXR, scipy.io
from mscc_data.cli import main
room = psutil.Process().memory_info().data + 70 * 2**20
resource.setrlimit(resource.RLIMIT_DATA, (room, room))
main(sys.argv[3:])
"""


@pytest.fixture
def scenes(tmp_path):
    save_cube(tmp_path / "in" / "small.h5")
    return tmp_path / "in"


def test_threads_read_npy_files_side_by_side(tmp_path):
    """A collection that runs Python code lets another thread into `ast`, which broke it."""
    path = save.npy(tmp_path / "a.npy", random_cube(size=(2, 2)))

    def read(depth):
        return read(depth - 1) if depth else read_scene(path).cube.shape

    def let_others_run(phase, info):
        os.sched_yield()

    threshold, interval = gc.get_threshold(), sys.getswitchinterval()
    gc.callbacks.append(let_others_run)
    gc.set_threshold(3, 10**6, 10**6)
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as threads:
            assert set(threads.map(read, [0, 5, 11] * 60)) == {(31, 2, 2)}
    finally:
        gc.callbacks.remove(let_others_run)
        gc.set_threshold(*threshold)
        sys.setswitchinterval(interval)


@pytest.mark.parametrize("version", [(1, 0), (2, 0), (3, 0)])
def test_npy_files_are_read_as_numpy_reads_them(tmp_path, version):
    random = np.random.default_rng(version)
    for dtype in ("?", "u1", "<i2", ">u2", ">i4", "<u8", "<f2", ">f4", "<f8"):
        shape = random.integers(1, 6, random.integers(1, 5))
        array = np.asarray(random.integers(0, 99, shape), dtype, order=random.choice(["C", "F"]))
        content = io.BytesIO()
        np.lib.format.write_array(content, array, version)
        (tmp_path / "a.npy").write_bytes(content.getvalue())
        for path in (tmp_path / "a.npy", save.npz(tmp_path / "a.npz", a=array)):
            with containers.open_container(path) as (variables, _):
                np.testing.assert_array_equal(variables["a"].load(), array, strict=True)


@pytest.mark.parametrize("fault", [KeyError("x"), ValueError("x"), SystemError("x"), TypeError()])
@pytest.mark.parametrize(
    ("way", "module", "step"),
    [("hdf5 bsq", public_datasets, "apply_known_layout"), ("envi bsq <u2", envi, "_add_scale")],
)
def test_a_fault_in_a_reader_is_not_blamed_on_the_file(
    scenes, tmp_path, monkeypatch, way, module, step, fault
):
    def fail(cube, *_):
        if cube.values.shape[1] == 5:
            raise fault

    path = save.WRITERS[way](scenes, random_cube(size=(5, 7)) * 999)
    monkeypatch.setattr(module, step, fail)
    with pytest.raises(MsccError, match=f"mscc itself failed while reading .*{path.name}"):
        render(scenes, tmp_path / "s", skip_bad=True)
    assert not (tmp_path / "s").exists()


@pytest.mark.parametrize("number", [errno.EIO, errno.EMFILE, errno.ESTALE])
def test_a_failing_disk_is_not_blamed_on_the_file(scenes, tmp_path, monkeypatch, number):
    def fail(*_, **__):
        raise OSError(number, os.strerror(number))

    save.npy(scenes / "other.npy", random_cube(1))
    monkeypatch.setattr(h5py, "File", fail)
    with pytest.raises(MsccError, match=f"the system failed .*small.h5.*{os.strerror(number)}"):
        render(scenes, tmp_path / "s", skip_bad=True)


@pytest.mark.parametrize(
    "way", ["envi bsq <u2", "hdf5 bsq", "npz bsq", "matlab_5 bip", "tiff pages", "exr", "png bands"]
)
def test_a_lack_of_memory_stops_the_render_rather_than_skip_a_scene(scenes, tmp_path, way):
    path = save.WRITERS[way](scenes, np.full((31, 1100, 1100), 7, np.uint16))
    line = ["render", scenes, "-o", tmp_path / "s", "--builtin", "--skip-bad", "--workers", 1]
    message = refusal("python", "-c", WITH_LITTLE_MEMORY, *line)
    assert re.search(f"memory ran out while reading .*/{path.name}", message), message


def test_a_damaged_file_is_still_skipped(scenes, tmp_path, caplog):
    for way in ("hdf5 bsq", "npz bsq", "matlab_5 bip", "npy first", "tiff pages", "exr"):
        path = save.WRITERS[way](scenes, (random_cube() * 999).astype(np.uint16))
        path.write_bytes(path.read_bytes()[:900])
    assert render(scenes, tmp_path / "s", skip_bad=True).scenes == ("small",)
    assert caplog.text.count("left out a scene: ") == 6
