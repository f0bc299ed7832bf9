"""Render hyperspectral scenes into a store: simulate what cameras and an MS sensor would record.

The input is either files of scenes, which are first ingested as 16-bit cubes, or another store,
whose cubes are used as they are.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple, get_args

from mscc_data.building.derivation import derive_manifest
from mscc_data.building.execution import Pool, open_pool
from mscc_data.building.ingest import add_scenes, stage_sources
from mscc_data.building.ingredients import (
    IngredientChoice,
    NameOrFile,
    adapt_recipe_to_store,
    add_camera,
    chosen_illuminants,
    initial_manifest,
    require_same_settings,
    same_curves,
)
from mscc_data.building.scene_records import apply_name_pattern, format_scene_name
from mscc_data.building.shard_rendering import render_missing_shards
from mscc_data.building.sources import Regions, Source, find_sources
from mscc_data.building.staging import StagingSettings
from mscc_data.building.transfer import copy_store
from mscc_data.building.validation import reject_bad_scenes
from mscc_data.files.access import Files
from mscc_data.files.locations import Location, files_at
from mscc_data.formats.picture_files.picture import Gamma
from mscc_data.formats.reading_options import GivenRange, ReadingOptions
from mscc_data.formats.wavelengths import GivenWavelengths
from mscc_data.imaging.preparation import Fit
from mscc_data.runtime.arguments import as_list, parse_ids
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.unused_options import warn_of_unused_options
from mscc_data.store import manifest_file, reader
from mscc_data.store.manifest import Manifest
from mscc_data.store.writer import Writer, writing


class _RenderRequest(NamedTuple):
    """The arguments of `render` that apply whether the input is files or a store."""

    output: Location
    choice: IngredientChoice
    compact: bool
    digest: bool
    open_pool: Callable[[], AbstractContextManager[Pool]]


class _IngestOptions(NamedTuple):
    """The arguments of `render` that say how scenes from files are fitted, named and accepted."""

    size: tuple[int, int] | None
    fit: Fit | None
    name_pattern: str | None
    credit: str
    skip_bad: bool


def render(
    scenes: Location | Sequence[Location],
    output: Location,
    *,
    cameras: NameOrFile | Sequence[NameOrFile] = (),
    ms_sensor: NameOrFile | None = None,
    illuminants: NameOrFile | None = None,
    illuminant_ids: int | str | Sequence[int] | None = None,
    recipe: NameOrFile | None = None,
    builtin: bool = False,
    compact: bool = False,
    digest: bool = True,
    size: tuple[int, int] | None = None,
    fit: Fit | None = None,
    wavelengths: GivenWavelengths | None = None,
    key: str | None = None,
    gamma: Gamma | None = None,
    valid_range: GivenRange | None = None,
    masks: Regions | None = None,
    whites: Regions | None = None,
    names: str | None = None,
    credit: str = "",
    skip_bad: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> reader.Store:
    """Render hyperspectral scenes through cameras and an MS sensor, under many illuminants.

    The result is a *store*: a Zarr dataset with each camera's raw images, the multispectral (MS)
    images, and the ground truth in CIE XYZ under D65.

    If `output` exists, it is finished, or it grows by the new scenes and cameras. Its images are
    never rewritten, so its other settings must be repeated.

    If `scenes` is a store, that store's cubes are rendered. The curves and the recipe then default
    to that store's, and the arguments from `size` to `skip_bad` do not apply.

    Parameters
    ----------
    scenes
        Paths or URLs of scenes, or of folders and zip archives to search; or a single store.
        `read_scene` lists the formats.
    output
        The path or URL of the store to write.
    cameras
        The RGB cameras: names from `mscc-data list camera`, or files of spectral sensitivities.
        `FILE#NAME` picks one camera from a table, and `FILE@photons` or `FILE@qe` marks curves
        that count photons. A new store gets the paper's 7 cameras by default. If `scenes` is a
        store, the cameras are added to that store's, unless the recipe, the MS sensor or the
        illuminants change too: then they replace that store's.
    ms_sensor
        The MS sensor: a name from `mscc-data list ms-sensor`, or a file of spectral sensitivities.
        The default is `spectricity-s1`.
    illuminants
        The set of illuminants: a name from `mscc-data list illuminants`, or a file of spectral
        power distributions. The default is `sfu-102`.
    illuminant_ids
        The illuminants to use, by their indices in the set, counted from 0. Text such as
        `"0,17,40-45"` may hold inclusive ranges. The default is the whole set.
    recipe
        The model of image formation: `paper` (the default), `physical`, `phone`, `mixed`, or the
        path of a TOML file. See `Recipe`.
    builtin
        Whether the default cameras, MS sensor, illuminants and homographies are the built-in ones,
        which need no download, instead of the paper's.
    compact
        Whether to store only the cubes, and render each image when it is read. A compact store
        gives the same pixels as a full one.
    digest
        Whether to compute the store's digest, the checksum of all its images. False needs
        `compact`, and saves rendering any image now. `verify` can add the digest later.
    size
        The height and width in pixels to which every scene is brought. By default the scenes keep
        their size, which must then be the same for all.
    fit
        How a scene reaches `size`: `"crop"` (the default) keeps the centre, `"resize"` rescales
        the scene, and `"tile"` cuts it into several scenes. Without `size`, `fit` brings scenes to
        the size of the existing store.
    wavelengths
        The wavelengths of the bands, for scenes whose files state none: numbers in nm, a string
        `"FIRST:LAST:STEP"`, or the path of a file that lists them.
    key
        The name of the cube to read from files that hold several.
    gamma
        How the values are encoded: `"srgb"`, or the exponent of 0.1 to 10 that makes them linear.
        It overrides what the files declare.
    valid_range
        The lowest and the highest valid value, as `(low, high)` or `"LOW:HIGH"`. Pixels with a
        value outside the range are masked, as in `read_scene`.
    masks
        Rectangles to make black and to leave out of losses and scores, by the scene's name:
        `{"leaf": [(x, y, width, height)]}`. The key None means every scene. The numbers are
        pixels of the scene's file, before any fitting.
    whites
        The white patch by which a scene's radiance is converted to reflectance, in the form of
        `masks`.
    names
        A pattern for the scenes' names, such as `"SC{index:03d}_B"`. `{index}` counts from 0 in
        the order of the file names, and `{name}` is the default name, which comes from the file.
    credit
        The makers and the licence of the scenes, for the dataset card.
    skip_bad
        Whether to leave out the scenes that cannot be used, with a warning, instead of raising.
    workers
        The number of threads. The default is one for each core.
    scheduler
        The address of a dask scheduler, whose cluster then does the work instead of threads.

    Returns
    -------
    Store
        The finished store, open for reading.

    Raises
    ------
    MsccError
        If an argument is invalid, a scene cannot be used, the scenes differ in size, `output`
        exists with other settings or is being written, or the disk is too small.
    """
    locations: list[Location] = as_list(scenes)
    ids = None if illuminant_ids is None else parse_ids(illuminant_ids)
    choice = IngredientChoice(as_list(cameras), ms_sensor, illuminants, ids, recipe, builtin)
    if fit not in (None, *get_args(Fit)) or not locations:
        raise MsccError(
            'render needs at least one location of scenes, and `fit` must be "crop", "resize", '
            '"tile" or None.'
        )
    if not digest and not compact:
        raise MsccError(
            "--no-digest applies only to a compact store, because a full store's digest takes no "
            "extra time. Add --compact, or leave out --no-digest."
        )
    start_workers = partial(open_pool, workers, scheduler)
    request = _RenderRequest(output, choice, compact, digest, start_workers)

    stores = [files for files in map(files_at, locations) if manifest_file.is_store(files)]
    if stores:
        scene_options = (size, fit, key, gamma, valid_range, masks, whites, names, credit)
        if len(locations) > 1 or any(scene_options):
            raise MsccError(
                f"{stores[0].location} is a store, whose scenes are rendered as they are. Give the "
                "store as the only source, without the options for reading and fitting scenes."
            )
        unused = {"--wavelengths": wavelengths is not None, "--skip-bad": skip_bad}
        warn_of_unused_options(unused, "a store's scenes are rendered as they are")
        _render_from_store(stores[0], request)
    else:
        if names:
            format_scene_name(names, 0, "scene")  # Refuses a bad pattern before any reading.
        reading_options = ReadingOptions.parse(wavelengths, key, gamma, valid_range)
        sources = find_sources(locations, reading_options, masks, whites)
        _render_from_sources(sources, _IngestOptions(size, fit, names, credit, skip_bad), request)
    return reader.open(output)


def _render_from_sources(
    sources: list[Source], options: _IngestOptions, request: _RenderRequest
) -> None:
    """Ingest the scenes of `sources` into the output, and render the images that it then lacks."""
    with writing(request.output, create=True) as writer:
        manifest = _requested_manifest(writer, request, options.size)
        if options.fit and not options.size and writer.is_new:
            raise MsccError(f"--fit {options.fit} needs a size to fit to. Add --size HxW.")
        fitted_size = manifest.size if options.size or options.fit else None
        staging = StagingSettings(writer.files, manifest.recipe, fitted_size, options.fit or "crop")
        with request.open_pool() as pool:
            candidates = stage_sources(pool, staging, sources, manifest)
            if options.name_pattern:
                apply_name_pattern(candidates, options.name_pattern)
            good_candidates = reject_bad_scenes(candidates, options.skip_bad)
            add_scenes(writer, manifest, good_candidates, staging, options.credit)
            render_missing_shards(writer, pool, request.digest)


def _render_from_store(source_files: Files, request: _RenderRequest) -> None:
    """Render a store's cubes into the output, which may be that same store."""
    location = source_files.location
    source = manifest_file.require(source_files)
    requested = derive_manifest(source, request.choice, location)
    with writing(request.output, create=True) as writer, request.open_pool() as pool:
        if not source_files.is_same_place(writer.files):
            copy_store(
                source_files,
                requested,
                writer,
                pool,
                compact=request.compact,
                digest=request.digest,
            )
            return
        # In place, a store can only be finished or gain cameras.
        if request.compact and not source.compact:
            raise MsccError(
                f"{location} cannot become compact in place. Choose another output with -o."
            )
        manifest = writer.manifest.copy()
        require_same_settings(manifest, requested, location)
        manifest.cameras = requested.cameras
        manifest.arrays = requested.arrays
        writer.commit(manifest)
        render_missing_shards(writer, pool, request.digest)


def _requested_manifest(
    writer: Writer, request: _RenderRequest, size: tuple[int, int] | None
) -> Manifest:
    """Return the output's manifest with the requested cameras, or a new manifest without scenes."""
    location = writer.files.location
    choice = request.choice
    if not writer.is_new and "cube" not in writer.manifest.arrays:
        raise MsccError(
            f"{location} was imported, so rendered scenes cannot be added to it. Choose another "
            "output with -o."
        )
    requested = initial_manifest(choice, use_default_cameras=writer.is_new)
    requested.compact = request.compact
    if writer.is_new:
        return requested.set_size(size or requested.size)

    manifest = writer.manifest.copy()
    if choice.illuminants and not same_curves(manifest.illuminants, requested.illuminants):
        # The store may hold the same file's illuminants, sampled at single wavelengths even though
        # that loses narrow emission lines.
        with suppress(MsccError):
            point_sampled = replace(choice, force_point_sampling=True)
            _, requested.illuminants = chosen_illuminants(point_sampled, requested.recipe)
    requested.recipe = adapt_recipe_to_store(manifest, requested.recipe)
    requested.set_size(size or manifest.size)
    require_same_settings(manifest, requested, location)
    for camera_record in requested.cameras.values():
        add_camera(manifest, camera_record)
    return manifest
