"""Random curves and cubes, in every layout: the same values come back, or a refusal."""

from pathlib import Path

import h5py
import numpy as np
import pytest

from mscc_data import MsccError, read_scene, read_spectra
from mscc_data.formats import curve_files, scene_files
from mscc_data.spectra import GRID
from tests.commands import run
from tests.data import cube_writers, curve_writers

ROOT = Path(__file__).parents[2]


def random_curves(random, count):
    step = random.choice([1, 2.5, 5, 10])
    nm = np.arange(random.choice([350, 380, 400]), random.choice([701, 781, 1001]), step).astype(
        float
    )
    shapes = (
        random.random((count, len(nm))),
        np.exp(-(((nm - random.uniform(420, 680, (count, 1))) / 60) ** 2)),
        (nm / 600) ** random.uniform(-3, 5, (count, 1)),  # As tungsten rises, like an axis.
    )
    return nm, (shapes[random.integers(3)] * random.choice([1e-4, 1, 1, 100, 3e4])).round(9)


@pytest.mark.parametrize("way", curve_writers.WRITERS)
def test_curves_come_back_from_every_layout(tmp_path, way):
    refusals = 0
    for seed in range(8):
        random = np.random.default_rng([seed, *way.encode()])
        count = 1 if way in curve_writers.OF_ONE_CURVE else random.integers(1, 5)
        nm, values = random_curves(random, count)
        (folder := tmp_path / str(seed)).mkdir()
        try:
            spectra = read_spectra(curve_writers.WRITERS[way](folder, nm, values))
        except MsccError:
            refusals += 1
            continue
        np.testing.assert_allclose(spectra.wavelengths, nm, err_msg=seed)
        np.testing.assert_allclose(spectra.values, values, rtol=1e-9, err_msg=seed)
    assert refusals <= 1


@pytest.mark.parametrize("way", cube_writers.WRITERS)
def test_cubes_come_back_from_every_layout(tmp_path, way):
    for seed, size in enumerate([(31, 6), (2, 31), (31, 31), (9, 5)]):
        cube = np.random.default_rng(seed).integers(1, 2**16, (31, *size), dtype=np.uint16)
        (folder := tmp_path / str(seed)).mkdir()
        try:
            scene = read_scene(cube_writers.WRITERS[way](folder, cube))
        except MsccError:
            assert 31 in size
            continue
        # Where two axes could be the bands, a guess may be wrong, but it is never silent.
        if not any(note.level == "warning" and "400 to 700" not in note for note in scene.notes):
            np.testing.assert_allclose(scene.wavelengths, GRID)
            np.testing.assert_allclose(
                scene.cube * (cube.max() / scene.cube.max()), cube, atol=0.02
            )
        assert 31 in size or scene.cube.shape == cube.shape


def test_a_damaged_file_gives_a_result_or_one_message_under_a_cap_on_memory():
    code = "from tests.data.damaging import main; main(0, 500)"
    assert run("python", "-c", code, cwd=ROOT).stdout == ""


def test_a_heap_on_which_hdf5_would_hang_is_refused(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["cube"] = np.ones((31, 5, 6))
        file["cube"].attrs["units"] = "reflectance"
    content = bytearray(path.read_bytes())
    first_entry = content.index(b"GCOL") + 16
    content[first_entry : first_entry + 16] = bytes(16)
    path.write_bytes(content)
    with pytest.raises(MsccError, match="damaged"):
        read_scene(path)


def test_the_manual_lists_every_suffix():
    page = (ROOT / "docs" / "own-data.md").read_text()
    suffixes = {s for known in scene_files.FORMATS + curve_files.FORMATS for s in known.suffixes}
    assert [suffix for suffix in suffixes if f"`{suffix}`" not in page] == []
