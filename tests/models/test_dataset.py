"""The torch dataset and its shuffle."""

import shutil

import numpy as np
import pytest
import torch
from torch.utils.data import DataLoader

import mscc_data
from mscc_data import MsccError
from mscc_data.store.cache import Cache
from mscc_models import SceneShuffle, StoreDataset
from mscc_models.data.sampler import Loader
from tests.cubes import random_cube, render, save_cube, save_recipe
from tests.models.conftest import CAMERA


def test_a_users_loop_gets_the_stores_samples_from_spawned_workers(tiny_store, tmp_path):
    store = mscc_data.open(tiny_store)
    dataset = StoreDataset(
        mscc_data.render(tiny_store, tmp_path / "s", compact=True), CAMERA, "train", misaligned=True
    )
    loader = DataLoader(
        dataset, 5, sampler=SceneShuffle(dataset), num_workers=1, multiprocessing_context="spawn"
    )
    seen = []
    for batch in loader:
        for row, index in enumerate(batch["index"].tolist()):
            scene, illuminant = dataset.samples[index]
            sample = store.sample(scene, CAMERA, illuminant, misaligned=True)
            for name, max_code in (("rgb", 4095), ("ms", 1023), ("xyz", 4095)):
                np.testing.assert_allclose(
                    batch[name][row], getattr(sample, name) / max_code, rtol=1e-6
                )
            seen.append(index)
    assert sorted(seen) == list(range(24)) != seen


def test_only_the_arrays_asked_for_are_read_and_a_workers_error_stays_one_message(store_copy):
    dataset = StoreDataset(store_copy, CAMERA)
    shutil.rmtree(store_copy / "rgb")
    assert StoreDataset(store_copy, CAMERA, arrays=["ms"])[3]["ms"].shape == (15, 6, 8)
    with pytest.raises(MsccError, match=r"\A\S+ is missing\.[^\n]*\Z"):
        list(Loader(dataset, 1, torch.device("cpu")).load([[7]]))


def test_crops_of_both_images_show_the_same_place(tmp_path):
    blocks = random_cube(size=(6, 8)).repeat(8, 1).repeat(8, 2)
    blocks[:] = blocks[0]
    recipe = save_recipe(tmp_path / "r.toml", ms_resampling='"area"')
    dataset = StoreDataset(
        render(save_cube(tmp_path / "a.h5", blocks), tmp_path / "s", recipe=recipe), crop=24
    )
    crops = [dataset[0, seed] for seed in range(12)]
    for crop in crops:
        torch.testing.assert_close(
            crop["rgb"].amax(0)[::8, ::8], crop["ms"].amax(0), rtol=0, atol=2e-3
        )
    assert len({float(crop["rgb"].sum()) for crop in crops}) > 6


def test_the_truth_is_at_the_samples_exposure(tmp_path):
    store = render(save_cube(tmp_path / "a.h5"), tmp_path / "s", recipe="physical")
    sample = store.sample("a", illuminant=50)
    assert sample.exposure < 1
    np.testing.assert_allclose(
        StoreDataset(store)[1]["xyz"], sample.xyz / 4095 * sample.exposure, rtol=1e-6
    )


def test_the_shuffle_mixes_scenes_yet_seldom_decodes_a_cube(tmp_path):
    for seed in range(80):
        np.save(tmp_path / f"{seed}.npy", random_cube(seed, (8, 8)))
    shuffle = SceneShuffle(
        StoreDataset(render(tmp_path, tmp_path / "s", illuminant_ids=None, compact=True))
    )
    scenes = np.array([index for index, _ in shuffle]) // 102
    assert np.mean([len(set(batch)) for batch in scenes.reshape(-1, 8)]) > 6
    cache = Cache(24, lambda cube: 1)
    decoded = []
    for scene in scenes:
        cache.get(scene, lambda scene=scene: decoded.append(scene))
    assert 80 < len(decoded) < len(scenes) / 20
    shuffle.set_epoch(1)
    assert np.mean(np.array([index for index, _ in shuffle]) // 102 == scenes) < 0.1
