"""Stage a scene: read and check its source once, and save it as a 16-bit cube in a scratch folder.

Staging is the first pass of a render. The staged cubes are not yet part of the store, so a bad
scene leaves the store unchanged. A *receipt* beside each staged cube saves the result, so that a
stopped render need not read the source again.

A *piece* is what becomes one scene of the store: the whole scene, or one of its tiles.
"""

from collections.abc import Collection
from contextlib import ExitStack, suppress
from dataclasses import dataclass

import msgspec

from mscc_data.building.sources import Source, source_checksum
from mscc_data.files.access import SCRATCH, WritableFiles
from mscc_data.formats.discovery import SceneFiles
from mscc_data.formats.guards import NotACube, ReadFailure
from mscc_data.imaging import near_duplicates
from mscc_data.imaging.preparation import Fit, Piece, bring_to_size, quantise_cube, valid_pixels
from mscc_data.note import Note
from mscc_data.numerics.seeding import hash_to_integer
from mscc_data.recipe import Recipe
from mscc_data.runtime.errors import MsccError
from mscc_data.store import shards
from mscc_data.store.manifest import Shard
from mscc_data.store.saved_notes import decode_with_notes, encode_with_notes

_MAX_RECEIPT_BYTES = 2**26
_FOLDER_NAME_DIGITS = 24
# Increase this when a change to a reader alters its results, so that older receipts are ignored.
_READERS_VERSION = "2"


class StagedPiece(msgspec.Struct, frozen=True):
    """A scene or a tile whose cube is in the scratch folder.

    Attributes
    ----------
    suffix
        What a tile adds to the scene's name, such as `_r0c1`. Empty for a whole scene.
    content
        The checksum of the piece's pixels.
    files
        The path and the shard of the piece's arrays `cube` and `valid`, by the array's name.
    """

    suffix: str
    content: str
    files: dict[str, tuple[str, Shard]]


class StagingResult(msgspec.Struct, frozen=True):
    """The result of staging one source, which is also saved as the receipt.

    A good scene has `pieces`, and a bad scene has a `fault`. A result with neither means that the
    source was not read, because the store already has it.

    Attributes
    ----------
    checksum
        The checksum of the source's files, or empty if they cannot be read.
    fault
        The message that says why the scene cannot be used.
    is_stray
        Whether the source is no scene at all: a search found the file, and it holds no cube.
    size
        The scene's height and width in pixels, before it was cropped, resized or tiled.
    content
        The checksum of the whole scene's 16-bit cube, at that size.
    is_radiance
        Whether the values are radiance rather than reflectance.
    flags
        The quality flags, each with its evidence.
    notes
        What reading assumed, converted or left out.
    pieces
        The scene, or its tiles.
    sketch
        The block means by which near-duplicates are found (see `duplicates.py`).
    """

    checksum: str = ""
    fault: str = ""
    is_stray: bool = False
    size: tuple[int, int] = (0, 0)
    content: str = ""
    is_radiance: bool = False
    flags: dict[str, str] = {}
    notes: tuple[Note, ...] = ()
    pieces: list[StagedPiece] = []
    sketch: str = ""


@dataclass(frozen=True)
class StagingSettings:
    """The settings that are the same for all the sources of a render.

    Attributes
    ----------
    files
        The files of the store, which include its scratch folder.
    recipe
        The store's recipe, which says how values are scaled to 16 bits.
    size
        The height and width in pixels that every piece gets, or None to keep each scene's size.
    fit
        How a scene is brought to `size`.
    """

    files: WritableFiles
    recipe: Recipe
    size: tuple[int, int] | None
    fit: Fit


def stage_source(
    settings: StagingSettings, source: Source, stored_sources: Collection[tuple[str, str]] = ()
) -> StagingResult:
    """Stage one source, or reuse what a stopped render has staged.

    Parameters
    ----------
    settings
        Where and how to stage.
    source
        The scene to stage.
    stored_sources
        The checksum and the file name of each source that the store already has. Such a source is
        not read.

    Returns
    -------
    StagingResult
        The pieces, or the scene's fault. A fault is returned rather than raised, so that the user
        learns of all the bad scenes at once.

    Raises
    ------
    MsccError
        If a download fails, or reading fails through a fault of mscc or of the machine.
    """
    with source.local_files() as local_files, ExitStack() as stack:
        try:
            files = stack.enter_context(local_files.unpacked())
            checksum = source_checksum(files)
        except ReadFailure:
            raise  # This is no fault of the scene, so --skip-bad must not pass over it.
        except MsccError as error:
            return StagingResult(fault=str(error))
        if (checksum, source.file_name) in stored_sources:
            return StagingResult(checksum)
        folder = _scratch_folder(settings, source, checksum)
        if earlier_result := _load_receipt(settings.files, folder):
            return earlier_result
        return _read_and_stage(settings, source, files, checksum, folder)


def _scratch_folder(settings: StagingSettings, source: Source, checksum: str) -> str:
    """Name a source's scratch folder by a hash of everything that affects the result."""
    number = hash_to_integer(
        checksum,
        source.display_path,
        source.settings,
        repr(settings.recipe),
        str(settings.size),
        settings.fit,
        _READERS_VERSION,
    )
    last_digits = f"{number:064x}"[-_FOLDER_NAME_DIGITS:]
    return f"{SCRATCH}/{last_digits}"


def _load_receipt(files: WritableFiles, folder: str) -> StagingResult | None:
    """Return the result that a folder's receipt holds, or None unless all its files are intact."""
    with suppress(FileNotFoundError, msgspec.MsgspecError):
        receipt = files.read(f"{folder}/receipt", _MAX_RECEIPT_BYTES)
        result = decode_with_notes(receipt, StagingResult)
        staged_files = (file for piece in result.pieces for file in piece.files.values())
        if not any(shards.find_damage(files, path, shard) for path, shard in staged_files):
            return result
    return None


def _read_and_stage(
    settings: StagingSettings, source: Source, files: SceneFiles, checksum: str, folder: str
) -> StagingResult:
    """Read a scene from its local files, and write its pieces and its receipt into `folder`."""
    try:
        scene = source.read(files)
    except ReadFailure:
        raise
    except MsccError as error:
        fault = _with_display_paths(str(error), source, files)
        is_stray = isinstance(error, NotACube) and not source.is_explicit
        return StagingResult(checksum, fault, is_stray)

    try:
        scene, flags = source.prepare(scene)
        cube = quantise_cube(scene, settings.recipe)
        visible = valid_pixels(scene)
        is_radiance = scene.is_radiance
        notes = scene.notes
        del scene  # Free the floating-point cube before the pieces are copied.
        pieces = list(bring_to_size(cube, visible, settings.size, settings.fit))
        if not pieces:
            raise MsccError(
                "after the scene is fitted to the requested size, all remaining pixels are masked. "
                "Use --fit resize."
            )
    except MsccError as error:
        return StagingResult(checksum, fault=f"{source.display_path}: {error}")

    _, height, width = cube.shape
    result = StagingResult(
        checksum,
        size=(height, width),
        content=shards.pixel_checksum(cube),
        is_radiance=is_radiance,
        flags=flags,
        notes=notes,
        sketch=near_duplicates.sketch(piece.cube for piece in pieces),
        pieces=[_write_piece(settings.files, folder, piece) for piece in pieces],
    )
    settings.files.write(f"{folder}/receipt", [encode_with_notes(result)])
    return result


def _with_display_paths(message: str, source: Source, files: SceneFiles) -> str:
    """Replace the local paths in a message by the paths that the user knows."""
    message = message.replace(str(files.path), source.display_path)
    is_in_temporary_folder = source.remote or source.scene_files.archive
    if is_in_temporary_folder:
        display_folder = source.display_path.rpartition("/")[0]
        message = message.replace(str(files.path.parent), display_folder)
    return message


def _write_piece(files: WritableFiles, folder: str, piece: Piece) -> StagedPiece:
    """Write a piece's cube and its mask of valid pixels as shards in a scratch folder."""
    staged_files = {}
    for array, images in (("cube", piece.cube), ("valid", piece.valid[None])):
        path = f"{folder}/{array}{piece.suffix}"
        staged_files[array] = path, shards.write_shard(files, path, images)
    _, cube_shard = staged_files["cube"]
    return StagedPiece(piece.suffix, cube_shard.pixels, staged_files)
