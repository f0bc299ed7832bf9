"""Describe a file that holds a scene or spectral curves, for the command `mscc-data inspect`."""

from pathlib import Path
from typing import Any

import numpy as np

from mscc_data.building.sources import Regions, Source, find_sources
from mscc_data.formats import containers
from mscc_data.formats.archives import is_archive
from mscc_data.formats.curve_files.curve_set import NoCurves
from mscc_data.formats.curve_files.gaps import cover_grid
from mscc_data.formats.curves import read_spectra, split_choices
from mscc_data.formats.discovery import find_scenes
from mscc_data.formats.guards import NotACube
from mscc_data.formats.reading_options import ReadingOptions
from mscc_data.formats.scene_files import format_of
from mscc_data.imaging.preparation import valid_pixels
from mscc_data.imaging.quality import quality_flags
from mscc_data.numerics.types import FloatArray
from mscc_data.pages import previews
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.unused_options import warn_of_unused_options
from mscc_data.spectra import Spectra


def inspect_file(
    file: str,
    wavelengths: str | None,
    key: str | None,
    gamma: str | None,
    valid_range: str | None,
    masks: Regions,
    whites: Regions,
    preview: Path | None,
) -> dict[str, Any]:
    """Read a scene or spectral curves, and report what the file holds and what was assumed.

    Parameters
    ----------
    file
        The path of one scene, or of curves. A path of curves may end in `#NAME` or `@photons`.
    wavelengths
        The wavelengths, for a scene or curves whose file states none.
    key, gamma, valid_range, masks, whites
        The options for reading a scene, as in `render`. They do not apply to curves.
    preview
        The path at which to write a picture of the scene or the curves, or None for no picture.

    Returns
    -------
    dict[str, Any]
        The report. Its `kind` is `"scene"` or `"curves"`, and its `notes` say what was assumed.
        Its `cannot_render` says why `render` would refuse the file, or is None.

    Raises
    ------
    MsccError
        If the file cannot be read, or holds several scenes.
    """
    path, *_ = split_choices(file)
    has_curve_options = str(path) != str(Path(file))
    scene_options = {"--key": key, "--gamma": gamma, "--valid-range": valid_range}
    unused_for_curves = scene_options | {"--mask": masks, "--white": whites}

    def describe_curves(spectra: Spectra) -> dict[str, Any]:
        warn_of_unused_options(unused_for_curves, f"{path} holds curves, and not a scene")
        return _describe_curves(spectra, preview)

    if has_curve_options or not _may_hold_scene(path):
        return describe_curves(read_spectra(file, wavelengths=wavelengths))

    options = ReadingOptions.parse(wavelengths, key, gamma, valid_range)
    source = _only_source(path, find_sources([path], options, masks, whites))
    try:
        return _describe_scene(source, preview)
    except NotACube as scene_error:
        # Formats such as HDF5 and MATLAB may hold curves as well as cubes.
        try:
            spectra = read_spectra(file, wavelengths=wavelengths)
        except MsccError as curve_error:
            may_be_curves = path.suffix.lower() in containers.SUFFIXES
            if not may_be_curves or isinstance(curve_error, NoCurves):
                raise scene_error from None
            raise MsccError(f"{curve_error} (A scene needs an array with three axes.)") from None
        return describe_curves(spectra)


def _may_hold_scene(path: Path) -> bool:
    """Return whether a path is a folder, an archive, or a file in one of the formats of scenes."""
    if path.is_dir() or is_archive(path):
        return True
    scene_files = find_scenes(path)[0]
    return bool(format_of(scene_files.path))


def _only_source(path: Path, sources: list[Source]) -> Source:
    """Return the scene that `path` names, or else the only scene inside it."""
    sources = [source for source in sources if source.is_explicit] or sources
    if len(sources) > 1:
        if is_archive(path):
            remedy = "Unpack the archive, and give the path of one scene."
        else:
            remedy = f'Give the path of one scene, such as "{sources[0].display_path}".'
        raise MsccError(f"{path} holds {len(sources)} scenes. {remedy}")
    return sources[0]


def _wavelength_range(wavelengths: FloatArray) -> dict[str, float]:
    return {"first_wavelength": float(wavelengths[0]), "last_wavelength": float(wavelengths[-1])}


def _describe_scene(source: Source, preview: Path | None) -> dict[str, Any]:
    """Report a scene's size and values as read, and the notes and flags that a render adds."""
    with source.scene_files.unpacked() as files:
        scene = source.read(files)
    valid = valid_pixels(scene)
    render_error = None
    try:
        prepared, flags = source.prepare(scene)
    except MsccError as error:
        render_error = str(error)
        prepared = scene
        flags = quality_flags(scene)
    if preview:
        previews.write_scene(preview, prepared, valid)
    band_count, height, width = scene.cube.shape
    return {
        "kind": "scene",
        "name": scene.name,
        "bands": band_count,
        "height": height,
        "width": width,
        **_wavelength_range(scene.wavelengths),
        "min": float(scene.cube.min(where=valid, initial=np.inf)),
        "mean": float(scene.cube.mean(where=valid, dtype=np.float64)),
        "max": float(scene.cube.max(where=valid, initial=-np.inf)),
        "masked_pixels": int((~valid).sum()),
        "radiance": prepared.is_radiance,
        "notes": prepared.notes,
        "flags": flags,
        "cannot_render": render_error,
    }


def _describe_curves(spectra: Spectra, preview: Path | None) -> dict[str, Any]:
    """Report the wavelengths of some curves, and each curve's peak and mean."""
    notes = spectra.notes
    render_error = None
    try:
        notes = cover_grid(spectra).notes
    except MsccError as error:
        render_error = str(error)
    if preview:
        previews.write_curves(preview, spectra)
    curves = [
        {
            "name": name,
            "peak_wavelength": float(spectra.wavelengths[curve.argmax()]),
            "peak": float(curve.max()),
            "mean": float(curve.mean()),
        }
        for name, curve in zip(spectra.names, spectra.values, strict=True)
    ]
    return {
        "kind": "curves",
        "samples": len(spectra.wavelengths),
        **_wavelength_range(spectra.wavelengths),
        "curves": curves,
        "notes": notes,
        "cannot_render": render_error,
    }
