"""Work that must not be repeated for each scene or each illuminant. Nothing here is timed."""

import zipfile

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

import mscc_data
from mscc_data.imaging.illuminants import TWIN_DEGREES, twin_groups
from tests.cubes import render, save_cube


def save_archive(path, seeds):
    with zipfile.ZipFile(path, "w") as archive:
        for seed in seeds:
            archive.write(save_cube(path.parent / "loose" / f"{seed}.h5", seed=seed), f"{seed}.h5")
    return path


def test_an_archive_is_downloaded_as_often_for_many_scenes_as_for_one(serve, tmp_path):
    server = serve(tmp_path)
    request_counts = []
    for count in (1, 8):
        local = save_archive(tmp_path / f"{count}.zip", range(count))
        remote = render(f"{server.url}/{count}.zip", tmp_path / f"remote-{count}")
        assert remote.digest == render(local, tmp_path / f"local-{count}").digest
        request_counts.append(sum(path == f"/{count}.zip" for _, path, _ in server.requests))
    assert request_counts[0] == request_counts[1]


def test_an_archive_that_has_changed_is_read_anew(tmp_path):
    for number, seeds in enumerate(([1, 2], [3, 4])):
        store = render(save_archive(tmp_path / "scenes.zip", seeds), tmp_path / str(number))
        assert store.scenes == tuple(map(str, seeds))
    assert not mscc_data.verify(store.location).damaged


@pytest.mark.parametrize(("count", "spread"), [(300, 0.02), (2000, 0.2), (2000, 0.02)])
def test_twin_groups_are_the_components_of_all_pairs(count, spread):
    rng = np.random.default_rng(count)
    # Clouds of several densities give lone illuminants, chains and crowds.
    centres = rng.uniform(0.2, 1, (12, 31))
    radii = spread * rng.choice([0.1, 1, 3], (count, 1))
    spectra = rng.choice(centres, count) + radii * rng.normal(size=(count, 3)) @ rng.random((3, 31))
    directions = spectra / np.linalg.norm(spectra, axis=1, keepdims=True)
    degrees = np.degrees(np.arccos((directions @ directions.T).clip(-1, 1)))
    group_count, labels = connected_components(degrees <= TWIN_DEGREES)
    assert 12 < group_count < 0.9 * count
    first_rows = np.unique(labels, return_index=True)[1]
    np.testing.assert_array_equal(twin_groups(spectra), first_rows[labels])
