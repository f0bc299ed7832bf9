"""Render scenes into a store."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple, get_args

from mscc_data.building import admission
from mscc_data.building.derivation import derived
from mscc_data.building.execution import Pool, open_pool
from mscc_data.building.ingredients import (
    Choice,
    NameOrFile,
    add_camera,
    as_used_by,
    chosen_illuminants,
    first_manifest,
    require_same,
    same_curves,
)
from mscc_data.building.intake import admit, stage_all
from mscc_data.building.shard_rendering import render_missing_shards
from mscc_data.building.sources import Regions, Source, find_sources
from mscc_data.building.staging import Stage
from mscc_data.building.transfer import copy_store
from mscc_data.files.access import Files
from mscc_data.files.locations import Location, files_at
from mscc_data.formats.picture_files.picture import Gamma
from mscc_data.formats.reading_options import GivenRange, ReadingOptions
from mscc_data.formats.wavelengths import GivenWavelengths
from mscc_data.imaging.preparation import Fit
from mscc_data.runtime.arguments import id_list, listed
from mscc_data.runtime.errors import MsccError
from mscc_data.store import manifest_file, reader
from mscc_data.store.manifest import Manifest
from mscc_data.store.writer import Writer, writing


class _Making(NamedTuple):
    """The store that is asked for, whatever it is made from."""

    output: Location
    choice: Choice
    compact: bool
    digest: bool
    open_pool: Callable[[], AbstractContextManager[Pool]]


class _Intake(NamedTuple):
    """How scenes from files are fitted, named and admitted."""

    size: tuple[int, int] | None
    fit: Fit | None
    names: str | None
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
    """Render scenes, or the cubes of a store, into the store `output`, and open it.

    The arguments are the options of `mscc-data render`. A store that exists is finished, or grows
    by the new scenes and cameras; what it holds is never rewritten.
    """
    locations: list[Location] = listed(scenes)
    ids = None if illuminant_ids is None else id_list(illuminant_ids)
    choice = Choice(listed(cameras), ms_sensor, illuminants, ids, recipe, builtin)
    if fit not in (None, *get_args(Fit)) or not locations:
        raise MsccError("render needs scenes, and a `fit` of crop, resize or tile.")
    if not (digest or compact):
        raise MsccError("a full store's digest costs nothing. Add --compact, or drop --no-digest.")
    making = _Making(output, choice, compact, digest, partial(open_pool, workers, scheduler))
    if stores := [files for files in map(files_at, locations) if manifest_file.is_store(files)]:
        of_scenes = size, fit, key, gamma, valid_range, masks, whites, names, credit
        if len(locations) > 1 or any(of_scenes):
            raise MsccError(
                f"{stores[0].location} is a store, whose scenes are rendered as they are. Give it "
                "alone, without the options for reading and fitting scenes."
            )
        _render_store(stores[0], making)
    else:
        if names:
            admission.patterned_name(names, 0, "scene")  # Refuses a bad pattern before any reading.
        options = ReadingOptions.given(wavelengths, key, gamma, valid_range)
        sources = find_sources(locations, options, masks, whites)
        _render_sources(sources, _Intake(size, fit, names, credit, skip_bad), making)
    return reader.open(output)


def _render_sources(sources: list[Source], intake: _Intake, making: _Making) -> None:
    with writing(making.output, create=True) as writer:
        manifest = _manifest(writer, making.choice, making.compact, intake.size)
        if intake.fit and not intake.size and writer.is_new:
            raise MsccError(f"--fit {intake.fit} needs a size to fit to. Add --size HxW.")
        target = manifest.size if intake.size or intake.fit else None
        stage = Stage(writer.files, manifest.recipe, target, intake.fit or "crop")
        with making.open_pool() as pool:
            arrivals = stage_all(pool, stage, sources, manifest)
            if intake.names:
                admission.name_by_pattern(arrivals, intake.names)
            sound = admission.without_faults(arrivals, intake.skip_bad)
            admit(writer, manifest, sound, stage, intake.credit)
            render_missing_shards(writer, pool, making.digest)


def _render_store(source: Files, making: _Making) -> None:
    origin = manifest_file.require(source)
    wanted = derived(origin, making.choice, source.location)
    with writing(making.output, create=True) as writer, making.open_pool() as pool:
        if source.is_same_place(writer.files):
            if making.compact and not origin.compact:
                raise MsccError(f"{source.location} cannot become compact in place. Give a new -o.")
            require_same(manifest := writer.manifest.copy(), wanted, source.location)
            manifest.cameras, manifest.arrays = wanted.cameras, wanted.arrays
            writer.commit(manifest)
            render_missing_shards(writer, pool, making.digest)
        else:
            copy_store(source, wanted, writer, pool, compact=making.compact, digest=making.digest)


def _manifest(
    writer: Writer, choice: Choice, compact: bool, size: tuple[int, int] | None
) -> Manifest:
    """The store's manifest with the chosen cameras; for a new store, one without scenes."""
    location = writer.files.location
    if not writer.is_new and "cube" not in writer.manifest.arrays:
        raise MsccError(f"{location} was imported, and cannot take rendered scenes. Give a new -o.")
    asked = first_manifest(choice, with_cameras=writer.is_new)
    asked.compact = compact
    if writer.is_new:
        return asked.set_size(size or asked.size)
    manifest = writer.manifest.copy()
    if choice.illuminants and not same_curves(manifest.illuminants, asked.illuminants):
        with suppress(MsccError):  # It may hold the same file's lights, sampled at points.
            sampled = replace(choice, samples_lines=True)
            asked.illuminants = chosen_illuminants(sampled, asked.recipe)[1]
    asked.recipe = as_used_by(manifest, asked.recipe)
    require_same(manifest, asked.set_size(size or manifest.size), location)
    for record in asked.cameras.values():
        add_camera(manifest, record)
    return manifest
