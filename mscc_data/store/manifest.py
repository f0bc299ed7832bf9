"""The manifest: everything about a store but its pixels, as typed values.

`manifest_file` saves these values in `manifest.json`, and checks them once when the file is read.
A field's name is its key in that file, unless the field states another key. Keys never change.

A scene's or an illuminant's *row* is its position in the store. An illuminant's *id* is its number
in the set that it came from. An *imported* store was made from a published dataset's images, so it
has no cubes, and may not know its curves. `mscc_data.store` explains arrays, shards and chunks.
"""

import datetime
import hashlib
import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Annotated, Literal, NamedTuple

import msgspec
import numpy as np
from msgspec import Meta, Struct

from mscc_data.credit import Credit, Origin
from mscc_data.imaging.illuminants import guess_kind
from mscc_data.note import Note
from mscc_data.recipe import Recipe, Side
from mscc_data.runtime.text import format_count, format_names
from mscc_data.sensor import Sensor, SensorKind, SensorRecord
from mscc_data.spectra import GRID, Spectra
from mscc_data.store.arrays import is_cube, kind_of

Split = Literal["train", "val", "test"]
SPLITS: tuple[Split, ...] = ("train", "val", "test")

Rows = list[list[float]]
"""A matrix in the form that JSON can hold: a list of its rows."""

# An XXH3-128 checksum in hexadecimal, or an empty string.
_Checksum = Annotated[str, Meta(pattern=r"^[0-9a-f]{32}\Z|^\Z")]

_GRID_STEP_NM = 10


class Table(Struct, frozen=True, omit_defaults=True):
    """The curves of a sensor or of a set of illuminants, sampled at the recipe's wavelengths.

    Attributes
    ----------
    credit
        The name, source and licence of the curves.
    names
        The name of each channel or illuminant.
    values
        The curves, shaped (curve, wavelength), or None if an imported store does not know them.
    fingerprint
        In an imported store, the fingerprint of the curves with which its images were rendered.
        It is empty if that is not known, and in a rendered store.
    notes
        What mscc assumed, converted or left out when it read the curves' file.
    kinds
        Each illuminant's kind, such as ``"led"``. It is empty if the source does not state them.
    sensor
        The whole sensor from which the curves were sampled. It is None for illuminants, and in
        older and imported stores.
    origins
        Whether each illuminant was measured or modelled. It is empty if that is known of none.
    """

    credit: Credit
    names: tuple[str, ...]
    values: Rows | None = None
    fingerprint: str = ""
    notes: tuple[Note, ...] = ()
    kinds: tuple[str, ...] = ()
    sensor: SensorRecord | None = None
    origins: tuple[Origin, ...] = ()

    def select(self, rows: Sequence[int]) -> "Table":
        """Return a table of only the curves in these rows."""
        return msgspec.structs.replace(
            self,
            names=tuple(self.names[row] for row in rows) if self.names else (),
            values=[self.values[row] for row in rows] if self.values else self.values,
            kinds=tuple(self.kinds[row] for row in rows) if self.kinds else (),
            origins=tuple(self.origins[row] for row in rows) if self.origins else (),
        )

    @property
    def sensor_kind(self) -> SensorKind:
        """Whether the sensor is imaging or ambient. Older stores say so only in the credit."""
        if self.sensor:
            return self.sensor.kind
        return "ambient" if self.credit.kind == "ambient" else "imaging"

    def whole_sensor(self) -> Sensor | None:
        """Return the sensor on its own wavelengths, with its notes, if the store has saved it."""
        if self.sensor is None:
            return None
        sensor = self.sensor.to_sensor()
        return replace(sensor, spectra=replace(sensor.spectra, notes=self.notes))


class CalibrationRecord(Struct, frozen=True):
    """A camera's calibration as lists. `imaging.calibration.Calibration` explains the fields."""

    illuminant_rgb: Rows
    ill_cct: Rows
    cct_base: Rows
    cct_2500K: Rows
    cct_6500K: Rows
    cct_interp: list[Rows]


class CameraRecord(Struct, frozen=True):
    """One camera of a store.

    Attributes
    ----------
    curves
        The camera's three spectral sensitivities.
    calibration
        The camera's white points and matrices, or None if the camera was imported without them.
    """

    curves: Table
    calibration: CalibrationRecord | None = None


class Truth(Struct, frozen=True):
    """The curves that define the ground truth, at the recipe's wavelengths.

    Attributes
    ----------
    illuminant
        CIE illuminant D65, shaped (1, wavelength).
    observer
        The CIE colour-matching functions, shaped (3, wavelength).
    """

    illuminant: Rows
    observer: Rows


class SceneRecord(Struct, frozen=True, omit_defaults=True):
    """The origin and the checksums of one scene, or of one tile of a scene.

    `Store.scene_record` returns this record. An optional attribute is empty if it does not apply.

    Attributes
    ----------
    name
        The scene's name in the store, of 1 to 255 characters.
    content
        A checksum of what the scene shows. It is the same in every store that is made from the
        scene with the same recipe.
    group
        A checksum that the tiles of a scene and the duplicates of a scene share. The scenes of a
        group always go into the same split.
    source
        The name of the scene's file or folder, after the name of the folder around it and a slash.
    source_checksum
        The SHA-256 of the source, in hexadecimal.
    settings
        The options with which the scene was read and fitted to the store's size.
    tile
        The suffix that `name` adds to the name of the whole scene, if this is a tile.
    credit
        Who made the scene and under which terms, in the words of whoever rendered it.
    flags
        The scene's quality flags, such as ``"saturation"``. A flag is a reason to look at a scene.
    notes
        The `reading_notes` and the `flag_notes` together.
    marks
        Earlier checksums by which the scene is also recognised: those that an imported scene had
        before it was exported, or the `group` that a scene had before it joined its duplicate.
    sketch
        32 block means of the whole scene in hexadecimal, by which near duplicates are found.
    """

    name: Annotated[str, Meta(min_length=1, max_length=255)]
    content: str
    group: str
    source: str = ""
    source_checksum: str = ""
    settings: str = ""
    tile: str = ""
    credit: str = ""
    flags: tuple[str, ...] = ()
    notes: tuple[Note, ...] = ()
    marks: tuple[str, ...] = ()
    sketch: Annotated[str, Meta(pattern=r"^([0-9a-f]{64})?\Z")] = ""

    @property
    def whole_name(self) -> str:
        """The name of the whole scene: `name` without the suffix of a tile."""
        return self.name.removesuffix(self.tile)

    @property
    def file_name(self) -> str:
        """The name of the scene's file or folder, without the name of the folder around it."""
        return self.source.partition("/")[2]

    @property
    def reading_notes(self) -> tuple[Note, ...]:
        """The notes on how the scene was read, without the `flag_notes`."""
        return tuple(note for note in self.notes if note.code not in self.flags)

    @property
    def flag_notes(self) -> tuple[Note, ...]:
        """The notes that give the evidence for the scene's `flags`."""
        return tuple(note for note in self.notes if note.code in self.flags)


class Misalignment(Struct, frozen=True, omit_defaults=True):
    """The homographies from which each scene draws one, to misalign its MS image.

    The whole set is saved, so that scenes that are added later can draw from it too.

    Attributes
    ----------
    credit
        The set's name, source and licence.
    seed
        The seed of the draw.
    names, matrices
        As in `credit.Homographies`. The matrices are shaped (homography, 3, 3).
    size
        The height and width of the image that a user's matrices refer to. It is None for the
        catalogue's sets, and in a store of version 1 or 2.
    """

    credit: Credit
    seed: int
    names: tuple[str, ...]
    matrices: list[Rows]
    size: tuple[Annotated[int, Meta(gt=0)], Annotated[int, Meta(gt=0)]] | None = None

    @property
    def follows_paper(self) -> bool:
        """Whether the warp is the paper's: for 512x512, and losing the last row and column."""
        return self.size is None


class SplitRule(Struct, frozen=True):
    """How a store's scenes were divided into splits.

    Attributes
    ----------
    test
        The share of the scenes that was drawn for testing, from 0 to 1.
    val
        The share of the remaining scenes that was drawn for validation, from 0 to 1.
    seed
        The seed of the draw.
    source
        The name of the lists or the store from which the splits were taken. It is empty if the
        splits were drawn, and only then do the other attributes apply.
    """

    test: float = 0.2
    val: float = 0.2
    seed: int = 0
    source: str = ""


class HoldOut(Struct, frozen=True):
    """The held-out illuminants, which only testing may use.

    Attributes
    ----------
    ids
        The ids of the held-out illuminants.
    rule
        What chose them: a share such as ``"0.2"``, or kinds such as ``"led,discharge"``.
    seed
        The seed with which a share was drawn.
    """

    ids: tuple[int, ...]
    rule: str
    seed: int = 0


class Shard(Struct, frozen=True, array_like=True, omit_defaults=True):
    """The checksums of one scene's part of an array.

    A shard that has no file, such as an image of a compact store, has only `pixels`.

    Attributes
    ----------
    pixels
        The checksum of the decoded values.
    size
        The size of the file in bytes, or 0 if there is no file.
    checksum
        The checksum of the whole file.
    footer
        The checksum of the file's footer, which `shards` describes.
    imported
        In an imported store, the checksum of the published files from which the shard was made.
    """

    pixels: _Checksum
    size: Annotated[int, Meta(ge=0)] = 0
    checksum: _Checksum = ""
    footer: _Checksum = ""
    imported: _Checksum = ""


class ShardKey(NamedTuple):
    """The address of a shard in a store.

    Attributes
    ----------
    array
        The array's name, such as ``"rgb/canon-r5"``.
    scene
        The scene's row.
    """

    array: str
    scene: int


class Layout(NamedTuple):
    """How each shard of an array is divided into chunks.

    Attributes
    ----------
    dtype
        The data type of the values, as numpy names it.
    dimensions
        The names of the dimensions of one chunk.
    chunk
        The shape of one chunk.
    along
        The dimension along which the chunks follow each other, or None if there is a single chunk.
    length
        The number of chunks in a shard.
    """

    dtype: str
    dimensions: tuple[str, ...]
    chunk: tuple[int, ...]
    along: str | None
    length: int

    @property
    def chunk_bytes(self) -> int:
        """The size of one decoded chunk, in bytes."""
        return math.prod(self.chunk) * np.dtype(self.dtype).itemsize


class Manifest(Struct, kw_only=True):
    """Everything about a store but its pixels. A shard that is not listed here does not exist.

    Attributes
    ----------
    created
        The day on which the store was begun.
    recipe
        The settings with which the scenes are rendered.
    compact
        Whether the store has files only for cubes and masks, and renders images when they are read.
    size, ms_size
        The height and width in pixels of the RGB images and of the MS images.
    illuminant_ids
        The id of each illuminant, in the order of the rows.
    illuminants, ms_sensor
        The curves of the illuminants and of the MS sensor.
    ms_white
        The MS sensor's responses to a perfect white, of length 1, shaped (illuminant, MS channel).
        None if they are not known.
    ms_peaks
        The wavelength in nm at which each MS channel is most sensitive, or None if not known.
    truth
        The curves that define the ground truth, or None in an imported store.
    cameras
        The cameras, by name.
    default_homographies
        The name of the set of homographies that `misalign` uses unless it is given another.
    misalignment
        The homographies of the misaligned arrays, or None if the store has saved none.
    scenes
        The scenes, in the order of the rows.
    splits
        The names of the scenes of each split. It is empty if the store has not been split.
    split_rule
        How the splits were made, or None if that is not recorded.
    hold_out
        The held-out illuminants, or None if there are none.
    arrays
        The names of the arrays that the store has, or will have when it is finished.
    shards
        The known shards, by the array's name and then by the scene's row.
    descriptions
        The checksums of the files that restate this manifest for other programs, by their path.
    unchecked
        The shards that a writer has added since it began, which a power cut might have damaged.
        It is None once the writer has finished normally.
    """

    created: datetime.date = msgspec.field(default_factory=datetime.date.today)
    recipe: Recipe
    compact: bool = False
    size: tuple[Side, Side]
    ms_size: tuple[Side, Side]
    illuminant_ids: tuple[Annotated[int, Meta(ge=0, lt=2**31)], ...]
    illuminants: Table
    ms_sensor: Table
    ms_white: Rows | None = None
    ms_peaks: list[float] | None = None
    truth: Truth | None = None
    cameras: dict[str, CameraRecord] = {}
    default_homographies: str = ""
    misalignment: Misalignment | None = None
    scenes: list[SceneRecord] = []
    splits: dict[Split, list[str]] = {}
    split_rule: SplitRule | None = None
    hold_out: HoldOut | None = msgspec.field(default=None, name="held_lights")
    arrays: list[str] = []
    shards: dict[str, dict[int, Shard]] = {}
    descriptions: dict[str, _Checksum] = {}
    unchecked: list[ShardKey] | None = None

    @property
    def version(self) -> int:
        """The lowest version of the store format whose readers would read the store correctly."""
        if self.misalignment and not self.misalignment.follows_paper:
            return 3
        return 1 if self.recipe.is_of_version_1 and not self.hold_out else 2

    def illuminant_kinds(self) -> tuple[str, ...]:
        """Return each illuminant's kind as its source states it, or else as its name suggests."""
        return self.illuminants.kinds or tuple(guess_kind(name) for name in self.illuminants.names)

    def illuminant_origins(self) -> tuple[Origin, ...]:
        """Return whether each illuminant was measured or modelled, as far as that is recorded."""
        unknown: Origin = "unknown"
        return self.illuminants.origins or (unknown,) * len(self.illuminant_ids)

    def on_grid(self, table: Table) -> Spectra | None:
        """Return a table's curves at 400, 410, ... 700 nm, or None if they are not known."""
        if table.values is None:
            return None
        values = np.array(table.values)
        if self.recipe.integration_step == 1:
            # A triangular mean around each band keeps a narrow line that lies between two bands.
            distances_nm = np.abs(self.recipe.wavelengths[:, None] - GRID)
            triangles = np.maximum(0, 1 - distances_nm / _GRID_STEP_NM)
            values = values @ (triangles / triangles.sum(axis=0))
        return Spectra(values, GRID, table.names)

    def layout(self, array: str) -> Layout:
        """Work out the data type and the chunks of an array, such as ``"rgb/canon-r5"``."""
        kind = kind_of(array)
        dimension_lengths = {
            "illuminant": len(self.illuminant_ids),
            "band": len(GRID),
            "channel": 3,
            "ms_channel": len(self.ms_sensor.names),
            "y": self.size[0],
            "x": self.size[1],
            "ms_y": self.ms_size[0],
            "ms_x": self.ms_size[1],
        }
        chunk_shape = tuple(dimension_lengths[dimension] for dimension in kind.dimensions)
        chunk_count = dimension_lengths[kind.along] if kind.along else 1
        return Layout(kind.dtype, kind.dimensions, chunk_shape, kind.along, chunk_count)

    def path(self, key: ShardKey) -> str:
        """Return the path of a shard's file within the store, such as ``"xyz/c/7/0/0/0"``."""
        kind = kind_of(key.array)
        # Zarr numbers a shard along each dimension, and a shard spans all but `scene` completely.
        spanned_dimensions = len(kind.dimensions) + (1 if kind.along else 0)
        return f"{key.array}/c/{key.scene}" + "/0" * spanned_dimensions

    def bits(self, array: str) -> int:
        """Return an array's bit depth: the recipe's for codes, and otherwise its data type's."""
        kind = kind_of(array)
        if kind.sensor and kind.step == "codes":
            return self.recipe.bits(kind.sensor)
        return 8 * np.dtype(kind.dtype).itemsize

    def is_stored(self, array: str) -> bool:
        """Return whether an array has files. If not, the array is rendered when it is read."""
        return not (self.compact and kind_of(array).sensor)

    def shard(self, key: ShardKey) -> Shard | None:
        """Return the checksums of a shard, or None if the shard has never been computed."""
        return self.shards.get(key.array, {}).get(key.scene)

    def shard_keys(self) -> Iterator[ShardKey]:
        """Iterate over the keys of all shards that a finished store has, scene by scene."""
        return (ShardKey(array, row) for row in range(len(self.scenes)) for array in self.arrays)

    def files(self) -> dict[ShardKey, Shard]:
        """Return the shards whose files have been written."""
        return {
            key: shard for key in self.shard_keys() if (shard := self.shard(key)) and shard.size
        }

    def missing(self) -> list[ShardKey]:
        """List the shards whose files are still to be written."""
        written = self.files()
        return [
            key for key in self.shard_keys() if self.is_stored(key.array) and key not in written
        ]

    def digest(self) -> str | None:
        """Hash the pixels of all arrays but the cubes. Return None while any were not computed."""
        entries = []
        for key in self.shard_keys():
            if is_cube(key.array):
                continue
            shard = self.shard(key)
            if shard is None:
                return None
            entries.append((self.scenes[key.scene].name, key.array, shard.pixels))
        content = json.dumps([self.size, self.ms_size, self.illuminant_ids, sorted(entries)])
        return f"sha256:{hashlib.sha256(content.encode()).hexdigest()}"

    def split_by_scene(self) -> dict[str, Split]:
        """Map the name of each scene that is in a split to that split."""
        return {name: split for split, names in self.splits.items() for name in names}

    def set_splits(self, split_by_scene: dict[str, Split]) -> None:
        """Put each named scene into the given split, and all other scenes into no split."""
        self.splits = {
            split: [scene.name for scene in self.scenes if split_by_scene.get(scene.name) == split]
            for split in SPLITS
        }

    def set_size(self, size: tuple[int, int]) -> "Manifest":
        """Set `size` to (height, width), derive `ms_size` from it, and return this manifest."""
        self.size = int(size[0]), int(size[1])
        self.ms_size = self.recipe.ms_size_for(self.size)
        return self

    def caveats(self) -> list[str]:
        """List, in words for a person, the known faults in how the scenes were read."""
        misread_scenes = [
            scene.name
            for scene in self.scenes
            if any(note.code == "bjtu-uva-even-layout" for note in scene.notes)
        ]
        if not misread_scenes:
            return []
        return [
            f"{format_count(len(misread_scenes), 'scene')} of BJTU-UVA "
            f"({format_names(misread_scenes, 2)}) were read with evenly spaced wavelengths, which "
            "are wrong by up to 5.3 nm. Render these scenes again, into a new store"
        ]

    def credits(self) -> list[tuple[str, Credit]]:
        """List the role, such as ``"camera"``, and the credit of each ingredient."""
        credits = [("camera", camera.curves.credit) for camera in self.cameras.values()]
        if self.ms_sensor.names:
            credits.append(("MS sensor", self.ms_sensor.credit))
        credits.append(("illuminants", self.illuminants.credit))
        if self.misalignment:
            credits.append(("homographies", self.misalignment.credit))
        return credits

    def copy(self) -> "Manifest":
        """Return a copy that can be changed without changing this manifest."""
        copy = self.without_scenes()
        copy.scenes = list(self.scenes)
        copy.splits = {split: list(names) for split, names in self.splits.items()}
        copy.shards = {array: dict(shards) for array, shards in self.shards.items()}
        copy.descriptions = dict(self.descriptions)
        copy.unchecked = None if self.unchecked is None else list(self.unchecked)
        return copy

    def without_scenes(self) -> "Manifest":
        """Return a copy with the same settings, cameras and arrays, but with no scenes."""
        return msgspec.structs.replace(
            self,
            cameras=dict(self.cameras),
            arrays=list(self.arrays),
            scenes=[],
            splits={},
            shards={},
            descriptions={},
            unchecked=None,
        )
