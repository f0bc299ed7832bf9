"""Notes carry a code and a level, and nothing depends on their words."""

import copy
import json
import logging
import pickle
import shutil

import h5py
import msgspec
import numpy as np
import pytest

import mscc_data
from mscc_data import Note
from mscc_data.catalogue.weights import scenes_seen_by_released_weights
from mscc_data.runtime.progress import log_note
from mscc_data.store.writer import writing
from tests.commands import run
from tests.cubes import random_cube, render
from tests.released.test_promises import STORED

# Each scene's codes and levels. The first is laid out as KAUST's; the last repeats the second.
EXPECTED = {
    "a": [("kaust-layout", "info")],
    "b": [("extrapolated", "warning")],
    "c": [("extrapolated", "warning"), ("duplicate", "warning")],
}


@pytest.fixture
def noted_store(tmp_path):
    folder = tmp_path / "scenes"
    folder.mkdir()
    with h5py.File(folder / "a.h5", "w") as file:
        file["img\\"] = random_cube(bands=34).swapaxes(1, 2)
    for name in "bc":
        np.savez(folder / name, cube=random_cube()[1:-1], wavelengths=np.arange(410, 691, 10))
    render(folder, tmp_path / "store", compact=True)
    return tmp_path / "store"


def codes_and_levels(path):
    store = mscc_data.open(path)
    return {
        scene: [(note.code, note.level) for note in store.scene_record(scene).notes]
        for scene in store.scenes
    }


def reword_notes(path, reword):
    """Replace the text of each note in a store, and reverse the order of each scene's notes."""
    with writing(path) as writer:
        manifest = writer.manifest.copy()
        for row, scene in enumerate(manifest.scenes):
            notes = tuple(Note(note.code, note.level, reword(note)) for note in scene.notes)
            manifest.scenes[row] = msgspec.structs.replace(scene, notes=notes[::-1])
        writer.commit(manifest)


def test_a_note_is_its_text_and_keeps_its_code_when_copied():
    note = Note.warning("byte-order", "assumed little-endian values")
    assert note == "assumed little-endian values" == json.loads(json.dumps(note))
    assert type(note.text) is str
    for copied in (copy.deepcopy(note), pickle.loads(pickle.dumps(note))):
        assert (copied.code, copied.level, copied.text) == ("byte-order", "warning", note.text)


def test_the_level_and_not_the_first_word_makes_a_warning(caplog):
    with caplog.at_level(logging.INFO, "mscc"):
        log_note("a.csv", Note.info("one", "assumed nothing"))
        log_note("a.csv", Note.warning("two", "guessed"))
    assert [record.levelname for record in caplog.records] == ["INFO", "WARNING"]


def test_a_store_keeps_codes_and_levels(noted_store):
    assert codes_and_levels(noted_store) == EXPECTED


def test_other_words_in_another_order_change_no_decision(noted_store):
    digest = mscc_data.open(noted_store).digest
    reword_notes(noted_store, lambda note: note.text[::-1])
    store = mscc_data.open(noted_store)
    assert store.digest == digest
    assert scenes_seen_by_released_weights(store) == (set(), {"a"})
    assert [note.code for note in store.scene_record("c").reading_notes] == ["extrapolated"]
    lines = run("mscc-data", "info", noted_store).stdout.splitlines()
    (assumptions,) = (line for line in lines if line.startswith("assumed"))
    assert "assumed"[::-1] in assumptions


def test_the_words_of_one_note_do_not_give_another_its_meaning(noted_store):
    even_bands = "has BJTU-UVA's layout: 397.32 to 1003.58 nm"
    reword_notes(noted_store, lambda note: even_bands if note.code == "extrapolated" else note.text)
    assert scenes_seen_by_released_weights(mscc_data.open(noted_store)) == (set(), {"a"})
    assert "Render these scenes again" not in run("mscc-data", "info", noted_store).stdout


def test_a_released_stores_sentences_get_the_codes_that_matter(tmp_path):
    shutil.unpack_archive(STORED / "1a37b4d" / "written.zip", tmp_path)
    path = tmp_path / "noted"
    migrated = {
        "a": [("kaust-layout", "info")],
        "b": [("uncoded", "warning")],
        "c": [("uncoded", "warning"), ("duplicate", "warning")],
    }
    assert codes_and_levels(path) == migrated
    assert scenes_seen_by_released_weights(mscc_data.open(path)) == (set(), {"a"})
    digest = mscc_data.open(path).digest
    reword_notes(path, lambda note: note.text[::-1])
    assert codes_and_levels(path) == {scene: notes[::-1] for scene, notes in migrated.items()}
    assert mscc_data.open(path).digest == digest
