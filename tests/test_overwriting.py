"""No command replaces a file that it was not given and did not write.

Each command first runs in an empty folder, which shows the names that it writes. Then a user's file
is put under each of those names in turn, and the command runs again.
"""

import io
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from PIL import Image

import mscc_data
import mscc_models
from mscc_data import MsccError
from mscc_data.formats import pictures
from tests.commands import all_commands, finished, refusal, run
from tests.cubes import render, save_cube, snapshot
from tests.dng import write_dng

USERS_CONTENT = b"A user's own work."
CHART = "--chart 6,6,58,6,6,42,58,42"
TINY_METHOD = "tests.models.own_methods:Linear"
SMALL = "--builtin --camera nikon-d5100 --illuminant-ids 0"

# A word in capitals is an input. `named.*` is a file that an option names.
LINES = {
    "mscc-data list": ["camera"],
    "mscc-data synth": ["out --scenes 1 --size 8"],
    "mscc-data inspect": ["{SCENE} --preview named.png"],
    "mscc-data render": [f"{{SCENE}} -o out {SMALL} --compact"],
    "mscc-data info": ["{STORE}"],
    "mscc-data report": ["{STORE} -o named.html"],
    "mscc-data pull": ["{STORE} -o out --split test"],
    "mscc-data export": ["{STORE} -o out"],
    "mscc-data import": ["{PUBLISHED} -o out"],
    "mscc-train": ["{STORE} --method convmean --epochs 1 -o out"],
    "mscc-eval": ["{STORE} --method grey-world -o out"],
    "mscc-experiment": ["{PLAN} {STORE} -o out"],
    "mscc-export": [f"{{RUN}} --method {TINY_METHOD} -o named.onnx"],
    "mscc-predict": [
        f"{{SHOTS}} --format jpg {CHART} -o out",
        "{SHOTS} --format npy -o out",
        f"{{SHOTS}}/a.dng {CHART} --lut named.cube -o named.png",
    ],
}
# These change the store that they are given, and so have a test of their own.
IN_PLACE = {"mscc-data misalign": [], "mscc-data split": [], "mscc-data verify": ["--repair"]}
HAVE_OVERWRITE = ("mscc-predict", "mscc-eval", "mscc-experiment")


def save_shot(path):
    path.parent.mkdir(exist_ok=True)
    codes = np.random.default_rng(0).integers(500, 3000, (3, 48, 64), dtype=np.uint16)
    tags = {"ColorMatrix1": np.eye(3), "AsShotNeutral": np.ones(3), "WhiteLevel": 4095}
    return write_dng(path, codes, **tags)


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    scenes = [save_cube(folder / "scenes" / f"{seed}.h5", seed=seed) for seed in range(3)]
    store = render(scenes, folder / "store").location
    mscc_data.split(store)
    mscc_data.export_published(store, folder / "published")
    mscc_models.train(store, TINY_METHOD, folder / "run", epochs=1)
    save_shot(folder / "shots" / "a.dng")
    (folder / "plan.toml").write_text(
        'title = "Plan"\nmethods = ["grey-world"]\n'
        'conditions = [{ title = "phone", recipe = "phone" }]\n'
    )
    names = {"STORE": "store", "PUBLISHED": "published", "RUN": "run", "SHOTS": "shots"}
    names |= {"PLAN": "plan.toml", "SCENE": "scenes/0.h5"}
    return {word: folder / name for word, name in names.items()}


def unnamed_files(folder):
    """List the files below a folder that no option names."""
    files = [path.relative_to(folder) for path in sorted(folder.rglob("[!.]*")) if path.is_file()]
    files = [path for path in files if path.stem != "named"]
    # A store or an export has hundreds of files. Of each suffix at each depth, one will do.
    by_kind = {(path.suffix, min(len(path.parts), 4)): path for path in files}
    return files if len(files) < 12 else list(by_kind.values())


def test_every_command_is_tried():
    assert set(all_commands()) - {"mscc-data"} == set(LINES) | set(IN_PLACE)


@pytest.mark.parametrize(
    ("command", "line"), [(command, line) for command, lines in LINES.items() for line in lines]
)
def test_a_users_file_under_any_name_that_a_command_writes_survives(
    inputs, tmp_path, command, line
):
    words = [*command.split(), *(word.format(**inputs) for word in line.split())]
    input_folder = inputs["STORE"].parent
    inputs_before = snapshot(input_folder)
    (tmp_path / "first").mkdir()
    run(*words, cwd=tmp_path / "first")

    for number, name in enumerate(unnamed_files(tmp_path / "first")):
        folder = tmp_path / str(number)
        (folder / name).parent.mkdir(parents=True)
        (folder / name).write_bytes(USERS_CONTENT)
        assert "Error: " in refusal(*words, cwd=folder)
        assert (folder / name).read_bytes() == USERS_CONTENT, name
        if command in HAVE_OVERWRITE and number == 0:
            run(*words, "--overwrite", cwd=folder)
            assert (folder / name).read_bytes() != USERS_CONTENT

    # Its own output and the named files are replaced without a flag. An export is made only once.
    for path in (tmp_path / "first").glob("named.*"):
        path.write_bytes(USERS_CONTENT)
    again = finished(*words, cwd=tmp_path / "first")
    assert (again.returncode == 0) != (command == "mscc-data export"), again.stderr
    assert all(path.read_bytes() != USERS_CONTENT for path in (tmp_path / "first").glob("named.*"))
    assert snapshot(input_folder) == inputs_before


@pytest.mark.parametrize("command", IN_PLACE)
def test_a_users_files_in_a_store_survive(store_copy, command):
    store = Path(store_copy)
    own_files = [store / name for name in ("notes.txt", "train.txt", "xyz/notes.txt")]
    for path in own_files:
        path.write_bytes(USERS_CONTENT)
    with (store / "README.md").open("ab") as card:
        card.write(USERS_CONTENT)
    changes = {
        "mscc-data misalign": ["--seed", "9", "--replace"],
        "mscc-data split": ["--seed", "9"],
    }
    run(*command.split(), store, *IN_PLACE[command], *changes.get(command, []))
    assert all(path.read_bytes() == USERS_CONTENT for path in own_files)
    assert USERS_CONTENT in (store / "README.md").read_bytes()


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif", "npy", "h5"])
def test_predict_replaces_its_own_result_but_not_one_that_was_saved_anew(tmp_path, suffix):
    shots = save_shot(tmp_path / "shots" / "a.dng").parent
    result = tmp_path / "out" / f"a.{suffix}"
    options = {"output": result.parent, "format": suffix}
    mscc_models.predict(shots, **options)
    first = result.read_bytes()
    mscc_models.predict(shots, method="grey-world", **options)
    assert result.read_bytes() != first

    if suffix == "npy":
        np.save(result, np.load(result, mmap_mode="r") * 2)
    elif suffix == "h5":
        with h5py.File(result, "a") as file:
            file["mask"] = [1]
    else:
        with Image.open(result) as picture:
            edited = picture.crop((0, 0, 20, 20))  # This keeps the profile.
        edited.save(result)
    save_shot(shots / "b.dng")
    before = snapshot(result.parent)
    with pytest.raises(MsccError, match=rf"did not write: .*a\.{suffix}.*--overwrite"):
        mscc_models.predict(shots, **options)
    assert snapshot(result.parent) == before


def test_predict_knows_the_untagged_pictures_of_an_earlier_release(tmp_path):
    codes = np.zeros((8, 8, 3), np.uint8)
    tagged_png = pictures.encode_picture(codes, ".png")
    profile = Image.open(io.BytesIO(tagged_png)).info["icc_profile"]
    # Each chunk's type follows its length of 4 bytes.
    tags_start, tags_end = (tagged_png.index(chunk) - 4 for chunk in (b"tEXt", b"IDAT"))
    (tmp_path / "a.png").write_bytes(tagged_png[:tags_start] + tagged_png[tags_end:])
    Image.fromarray(codes).save(tmp_path / "a.jpg", icc_profile=profile)
    tifffile.imwrite(tmp_path / "a.tif", codes, photometric="rgb", iccprofile=profile)
    tifffile.imwrite(tmp_path / "other.tif", codes, photometric="rgb")
    own = {path.name for path in tmp_path.iterdir() if pictures.is_written_by_mscc(path)}
    assert own == {"a.png", "a.jpg", "a.tif"}


def test_a_lut_that_cannot_be_written_leaves_no_picture(tmp_path):
    shot = save_shot(tmp_path / "a.dng")
    before = snapshot(tmp_path)
    line = (shot, *CHART.split(), "-o", tmp_path / "a.png", "--lut", shot / "a.cube")
    assert "a.cube" in refusal("mscc-predict", *line)
    assert snapshot(tmp_path) == before


def test_a_folder_says_what_it_passes_over_and_what_would_clash(tmp_path):
    shots = save_shot(tmp_path / "shots" / "a.dng").parent
    for name in ("day-2", "old.dng"):
        save_shot(shots / name / "b.dng")
    for name in ("a.xmp", "clip.mov", ".DS_Store"):
        (shots / name).touch()
    for _ in range(2):  # The second time, the results' folder is among the subfolders.
        warning = run("mscc-predict", shots, "-o", shots / "out").stderr
        assert "passed over 2 subfolders (day-2, old.dng) and 2 files (a.xmp, clip.mov)" in warning

    shutil.copy(shots / "a.dng", shots / "a-chart.dng")
    assert "a-chart.png would be both" in refusal(
        "mscc-predict", shots, *CHART.split(), "-o", tmp_path
    )
