"""Add the images of a multispectral (MS) sensor that is not aligned with the camera.

In a real device the two sensors view the scene from slightly different places. This is simulated
by warping each scene with a *homography*: a 3x3 projective transform of the pixel coordinates.
"""

from pathlib import Path

import numpy as np

from mscc_data.building.execution import open_pool
from mscc_data.building.shard_rendering import has_image_checksums, render_missing_shards
from mscc_data.catalogue.homographies import find_homographies
from mscc_data.files.locations import Location
from mscc_data.imaging.geometry import covered_region, scale_homography
from mscc_data.runtime.errors import MsccError
from mscc_data.store import reader
from mscc_data.store.arrays import shared_arrays
from mscc_data.store.manifest import Manifest, Misalignment
from mscc_data.store.writer import writing


def misalign(
    store: Location,
    *,
    homographies: str | Path | None = None,
    seed: int = 0,
    replace: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> reader.Store:
    """Add multispectral (MS) images that are not aligned with the camera's images to a store.

    Each scene is warped by a homography that is drawn from a set, and its MS images are rendered
    as the array `ms_misaligned`. The aligned images stay. If the call is stopped, repeat it.

    Parameters
    ----------
    store
        The path or URL of a rendered store, which this function changes.
    homographies
        The set: a name from `mscc-data list homographies`, or the path of a `.npy` file or of a
        folder of them. Each 3x3 matrix maps the pixel coordinates (x, y, 1) of a 512x512 image,
        and is scaled to the store's size. The default is the set that the store already uses, or
        else the paper's `zurich-168`, or `zurich-like` if the store was rendered with `builtin`.
    seed
        Decides which homography each scene gets.
    replace
        Whether to discard existing misaligned images that have other homographies or another seed.
    workers
        The number of threads. The default is one for each core.
    scheduler
        The address of a dask scheduler, whose cluster then does the work instead of threads.

    Returns
    -------
    Store
        The changed store, open for reading.

    Raises
    ------
    MsccError
        If the store was imported and so has no cubes, a homography moves the whole image out of
        view, or the store is misaligned in another way and `replace` is false.
    """
    with writing(store) as writer:
        manifest = writer.manifest.copy()
        location = writer.files.location
        if "cube" not in manifest.arrays:
            raise MsccError(
                f"{location} was imported, so it has no cubes to warp. To get misaligned images, "
                "import the dataset together with its folder SPECTRICITY_S1_MISALIGNED."
            )
        existing = manifest.misalignment
        requested = _choose_misalignment(manifest, homographies, seed)
        if existing is None or not _gives_same_images(existing, requested):
            if existing and not replace:
                raise MsccError(
                    f"{location} is misaligned already, by {existing.credit.name} with seed "
                    f"{existing.seed}. Add --replace to discard the existing misaligned images."
                )
            _set_misalignment(manifest, requested)
        with open_pool(workers, scheduler) as pool:
            writer.commit(manifest)
            render_missing_shards(writer, pool, has_image_checksums(manifest))
    return reader.open(store)


def _choose_misalignment(
    manifest: Manifest, homographies: str | Path | None, seed: int
) -> Misalignment:
    """Load and check the requested homographies, or reuse those that the store already has."""
    if homographies is None and (existing := manifest.misalignment):
        return Misalignment(existing.credit, seed, existing.names, existing.matrices)
    chosen = find_homographies(homographies or manifest.default_homographies)
    height, width = manifest.size
    for name, matrix in zip(chosen.names, chosen.matrices, strict=True):
        scaled_matrix = scale_homography(matrix, manifest.size)
        if not all(covered_region(scaled_matrix, manifest.size)):
            raise MsccError(
                f"{chosen.credit.title}: the homography {name} leaves nothing of an image of "
                f"{height}x{width} pixels (height x width). A homography must map each point (x, "
                "y, 1) of a 512x512 image to about the same place."
            )
    return Misalignment(chosen.credit, seed, chosen.names, np.asarray(chosen.matrices).tolist())


def _gives_same_images(first: Misalignment, second: Misalignment) -> bool:
    """Compare two misalignments by their seeds and matrices, and ignore their names."""
    return first.seed == second.seed and first.matrices == second.matrices


def _set_misalignment(manifest: Manifest, misalignment: Misalignment) -> None:
    """Change a manifest so that all its misaligned images are missing and will be rendered."""
    manifest.misalignment = misalignment
    misaligned_arrays = shared_arrays(misaligned=True)
    manifest.arrays += [array for array in misaligned_arrays if array not in manifest.arrays]
    manifest.shards = {
        array: shards for array, shards in manifest.shards.items() if array not in misaligned_arrays
    }
    # The list may name discarded shards, and `writing` has already checked the shards in it.
    manifest.unchecked = None
