"""What `docs/architecture.md` says of the code, and that a change costs what it says."""

import ast
import re
from pathlib import Path

import numpy as np
import xarray

import mscc_data
from mscc_data.formats import curve_files, scene_files
from mscc_data.formats.curve_files.curve_set import CurveFormat, CurveSet
from mscc_data.formats.scene_files.stored import CubeFormat, StoredCube
from mscc_data.spectra import GRID
from mscc_data.store.arrays import KINDS, Kind
from mscc_models.methods.method import resolve
from mscc_models.methods.registry import METHODS
from tests.commands import all_commands
from tests.cubes import assert_same_pixels, random_cube, render, save_cube

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs" / "architecture.md").read_text()


def modules(package):
    return sorted((ROOT / package).rglob("*.py"))


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_the_models_import_only_the_stated_parts_of_the_data_package():
    names = (name.split(".") for path in modules("mscc_models") for name in imported_by(path))
    parts = {name[1] for name in names if name[0] == "mscc_data" and name[1:]}
    sentence = re.search(r"`mscc_models` imports only(.*?)\.\s", PAGE, re.DOTALL)[1]
    assert parts - set(mscc_data.__all__) == set(re.findall(r"`(\w+)/?`", sentence))
    assert len(parts - set(mscc_data.__all__)) <= 8


def test_the_page_names_every_part_of_both_packages():
    for package in ("mscc_data", "mscc_models"):
        parts = {path.relative_to(ROOT / package).parts[0] for path in modules(package)}
        table = PAGE.partition(f"| `{package}/` |")[2].partition("\n\n")[0]
        listed = re.findall(r"`(\w+)/?`", "".join(re.findall(r"(?m)^\| (.*?) \|", table)))
        assert set(listed) == {part.removesuffix(".py") for part in parts} - {"__init__"}


def test_nothing_outside_methods_knows_a_method():
    classes = {resolve(method.module).__name__ for method in METHODS.values()}
    known = re.compile(rf"(?<![\w-])({'|'.join({*METHODS, *classes})})(?![\w-])")
    for path in modules("mscc_data") + modules("mscc_models"):
        if "methods" not in path.parts:
            assert not known.search(path.read_text()), path


def test_jobs_has_one_file_a_command():
    commands = [name for name in all_commands() if name.startswith("mscc-data ")]
    assert len(list((ROOT / "mscc_data" / "jobs").glob("[!_]*.py"))) == len(commands)


def test_a_format_is_one_entry_in_its_table(tmp_path, request):
    def read_cube(path, key):
        return StoredCube(np.fromfile(path, np.float32).reshape(31, 16, 24), 0, True, GRID)

    def read_curves(path, text, given_wavelengths):
        return [CurveSet(np.fromfile(path).reshape(-1, 31), GRID)]

    for table, entry in (
        (scene_files.FORMATS, CubeFormat("Flat", (".flat",), read_cube)),
        (curve_files.FORMATS, CurveFormat(read_curves, (".lamps",))),
    ):
        table.insert(0, entry)
        request.addfinalizer(lambda table=table: table.pop(0))
    lamps = np.array([np.ones(31), np.cos(GRID) + 2])
    lamps.tofile(tmp_path / "a.lamps")
    np.savez(tmp_path / "a.npz", spec=lamps, wvs=GRID)
    plain = save_cube(tmp_path / "plain" / "a.h5")
    (tmp_path / "in").mkdir()
    random_cube().tofile(tmp_path / "in" / "a.flat")
    ours, usual = (
        render(scenes, tmp_path / name[2:], illuminants=tmp_path / name, illuminant_ids=None)
        for scenes, name in ((tmp_path / "in", "a.lamps"), (plain, "a.npz"))
    )
    assert_same_pixels(ours, usual)


def test_an_array_is_one_row(tiny_scenes, tmp_path, monkeypatch):
    small = Kind("<u2", ("channel", "ms_y", "ms_x"), 4, "ms_cube", "codes", "rgb", "illuminant")
    monkeypatch.setitem(KINDS, "thumbnail", small)
    full = render(tiny_scenes / "scene-000.h5", tmp_path / "full", recipe="paper")
    compact = mscc_data.render(tmp_path / "full", tmp_path / "compact", compact=True)
    image = full.read("thumbnail", "scene-000", None, 50)
    signals = np.tensordot(full.response("rgb")[1], full.read("ms_cube", "scene-000") / 65535, 1)
    np.testing.assert_allclose(image, signals.clip(0, 1) * 4095, atol=1.01)
    np.testing.assert_array_equal(compact.read("thumbnail", "scene-000", None, 50), image)
    seen = xarray.open_datatree(tmp_path / "full", engine="zarr")["thumbnail/nikon-d5100"]
    np.testing.assert_array_equal(seen.sel(scene="scene-000", illuminant=50), image)
    assert mscc_data.verify(tmp_path / "compact", pixels=True).digest == full.digest
