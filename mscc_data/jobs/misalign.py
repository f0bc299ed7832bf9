"""Add the MS images of a sensor that is not aligned with the camera."""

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
    """Warp each scene by a homography drawn with `seed`, render its MS images, and open the store.

    `homographies` is a catalogue's name or the path of `.npy` files. The default is the store's
    own: the paper's, or the built-in ones after `builtin`. Only with `replace` are misaligned
    images of other settings replaced.
    """
    with writing(store) as writer:
        manifest, location = writer.manifest.copy(), writer.files.location
        if "cube" not in manifest.arrays:
            raise MsccError(
                f"{location} was imported, so it has no cubes to warp. Import it together with "
                "the folder SPECTRICITY_S1_MISALIGNED."
            )
        earlier, asked = manifest.misalignment, _misalignment(manifest, homographies, seed)
        if earlier is None or (earlier.seed, earlier.matrices) != (asked.seed, asked.matrices):
            if earlier and not replace:
                raise MsccError(
                    f"{location} is misaligned already, by {earlier.credit.name} with seed "
                    f"{earlier.seed}. Add --replace to discard those images."
                )
            manifest.misalignment, added = asked, shared_arrays(misaligned=True)
            manifest.arrays += [array for array in added if array not in manifest.arrays]
            manifest.shards = {a: s for a, s in manifest.shards.items() if a not in added}
            manifest.unchecked = None  # `writing` has checked them.
        with open_pool(workers, scheduler) as pool:
            writer.commit(manifest)
            render_missing_shards(writer, pool, has_image_checksums(manifest))
    return reader.open(store)


def _misalignment(manifest: Manifest, homographies: str | Path | None, seed: int) -> Misalignment:
    if homographies is None and (own := manifest.misalignment):
        return Misalignment(own.credit, seed, own.names, own.matrices)
    found = find_homographies(homographies or manifest.default_homographies)
    for name, matrix in zip(found.names, found.matrices, strict=True):
        if not all(covered_region(scale_homography(matrix, manifest.size), manifest.size)):
            raise MsccError(
                f"{found.credit.title}: the homography {name} leaves nothing of an image of "
                f"{manifest.size[0]}x{manifest.size[1]} pixels. It must map (x, y, 1) of a 512x512 "
                "image to about the same place."
            )
    return Misalignment(found.credit, seed, found.names, np.asarray(found.matrices).tolist())
