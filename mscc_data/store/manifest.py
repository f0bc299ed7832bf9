"""What a store holds: typed values, checked once when `manifest.json` is read."""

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

from mscc_data.credit import Credit
from mscc_data.imaging.lights import kind_in
from mscc_data.note import Note
from mscc_data.recipe import Recipe, Side
from mscc_data.runtime.text import counted, some_of
from mscc_data.sensor import Sensor, SensorKind, SensorRecord
from mscc_data.spectra import GRID, Spectra
from mscc_data.store.arrays import is_cube, kind_of

Split = Literal["train", "val", "test"]
SPLITS: tuple[Split, ...] = ("train", "val", "test")

Rows = list[list[float]]
_Checksum = Annotated[str, Meta(pattern=r"^[0-9a-f]{32}\Z|^\Z")]


class Table(Struct, frozen=True, omit_defaults=True):
    """A sensor's or illuminants' curves at the recipe's wavelengths; None where not known."""

    credit: Credit
    names: tuple[str, ...]
    values: Rows | None = None
    fingerprint: str = ""
    """In an imported store, that of the curves that its images were rendered with."""
    notes: tuple[Note, ...] = ()
    """What was assumed, converted or left out when their file was read."""
    kinds: tuple[str, ...] = ()
    """Of lights, where their source states them."""
    sensor: SensorRecord | None = None
    """The whole sensor that the curves were sampled from. Older and imported stores lack it."""

    def select(self, rows: Sequence[int]) -> "Table":
        """The curves of these rows."""
        columns = {key: getattr(self, key) for key in ("names", "values", "kinds")}
        chosen = {key: type(old)(old[row] for row in rows) for key, old in columns.items() if old}
        return msgspec.structs.replace(self, **chosen)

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
    """A `Calibration` as lists."""

    illuminant_rgb: Rows
    ill_cct: Rows
    cct_base: Rows
    cct_2500K: Rows
    cct_6500K: Rows
    cct_interp: list[Rows]


class CameraRecord(Struct, frozen=True):
    """A camera's curves and calibration."""

    curves: Table
    calibration: CalibrationRecord | None = None


class Truth(Struct, frozen=True):
    """The illuminant (1, wavelength) and observer (3, wavelength) that define the true colours."""

    illuminant: Rows
    observer: Rows


class SceneRecord(Struct, frozen=True, omit_defaults=True):
    """One scene, or one tile of it."""

    name: Annotated[str, Meta(min_length=1, max_length=255)]
    content: str
    """A checksum of what the scene shows, the same in every store made from it with one recipe."""
    group: str
    """Shared by the tiles of a scene and by its duplicates, which a split keeps together."""
    source: str = ""
    """The name of its file or folder, after that of the folder around it."""
    source_checksum: str = ""
    settings: str = ""
    """The options by which it was read and fitted."""
    tile: str = ""
    """What `name` adds to the name of the whole scene."""
    credit: str = ""
    """Who made it, and under which terms, in the words of whoever rendered it."""
    flags: tuple[str, ...] = ()
    notes: tuple[Note, ...] = ()
    marks: tuple[str, ...] = ()
    """The checksums that an imported scene had before it was exported, or a twin's own."""
    sketch: Annotated[str, Meta(pattern=r"^([0-9a-f]{64})?\Z")] = ""
    """A few means of the whole scene, by which its near twins are found."""

    @property
    def whole_name(self) -> str:
        """The name of the scene that this is, or is a tile of."""
        return self.name.removesuffix(self.tile)

    @property
    def file_name(self) -> str:
        """Its source's own name, without the folder's."""
        return self.source.partition("/")[2]

    @property
    def reading_notes(self) -> tuple[Note, ...]:
        """The notes on how the scene was read, without the `flag_notes`."""
        return tuple(note for note in self.notes if note.code not in self.flags)

    @property
    def flag_notes(self) -> tuple[Note, ...]:
        """The notes that give the evidence for the scene's `flags`."""
        return tuple(note for note in self.notes if note.code in self.flags)


class Misalignment(Struct, frozen=True):
    """The homographies that scenes draw from, kept so that later scenes can draw too."""

    credit: Credit
    seed: int
    names: tuple[str, ...]
    matrices: list[Rows]


class SplitRule(Struct, frozen=True):
    """How the splits were made: drawn, or read from the lists named `source`."""

    test: float = 0.2
    val: float = 0.2
    seed: int = 0
    source: str = ""


class HeldLights(Struct, frozen=True):
    """The illuminants that only testing may use, and the share or the kinds that chose them."""

    ids: tuple[int, ...]
    rule: str
    seed: int = 0


class Shard(Struct, frozen=True, array_like=True, omit_defaults=True):
    """One scene's part of an array: the checksum of its pixels and, if it has one, of its file."""

    pixels: _Checksum
    size: Annotated[int, Meta(ge=0)] = 0
    checksum: _Checksum = ""
    footer: _Checksum = ""
    imported: _Checksum = ""
    """The checksum of the published files that it was made from."""


class ShardKey(NamedTuple):
    """An array's name and a scene's position in the store."""

    array: str
    scene: int


class Layout(NamedTuple):
    """How one scene's part of an array is cut: `length` chunks along the dimension `along`."""

    dtype: str
    dimensions: tuple[str, ...]
    chunk: tuple[int, ...]
    along: str | None
    length: int

    @property
    def chunk_bytes(self) -> int:
        """The size of one decoded chunk."""
        return math.prod(self.chunk) * np.dtype(self.dtype).itemsize


class Manifest(Struct, kw_only=True):
    """Everything about a store but its pixels. A shard that it does not list does not exist."""

    created: datetime.date = msgspec.field(default_factory=datetime.date.today)
    recipe: Recipe
    compact: bool = False
    size: tuple[Side, Side]
    ms_size: tuple[Side, Side]
    illuminant_ids: tuple[Annotated[int, Meta(ge=0, lt=2**31)], ...]
    illuminants: Table
    ms_sensor: Table
    ms_white: Rows | None = None
    """(illuminant, MS channel): the unit response to a perfect white."""
    ms_peaks: list[float] | None = None
    truth: Truth | None = None
    cameras: dict[str, CameraRecord] = {}
    default_homographies: str = ""
    misalignment: Misalignment | None = None
    scenes: list[SceneRecord] = []
    splits: dict[Split, list[str]] = {}
    split_rule: SplitRule | None = None
    held_lights: HeldLights | None = None
    arrays: list[str] = []
    shards: dict[str, dict[int, Shard]] = {}
    descriptions: dict[str, _Checksum] = {}
    """The files that restate this manifest for other programs, with their checksums."""
    unchecked: list[ShardKey] | None = None
    """The shards that a writer has added since it began; None once it has ended in order."""

    @property
    def version(self) -> int:
        """The lowest version of the format whose readers would not misread it."""
        return 1 if self.recipe.is_of_version_1 and not self.held_lights else 2

    def light_kinds(self) -> tuple[str, ...]:
        """Each illuminant's kind: as its source states it, or else as its name tells."""
        return self.illuminants.kinds or tuple(map(kind_in, self.illuminants.names))

    def on_grid(self, table: Table) -> Spectra | None:
        """A table's curves on the 31-band grid, if they are known."""
        if table.values is None:
            return None
        values = np.array(table.values)
        if self.recipe.integration_step == 1:
            # Each band's share of the curve, so that a line between two bands is not lost.
            shares = np.maximum(0, 1 - np.abs(self.recipe.wavelengths[:, None] - GRID) / 10)
            values = values @ (shares / shares.sum(axis=0))
        return Spectra(values, GRID, table.names)

    def layout(self, array: str) -> Layout:
        """The type and chunks of an array, such as `xyz` or `rgb/canon-r5`."""
        kind = kind_of(array)
        lengths = {
            "illuminant": len(self.illuminant_ids),
            "band": len(GRID),
            "channel": 3,
            "ms_channel": len(self.ms_sensor.names),
            **dict(zip(("y", "x", "ms_y", "ms_x"), (*self.size, *self.ms_size), strict=True)),
        }
        chunk = tuple(lengths[dimension] for dimension in kind.dimensions)
        length = lengths[kind.along] if kind.along else 1
        return Layout(kind.dtype, kind.dimensions, chunk, kind.along, length)

    def path(self, key: ShardKey) -> str:
        """Where Zarr looks for a shard."""
        kind = kind_of(key.array)
        return f"{key.array}/c/{key.scene}" + "/0" * (len(kind.dimensions) + bool(kind.along))

    def bits(self, array: str) -> int:
        """The depth of an array's values: the recipe's for codes, and otherwise its type's."""
        kind = kind_of(array)
        if kind.sensor and kind.step == "codes":
            return self.recipe.bits(kind.sensor)
        return 8 * np.dtype(kind.dtype).itemsize

    def is_stored(self, array: str) -> bool:
        """Whether the array lies in files, rather than being rendered when it is read."""
        return not (self.compact and kind_of(array).sensor)

    def shard(self, key: ShardKey) -> Shard | None:
        """What is known of a shard."""
        return self.shards.get(key.array, {}).get(key.scene)

    def shard_keys(self) -> Iterator[ShardKey]:
        """Every scene's part of every array, scene by scene."""
        return (ShardKey(array, row) for row in range(len(self.scenes)) for array in self.arrays)

    def files(self) -> dict[ShardKey, Shard]:
        """The finished shard files."""
        return {key: s for key in self.shard_keys() if (s := self.shard(key)) and s.size}

    def missing(self) -> list[ShardKey]:
        """The shard files that are still to be written."""
        files = self.files()
        return [key for key in self.shard_keys() if self.is_stored(key.array) and key not in files]

    def digest(self) -> str | None:
        """The identity of the pixels, or None while some have never been computed."""
        entries = []
        for key in self.shard_keys():
            if not is_cube(key.array):
                if (shard := self.shard(key)) is None:
                    return None
                entries.append((self.scenes[key.scene].name, key.array, shard.pixels))
        content = json.dumps([self.size, self.ms_size, self.illuminant_ids, sorted(entries)])
        return f"sha256:{hashlib.sha256(content.encode()).hexdigest()}"

    def split_of(self) -> dict[str, Split]:
        """The split of each scene that has one."""
        return {name: split for split, names in self.splits.items() for name in names}

    def set_splits(self, split_of: dict[str, Split]) -> None:
        """Put the scenes into these splits, and all others into none."""
        self.splits = {
            split: [scene.name for scene in self.scenes if split_of.get(scene.name) == split]
            for split in SPLITS
        }

    def set_size(self, size: tuple[int, int]) -> "Manifest":
        """Set the images' size, and the MS images' by the recipe; give this same manifest."""
        self.size = int(size[0]), int(size[1])
        self.ms_size = self.recipe.ms_size_for(self.size)
        return self

    def caveats(self) -> list[str]:
        """What is known to be wrong with how the scenes were read."""
        misread = [
            scene.name
            for scene in self.scenes
            if any(note.code == "bjtu-uva-even-layout" for note in scene.notes)
        ]
        return [
            f"{counted(len(misread), 'scene')} of BJTU-UVA ({some_of(misread, 2)}) were read with "
            "even wavelengths, which are up to 5.3 nm off. Render them again, into a new store"
        ] * bool(misread)

    def credits(self) -> list[tuple[str, Credit]]:
        """Each ingredient's role and origin."""
        found = [("camera", record.curves.credit) for record in self.cameras.values()]
        if self.ms_sensor.names:
            found.append(("MS sensor", self.ms_sensor.credit))
        found.append(("illuminants", self.illuminants.credit))
        if self.misalignment:
            found.append(("homographies", self.misalignment.credit))
        return found

    def copy(self) -> "Manifest":
        """A copy that can be changed without changing this one."""
        copy = self.emptied()
        copy.scenes, copy.descriptions = list(self.scenes), dict(self.descriptions)
        copy.splits = {split: list(names) for split, names in self.splits.items()}
        copy.shards = {array: dict(shards) for array, shards in self.shards.items()}
        copy.unchecked = None if self.unchecked is None else list(self.unchecked)
        return copy

    def emptied(self) -> "Manifest":
        """A copy with the same settings, cameras and arrays, and no scenes."""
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
