"""The first pass of a render: each scene is read once, checked, and kept as a 16-bit cube.

Cubes wait in the store's scratch folder, so that a bad scene changes nothing and a stopped pass
goes on where it was.
"""

from collections.abc import Collection
from contextlib import ExitStack, suppress
from dataclasses import dataclass

import msgspec

from mscc_data.building.sources import Source, checksum_of
from mscc_data.files.access import SCRATCH, WritableFiles
from mscc_data.formats.discovery import SceneFiles
from mscc_data.formats.guards import NotACube, ReadFailure
from mscc_data.imaging import likeness
from mscc_data.imaging.preparation import Fit, fit_pieces, to_integers, visible_pixels
from mscc_data.note import Note
from mscc_data.numerics.seeding import keyed_number
from mscc_data.recipe import Recipe
from mscc_data.runtime.errors import MsccError
from mscc_data.store import shards
from mscc_data.store.manifest import Shard
from mscc_data.store.saved_notes import decode_with_notes, encode_with_notes

_MOST_RECEIPT_BYTES = 2**26
# Raise it when a reader changes its result, so that no earlier staging is used.
_READERS_VERSION = "2"


class StagedPiece(msgspec.Struct, frozen=True):
    """A scene or tile that waits. `files` has the path and shard of its `cube` and its `valid`."""

    suffix: str
    content: str
    files: dict[str, tuple[str, Shard]]


class Staged(msgspec.Struct, frozen=True):
    """What came of one source: pieces, a `fault`, or neither if the store has it already."""

    checksum: str = ""
    fault: str = ""
    is_stray: bool = False
    size: tuple[int, int] = (0, 0)
    """The scene's own size, before it was fitted."""
    content: str = ""
    is_radiance: bool = False
    flags: dict[str, str] = {}
    notes: tuple[Note, ...] = ()
    pieces: list[StagedPiece] = []
    sketch: str = ""


@dataclass(frozen=True)
class Stage:
    """Where and how to stage."""

    files: WritableFiles
    recipe: Recipe
    size: tuple[int, int] | None
    fit: Fit


def stage_source(stage: Stage, source: Source, known: Collection[tuple[str, str]] = ()) -> Staged:
    """Stage a source, unless its checksum and file name are `known`.

    A fault of the scene is returned, not raised, so that all can be named.
    """
    with source.local_files() as fetched, ExitStack() as stack:
        try:
            checksum = checksum_of(files := stack.enter_context(fetched.unpacked()))
        except MsccError as error:
            return Staged(fault=_fault_of_scene(error))
        if (checksum, source.file_name) in known:
            return Staged(checksum)
        settings = (
            source.settings,
            repr(stage.recipe),
            str(stage.size),
            stage.fit,
            _READERS_VERSION,
        )
        folder = f"{SCRATCH}/{keyed_number(checksum, source.shown, *settings) % 2**96:024x}"
        return _earlier(stage.files, folder) or _stage(stage, source, files, checksum, folder)


def _fault_of_scene(error: MsccError) -> str:
    if isinstance(error, ReadFailure):
        raise error
    return str(error)


def _earlier(files: WritableFiles, folder: str) -> Staged | None:
    with suppress(FileNotFoundError, msgspec.MsgspecError):
        receipt = files.read(f"{folder}/receipt", _MOST_RECEIPT_BYTES)
        staged = decode_with_notes(receipt, Staged)
        waiting = (file for piece in staged.pieces for file in piece.files.values())
        if not any(shards.find_damage(files, path, shard) for path, shard in waiting):
            return staged
    return None


def _stage(stage: Stage, source: Source, files: SceneFiles, checksum: str, folder: str) -> Staged:
    try:
        scene = source.read(files)
    except MsccError as error:
        fault = _fault_of_scene(error).replace(str(files.path), source.shown)
        if source.remote or source.found.archive:  # Or it would name a temporary folder.
            fault = fault.replace(str(files.path.parent), source.shown.rpartition("/")[0])
        return Staged(checksum, fault, is_stray=isinstance(error, NotACube) and not source.is_named)
    try:
        scene, flags = source.prepare(scene)
        cube, visible = to_integers(scene, stage.recipe), visible_pixels(scene)
        is_radiance, notes = scene.is_radiance, scene.notes
        del scene  # Frees the floats before the pieces are copied.
        pieces = list(fit_pieces(cube, visible, stage.size, stage.fit))
        if not pieces:
            raise MsccError("every pixel that is left after fitting is masked. Use --fit resize.")
    except MsccError as error:
        return Staged(checksum, f"{source.shown}: {error}")
    staged = Staged(
        checksum,
        size=(cube.shape[1], cube.shape[2]),
        content=shards.pixel_checksum(cube),
        is_radiance=is_radiance,
        flags=flags,
        notes=notes,
        sketch=likeness.sketch(piece.cube for piece in pieces),
    )
    for piece in pieces:
        written = {}
        for array, images in (("cube", piece.cube), ("valid", piece.valid[None])):
            path = f"{folder}/{array}{piece.suffix}"
            written[array] = path, shards.write_shard(stage.files, path, images)
        staged.pieces.append(StagedPiece(piece.suffix, written["cube"][1].pixels, written))
    stage.files.write(f"{folder}/receipt", [encode_with_notes(staged)])
    return staged
