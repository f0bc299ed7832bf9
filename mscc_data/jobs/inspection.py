"""What a scene's or curves' file holds, and what reading it assumes."""

from pathlib import Path
from typing import Any

import numpy as np

from mscc_data.building.sources import Regions, Source, find_sources
from mscc_data.formats.archives import is_archive
from mscc_data.formats.curves import read_spectra, split_choices
from mscc_data.formats.discovery import find_scenes
from mscc_data.formats.guards import NotACube
from mscc_data.formats.reading_options import ReadingOptions
from mscc_data.formats.scene_files import format_of
from mscc_data.imaging.preparation import visible_pixels
from mscc_data.imaging.quality import quality_flags
from mscc_data.numerics.types import FloatArray
from mscc_data.pages import previews
from mscc_data.runtime.errors import MsccError
from mscc_data.spectra import Spectra, coverage_notes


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
    """What `mscc-data inspect` prints. With `preview`, a picture is written there too."""
    path = split_choices(file)[0]
    if str(path) != str(Path(file)) or not (
        path.is_dir() or is_archive(path) or format_of(find_scenes(path)[0].path)
    ):
        return _curves(read_spectra(file), preview)
    options = ReadingOptions.given(wavelengths, key, gamma, valid_range)
    sources = find_sources([path], options, masks, whites)
    sources = [source for source in sources if source.is_named] or sources
    if len(sources) > 1:
        example = f"Name one, such as {sources[0].shown}."
        remedy = "Unpack it, and name one." if is_archive(path) else example
        raise MsccError(f"{path} holds {len(sources)} scenes. {remedy}")
    try:
        return _scene(sources[0], preview)
    except NotACube as no_cube:
        try:
            return _curves(read_spectra(file), preview)
        except MsccError:
            raise no_cube from None


def _span(wavelengths: FloatArray) -> dict[str, float]:
    return {"first_wavelength": float(wavelengths[0]), "last_wavelength": float(wavelengths[-1])}


def _scene(source: Source, preview: Path | None) -> dict[str, Any]:
    with source.found.unpacked() as files:
        scene = prepared = source.read(files)
    valid, obstacle = visible_pixels(scene), None
    try:
        prepared, flags = source.prepare(scene)
    except MsccError as error:
        obstacle, flags = str(error), quality_flags(scene)
    if preview:
        previews.write_scene(preview, prepared, valid)
    return {
        "kind": "scene",
        "name": scene.name,
        **dict(zip(("bands", "height", "width"), scene.cube.shape, strict=True)),
        **_span(scene.wavelengths),
        "min": float(scene.cube.min(where=valid, initial=np.inf)),
        "mean": float(scene.cube.mean(where=valid, dtype=np.float64)),
        "max": float(scene.cube.max(where=valid, initial=-np.inf)),
        "masked_pixels": int((~valid).sum()),
        "radiance": prepared.is_radiance,
        "notes": prepared.notes,
        "flags": flags,
        "cannot_render": obstacle,
    }


def _curves(spectra: Spectra, preview: Path | None) -> dict[str, Any]:
    notes, obstacle = spectra.notes, None
    try:
        notes += coverage_notes(spectra.wavelengths)
    except MsccError as error:
        obstacle = str(error)
    if preview:
        previews.write_curves(preview, spectra)
    return {
        "kind": "curves",
        "samples": len(spectra.wavelengths),
        **_span(spectra.wavelengths),
        "curves": [
            {
                "name": name,
                "peak_wavelength": float(spectra.wavelengths[curve.argmax()]),
                "peak": float(curve.max()),
                "mean": float(curve.mean()),
            }
            for name, curve in zip(spectra.names, spectra.values, strict=True)
        ],
        "notes": notes,
        "cannot_render": obstacle,
    }
