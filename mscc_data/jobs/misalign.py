"""Add the images of a multispectral (MS) sensor that is not aligned with the camera.

In a real device the two sensors view the scene from slightly different places. This is simulated
by warping each scene with a *homography*: a 3x3 projective transform of the pixel coordinates.
"""

from pathlib import Path

import msgspec
import numpy as np

from mscc_data.building.execution import open_pool
from mscc_data.building.shard_rendering import has_image_checksums, render_missing_shards
from mscc_data.catalogue.entries import entries
from mscc_data.catalogue.homographies import find_homographies
from mscc_data.files.locations import Location
from mscc_data.imaging.geometry import HOMOGRAPHY_SIDE, covered_region, scale_homography
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.progress import log
from mscc_data.store import reader
from mscc_data.store.arrays import shared_arrays
from mscc_data.store.manifest import Manifest, Misalignment
from mscc_data.store.writer import writing

_PAPER_SIZE = (HOMOGRAPHY_SIDE, HOMOGRAPHY_SIDE)


def misalign(
    store: Location,
    *,
    homographies: str | Path | None = None,
    homography_size: tuple[int, int] | None = None,
    seed: int | None = None,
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
        folder of them. Each 3x3 matrix maps the pixel coordinates (x, y, 1) of an image, and is
        scaled to the store's size. The default is the set that the store already uses, or else the
        paper's `zurich-168`, or `zurich-like` if the store was rendered with `builtin`.
    homography_size
        The height and width in pixels of the image that your own matrices refer to. The default is
        the size that the store already has, or else 512x512, as for the catalogue's sets.
    seed
        Decides which homography each scene gets. The default is the store's seed, or else 0.
    replace
        Whether to discard existing misaligned images that have other homographies or another seed.
        Without any of the three arguments above, the seed goes back to 0.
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
    if homography_size is not None:
        homography_size = _checked_size(homography_size)
    with writing(store) as writer:
        manifest = writer.manifest.copy()
        location = writer.files.location
        if "cube" not in manifest.arrays:
            raise MsccError(
                f"{location} was imported, so it has no cubes to warp. To get misaligned images, "
                "import the dataset together with its folder SPECTRICITY_S1_MISALIGNED."
            )
        existing = manifest.misalignment
        requested = _choose_misalignment(manifest, homographies, homography_size, seed, replace)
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


def _checked_size(size: tuple[int, int]) -> tuple[int, int]:
    """Return a size as a tuple of two integers, or raise an MsccError."""
    sides = np.asarray(size)
    if sides.shape != (2,) or sides.dtype.kind not in "iu" or sides.min() < 1:
        raise MsccError(
            f"the homography size {size} is not a height and a width in pixels. Give two whole "
            "numbers above 0, such as (3000, 4000)."
        )
    return int(sides[0]), int(sides[1])


def _choose_misalignment(
    manifest: Manifest,
    homographies: str | Path | None,
    size: tuple[int, int] | None,
    seed: int | None,
    replace: bool,
) -> Misalignment:
    """Load and check the requested homographies. What is not given keeps the store's setting."""
    existing = manifest.misalignment
    if seed is None:
        # By itself, `replace` would have nothing to replace. It goes back to the default seed.
        is_reset = replace and homographies is None and size is None
        seed = existing.seed if existing and not is_reset else 0
    if homographies is None and existing:
        requested = msgspec.structs.replace(existing, seed=seed, size=size or existing.size)
    else:
        chosen = find_homographies(homographies or manifest.default_homographies)
        matrices = np.asarray(chosen.matrices).tolist()
        requested = Misalignment(chosen.credit, seed, chosen.names, matrices, size)
        if chosen.is_users_own and not size:
            default_size = _default_size(manifest, requested, replace)
            requested = msgspec.structs.replace(requested, size=default_size)
    entry = entries("homographies").get(requested.credit.name)
    if size and entry and entry.source == requested.credit.source:
        raise MsccError(
            f"the homographies {entry.name} are the catalogue's, whose size is known. Leave out "
            "--homography-size, or give your own matrices with --homographies."
        )
    _require_coverage(requested, manifest.size)
    return requested


def _default_size(
    manifest: Manifest, requested: Misalignment, replace: bool
) -> tuple[int, int] | None:
    """Choose the size that a user's matrices refer to, if the user has given none."""
    existing = manifest.misalignment
    if existing and existing.size:
        return existing.size
    # A store that warped these matrices in the paper's way goes on so, unless it is to be replaced.
    if existing and existing.matrices == requested.matrices and not replace:
        return None
    if manifest.size != _PAPER_SIZE:
        log.warning(
            "the matrices of %s are taken to be in the pixels of a 512x512 image, and are scaled "
            "to the store's %dx%d. If they refer to another size, give it with --homography-size.",
            requested.credit.title,
            *manifest.size,
        )
    return _PAPER_SIZE


def _require_coverage(misalignment: Misalignment, size: tuple[int, int]) -> None:
    """Raise an MsccError if a homography moves a whole image of the given size out of view."""
    height, width = size
    given_height, given_width = misalignment.size or _PAPER_SIZE
    for name, matrix in zip(misalignment.names, misalignment.matrices, strict=True):
        scaled_matrix = scale_homography(np.array(matrix), size, misalignment.size)
        if not all(covered_region(scaled_matrix, size, misalignment.follows_paper)):
            raise MsccError(
                f"{misalignment.credit.title}: the homography {name} leaves nothing of an image "
                f"of {height}x{width} pixels (height x width). A homography must map each point "
                f"(x, y, 1) of a {given_height}x{given_width} image to about the same place. If "
                "the matrices refer to another size, give it with --homography-size."
            )


def _gives_same_images(first: Misalignment, second: Misalignment) -> bool:
    """Compare two misalignments by their seeds, matrices and sizes, and ignore their names."""
    return (first.seed, first.matrices, first.size) == (second.seed, second.matrices, second.size)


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
