"""The checksum that a run records of its data stays the same from release to release."""

from pathlib import Path

import msgspec
import pytest

import mscc_data
from mscc_data.recipe import Recipe
from mscc_models.training.records import _identity
from tests.data.test_store_format import LaterRecipe
from tests.models.conftest import CAMERA

STORED = Path(__file__).parents[1] / "stored" / "v1"
# Existing runs on the stored stores hold these checksums. Only `full.zarr` has the default recipe.
CHECKSUMS = {
    "full.zarr": "59e1c5cf458fbdec46012d46bf77232d",
    "compact.zarr": "50af923ce1721b75e3f0d311b6bfe542",
}


@pytest.mark.parametrize("recipe_type", [Recipe, LaterRecipe])
@pytest.mark.parametrize("name", CHECKSUMS)
def test_a_checksum_survives_a_later_recipe_key_and_reworded_messages(
    monkeypatch, name, recipe_type
):
    store = mscc_data.open(STORED / name)
    store.recipe = msgspec.convert(store.recipe.as_saved(), recipe_type)
    monkeypatch.setattr(Recipe, "differences", lambda *_: ["reworded"])
    assert _identity(store, CAMERA).checksum == CHECKSUMS[name]
