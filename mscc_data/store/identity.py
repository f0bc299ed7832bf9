"""Fingerprints that identify a store's ingredients and scenes by their content, not their names.

Runs, weights and scores save these fingerprints, so the way in which they are computed must never
change. An *ingredient* is anything but the scenes that decides a store's samples, such as the
recipe or a camera. A scene's *row* is its position among the store's scenes.
"""

from collections.abc import Iterable

import numpy as np

from mscc_data.numerics.fingerprints import curves_fingerprint, fingerprint
from mscc_data.spectra import GRID
from mscc_data.store.manifest import Manifest, ShardKey, Table

_MARK_HEX_DIGITS = 16


def ingredients(manifest: Manifest, camera: str | None) -> dict[str, str]:
    """Compute the fingerprint of each ingredient of a store.

    Parameters
    ----------
    manifest
        The store's manifest.
    camera
        The name of the camera to include, or None for no camera.

    Returns
    -------
    dict
        The fingerprints under the keys ``camera``, ``ms_sensor``, ``illuminants``, ``recipe``,
        ``misalignment`` and ``split``. A key is left out if the store lacks that ingredient or, as
        may happen in an imported store, does not know its curves.
    """
    fingerprints = {
        "camera": table_fingerprint(manifest.cameras[camera].curves) if camera else "",
        "ms_sensor": table_fingerprint(manifest.ms_sensor),
        "illuminants": table_fingerprint(manifest.illuminants, common_scale=False),
        "recipe": manifest.recipe.fingerprint,
    }
    if misalignment := manifest.misalignment:
        terms: list[object] = [misalignment.seed, misalignment.matrices]
        if misalignment.size:
            terms.append(misalignment.size)
        fingerprints["misalignment"] = fingerprint(terms)
    if manifest.splits:
        fingerprints["split"] = _split_fingerprint(manifest)
    return {ingredient: value for ingredient, value in fingerprints.items() if value}


def _split_fingerprint(manifest: Manifest) -> str:
    """Hash which scene is in which split, and which illuminants are held out."""
    split_by_scene = manifest.split_by_scene()
    # A scene is identified by its source file and not by its pixels, so that stores with different
    # recipes show that they share a split.
    assignments = sorted(
        (scene.source_checksum, scene.tile, split_by_scene.get(scene.name, ""))
        for scene in manifest.scenes
    )
    if manifest.hold_out:
        return fingerprint([*assignments, manifest.hold_out.ids])
    return fingerprint(assignments)


def table_fingerprint(table: Table, common_scale: bool = True) -> str:
    """Compute the fingerprint of the curves of a sensor or of a set of illuminants.

    Parameters
    ----------
    table
        The curves, as a manifest holds them.
    common_scale
        True if the curves share one scale, as a sensor's channels do. False if the scale of each
        curve is arbitrary, as that of an illuminant is.

    Returns
    -------
    str
        The fingerprint, or an empty string if the table has neither values nor a saved fingerprint.
    """
    if table.fingerprint or not table.values:
        return table.fingerprint
    wavelength_count = len(table.values[0])
    samples_per_band = (wavelength_count - 1) // (len(GRID) - 1)
    return curves_fingerprint(np.array(table.values), samples_per_band, common_scale)


def scenes_fingerprint(manifest: Manifest, rows: Iterable[int], camera: str, ms_array: str) -> str:
    """Hash the pixels of some scenes, together with the ids of the store's illuminants.

    The pixels are those of the cubes and the masks. An imported store has neither, so its images
    are hashed instead.

    Parameters
    ----------
    manifest
        The store's manifest.
    rows
        The rows of the scenes. Their order matters.
    camera, ms_array
        The camera, and ``"ms"`` or ``"ms_misaligned"``. They choose an imported store's images.

    Returns
    -------
    str
        The fingerprint.
    """
    has_cubes = "cube" in manifest.arrays
    arrays = ("cube", "valid") if has_cubes else ("xyz", f"rgb/{camera}", ms_array)
    checksums = [_pixel_checksum(manifest, array, row) for row in rows for array in arrays]
    return fingerprint([manifest.illuminant_ids, *checksums])


def marks(manifest: Manifest, row: int) -> set[str]:
    """Collect the *marks* of the scene in a row: short checksums by which it is recognised.

    Returns
    -------
    set of str
        The marks. Two scenes of any stores count as the same if they share a mark. They do so if
        they differ only by recipe, are tiles of one scene, or if one is an export of the other.
    """
    scene = manifest.scenes[row]
    truth_checksum = _pixel_checksum(manifest, "xyz", row)
    checksums = (scene.group, scene.source_checksum, truth_checksum, *scene.marks)
    return {checksum[:_MARK_HEX_DIGITS] for checksum in checksums if checksum}


def _pixel_checksum(manifest: Manifest, array: str, row: int) -> str | None:
    """Return the checksum of a scene's pixels in an array, or None if it was never computed."""
    shard = manifest.shard(ShardKey(array, row))
    return shard.pixels if shard else None
