"""Small scenes and stores, made as a user would."""

import h5py
import numpy as np

import mscc_data
from mscc_data.spectra import GRID


def random_cube(seed=0, size=(16, 24), bands=31):
    return np.random.default_rng(seed).random((bands, *size)).astype(np.float32)


def save_cube(path, cube=None, wavelengths=GRID, seed=0, **others):
    path.parent.mkdir(parents=True, exist_ok=True)
    with h5py.File(path, "w") as file:
        file.update(spec=random_cube(seed) if cube is None else cube, wvs=wavelengths, **others)
    return path


def render(scenes, output, **options):
    """One built-in camera under two illuminants, unless the options say otherwise."""
    defaults = {"builtin": True, "cameras": ["nikon-d5100"], "illuminant_ids": [0, 50]}
    return mscc_data.render(scenes, output, **defaults | options)


def save_recipe(path, **settings):
    lines = (f"{key} = {str(value).lower()}" for key, value in settings.items())
    path.write_text("\n".join(lines))
    return path


def snapshot(folder, pattern="*"):
    """Each file's identity on the disk, which changes when it is written again."""
    files = (path for path in folder.rglob(pattern) if path.is_file())
    return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in files}


def shard_snapshot(store):
    return {path: mark for path, mark in snapshot(store).items() if _is_shard(store, path)}


def _is_shard(store, path):
    parts = path.relative_to(store).parts
    return parts[0] in ("rgb", "rgb_neutral", "ms", "xyz", "cube") and "c" in parts


def all_samples(store):
    """Every image that a store's samples are made of."""
    return [
        getattr(store.sample(scene, camera, illuminant, misaligned), image)
        for scene in store.scenes
        for camera in store.cameras
        for illuminant in store.illuminants
        for misaligned in {False, "ms_misaligned" in store.arrays}
        for image in ("rgb", "ms", "xyz", "valid")
    ]


def assert_same_pixels(first, second):
    for ours, theirs in zip(all_samples(first), all_samples(second), strict=True):
        np.testing.assert_array_equal(ours, theirs, strict=True)


def code_distance(first, second):
    return np.abs(first.astype(int) - second.astype(int)).max()


def save_curves(path, values):
    """A CSV file of curves (curve, band)."""
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, np.c_[GRID, np.transpose(values)], delimiter="\t")
    return path


def bells(centres, width=30):
    return np.exp(-(((GRID - np.array(centres)[:, None]) / width) ** 2))
