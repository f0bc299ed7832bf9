"""Reading a store. Full and compact, local and remote ones look alike."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np

from mscc_data.credit import Credit
from mscc_data.files.access import Files
from mscc_data.files.locations import Location, files_at
from mscc_data.imaging.calibration import Calibration, matrices_of
from mscc_data.imaging.camera_profile import CameraProfile
from mscc_data.imaging.geometry import Window
from mscc_data.numerics.types import Array, BoolArray, Codes, FloatArray
from mscc_data.runtime.errors import MsccError, unknown_name
from mscc_data.runtime.progress import log
from mscc_data.runtime.text import composed, some_of
from mscc_data.sensor import Sensor
from mscc_data.spectra import Spectra
from mscc_data.store import draws, identity, manifest_file, shards
from mscc_data.store.arrays import family, is_per_camera, kind_of
from mscc_data.store.cache import Cache
from mscc_data.store.draws import Draws
from mscc_data.store.manifest import SPLITS, Manifest, SceneRecord, ShardKey
from mscc_data.store.rendering import Renderer

_CACHE_BYTES = 512 * 2**20
_CACHED_CHUNK_POSITIONS = 1_000_000


@dataclass(frozen=True, eq=False)
class Sample:
    """One scene as one camera and the MS sensor see it under one illuminant.

    `rgb`, `ms` and `xyz` are codes, shaped (channel, y, x). `illuminant_rgb` is the camera's unit
    response to a perfect white; in mixed light, its mean. `valid` (y, x) is false where the scene
    is masked. `rgb` and `ms` were rendered at the gain `exposure`, so their true colours are
    `xyz * exposure`.
    """

    rgb: Codes
    ms: Codes
    xyz: Codes
    illuminant_rgb: FloatArray
    valid: BoolArray
    exposure: float


def open(location: Location, *, cache_bytes: int = _CACHE_BYTES) -> "Store":
    """Open the store at a path or URL. Only its manifest is read.

    Up to `cache_bytes` of decoded cubes and truths are kept for later samples of their scenes.
    """
    files = files_at(location)
    store = Store(files, manifest_file.require(files), cache_bytes)
    for caveat in store.caveats:
        _warn_once(files.location, caveat)
    return store


@functools.cache
def _warn_once(location: str, caveat: str) -> None:
    log.warning("%s: %s.", location, caveat)


class Store:
    """A dataset, as `mscc_data.open` gives it. It can be pickled, and shared between threads."""

    def __init__(self, files: Files, manifest: Manifest, cache_bytes: int = _CACHE_BYTES) -> None:
        self._files, self._manifest, self._cache_bytes = files, manifest, cache_bytes
        self._renderer = Renderer(manifest)
        self._images: Cache[Array] = Cache(cache_bytes, lambda image: image.nbytes)
        self._footers: Cache[shards.Footer] = Cache(
            _CACHED_CHUNK_POSITIONS, lambda footer: len(footer.positions) + 20
        )
        self._calibrations: dict[str, Calibration] = {}
        self._scene_rows = {scene.name: row for row, scene in enumerate(manifest.scenes)}
        self._illuminant_rows = {id: row for row, id in enumerate(manifest.illuminant_ids)}

        self.location = files.location
        self.recipe = manifest.recipe
        self.scenes = tuple(self._scene_rows)
        self.cameras = tuple(manifest.cameras)
        self.illuminants = manifest.illuminant_ids
        self.splits: dict[str, tuple[str, ...]] = {
            split: tuple(manifest.splits.get(split, ())) for split in SPLITS if manifest.splits
        }
        self.split_source = manifest.split_rule.source if manifest.split_rule else ""
        self.arrays = tuple(dict.fromkeys(map(family, manifest.arrays)))
        self.is_compact = manifest.compact
        self.size = manifest.size
        self.ms_shape = (len(manifest.ms_sensor.names), *manifest.ms_size)
        self.ms_sensor = manifest.ms_sensor.credit.name
        self.caveats = tuple(manifest.caveats())
        self.illuminant_names = manifest.illuminants.names
        self.illuminant_kinds = manifest.light_kinds()
        self.held_illuminants = manifest.held_lights.ids if manifest.held_lights else ()
        self.is_mixed = manifest.recipe.mixed_light
        self.illuminant_set = manifest.illuminants.credit.name

    def __reduce__(self) -> tuple[Any, ...]:
        return Store, (self._files, self._manifest, self._cache_bytes)

    def __repr__(self) -> str:
        return (
            f"<Store {self.location}: {len(self.scenes)} scenes x {len(self.cameras)} cameras x "
            f"{len(self.illuminants)} illuminants, recipe {self.recipe.name}>"
        )

    @functools.cached_property
    def digest(self) -> str | None:
        """The identity of the pixels. None until the store is finished or, if it is compact and
        was made without one or has gained a camera, verified."""
        return self._manifest.digest()

    def require_finished(self) -> None:
        """Raise an MsccError unless every shard has been written."""
        if missing := len(self._manifest.missing()):
            raise MsccError(
                f"{self.location} is unfinished: {missing:,} of its "
                f"{missing + len(self._manifest.files()):,} shards are missing. "
                "Run the command that was writing it again."
            )

    def sample(
        self,
        scene: str,
        camera: str | None = None,
        illuminant: int | None = None,
        misaligned: bool = False,
    ) -> Sample:
        """One sample. `illuminant` is an id; it and `camera` may be left out if there is one."""
        row = self._illuminant_row(illuminant)
        return Sample(
            rgb=self.read("rgb", scene, camera, illuminant),
            ms=self.read("ms_misaligned" if misaligned else "ms", scene, None, illuminant),
            xyz=self.read("xyz", scene).copy(),
            illuminant_rgb=self.mean_white(scene, camera, illuminant),
            valid=self.read("valid", scene).copy(),
            exposure=self.exposure(scene, self.illuminants[row]),
        )

    def read(
        self,
        array: str,
        scene: str,
        camera: str | None = None,
        illuminant: int | None = None,
        *,
        window: tuple[slice, slice] | None = None,
    ) -> Array:
        """One image of one of `arrays`, or a `window` of its rows and columns, and nothing else.

        Those that do not depend on the illuminant are shared with the cache, and so read-only.
        """
        if array == "valid" and array not in self.arrays:  # The published layout has no masks.
            return np.broadcast_to(True, self.size)[window or ...]
        array = self._array(array, camera)
        key, part = ShardKey(array, self._scene_row(scene)), window and self._window(array, window)
        if kind_of(array).along == "illuminant":
            return self._image(key, self._illuminant_row(illuminant), part)
        return part.of(self._whole(key)) if part else self._whole(key)

    def bits(self, array: str) -> int:
        """The depth of an array's codes, such as 12 for `rgb`."""
        return self._manifest.bits(array)

    def response(self, array: str, camera: str | None = None) -> FloatArray:
        """What each band of reflectance adds to `rgb`, `ms` or `xyz`, on the scale 0..1.

        It is shaped (illuminant, channel, band). An imported store has none.
        """
        self._array("cube", None)
        return self._renderer.response(self._array(array, camera))

    def exposure(self, scene: str, illuminant: int) -> float:
        """The gain at which a scene was rendered under an illuminant: 1 with the paper's recipe."""
        self._illuminant_row(illuminant)
        return self._renderer.exposure(self.scene_record(scene), int(illuminant))

    def draws(self, scene: str, illuminant: int | None = None) -> Draws:
        """A sample's `exposure`, `iso_gain`, `ms_shift` and `second_illuminant`."""
        return draws.draws_of(
            self._manifest, self.scene_record(scene), self._illuminant_row(illuminant)
        )

    def lit_by_held(self, scene: str) -> BoolArray:
        """For each of `illuminants`, whether a held light shines in that sample of the scene."""
        is_held = np.isin(self.illuminants, self.held_illuminants)
        if self.is_mixed:
            return is_held | is_held[draws.second_rows(self._manifest, self.scene_record(scene))]
        return is_held

    def illuminant_map(
        self,
        scene: str,
        camera: str | None = None,
        illuminant: int | None = None,
        *,
        window: tuple[slice, slice] | None = None,
    ) -> FloatArray:
        """The camera's unit response to a perfect white at each pixel, shaped (3, y, x)."""
        row, record = self._illuminant_row(illuminant), self.scene_record(scene)
        part = self._window(array := self._array("rgb", camera), window or np.s_[:, :])
        if self.is_mixed:
            whites = self._renderer.whites(array, record, row, part)
            return whites / np.sqrt((whites * whites).sum(axis=0))
        white = self.calibration(camera).illuminant_rgb[row]
        return part.of(np.broadcast_to(white[:, None, None], (3, *self.size))).copy()

    def illuminant_share(self, scene: str, illuminant: int | None = None) -> FloatArray:
        """The share (y, x) of the luminance that is this illuminant's; the rest is the second's."""
        row, record = self._illuminant_row(illuminant), self.scene_record(scene)
        if not self.is_mixed:
            return np.broadcast_to(1.0, self.size)
        return draws.light_share(self._manifest, record, row, "xyz", None)

    def mean_white(
        self,
        scene: str,
        camera: str | None = None,
        illuminant: int | None = None,
        *,
        window: tuple[slice, slice] | None = None,
    ) -> FloatArray:
        """The unit mean of `illuminant_map`: under one light, simply its white."""
        if not self.is_mixed:
            return self.calibration(camera).illuminant_rgb[self._illuminant_row(illuminant)].copy()
        mean = self.illuminant_map(scene, camera, illuminant, window=window).mean(axis=(1, 2))
        return mean / np.linalg.norm(mean)

    def calibration(self, camera: str | None = None) -> Calibration:
        """A camera's white points and matrices; rows are in the order of `illuminants`."""
        camera = self._camera(camera)
        if camera not in self._calibrations:
            record = self._manifest.cameras[camera].calibration
            if record is None:
                raise MsccError(
                    f"{self.location} has no calibration for {camera}. "
                    "Import that camera together with its metadata folder."
                )
            tables = map(np.array, msgspec.structs.astuple(record))
            self._calibrations[camera] = Calibration(*tables)
        return self._calibrations[camera]

    def profile(self, camera: str | None = None) -> CameraProfile:
        """Return a camera's colour profile: its matrices and, if the store has them, its curves.

        Parameters
        ----------
        camera
            The camera's name. It may be left out if the store has only one camera.

        Returns
        -------
        CameraProfile
            The profile, which `mscc_models.classic_pipeline` takes.

        Raises
        ------
        MsccError
            If the store has no such camera, or the camera was imported without its calibration.
        """
        name = self._camera(camera)
        matrices = matrices_of(self.calibration(name))
        if spectra := self.sensitivities(name):
            return CameraProfile(name, matrices, "store", spectra.values, "store")
        return CameraProfile(name, matrices, "store")

    def sensor(self, array: str, camera: str | None = None) -> Sensor | None:
        """Return the sensor that recorded an array, with its curves on their own wavelengths.

        Parameters
        ----------
        array
            ``"ms"`` for the MS sensor, or ``"rgb"`` for a camera.
        camera
            The camera's name, for ``"rgb"``. It may be left out if the store has only one camera.

        Returns
        -------
        Sensor or None
            None if the store has not saved the whole sensor, as an imported or an older store has
            not. `sensitivities` and `ms_sensitivities` give the curves that it was rendered with.

        Raises
        ------
        MsccError
            If `array` is neither of the two, or the store has no such camera.
        """
        if array == "ms":
            return self._manifest.ms_sensor.whole_sensor()
        if array == "rgb":
            return self._manifest.cameras[self._camera(camera)].curves.whole_sensor()
        raise MsccError(f'no sensor is called {array!r}. Give "rgb" or "ms".')

    def sensitivities(self, camera: str | None = None) -> Spectra | None:
        """A camera's curves on the 31-band grid; None in an imported store."""
        return self._manifest.on_grid(self._manifest.cameras[self._camera(camera)].curves)

    @property
    def ms_sensitivities(self) -> Spectra | None:
        """The MS sensor's curves on the 31-band grid; None in an imported store."""
        return self._manifest.on_grid(self._manifest.ms_sensor)

    @property
    def illuminant_spectra(self) -> Spectra | None:
        """The illuminants on the 31-band grid, in the order of `illuminants`, if they are known."""
        return self._manifest.on_grid(self._manifest.illuminants)

    def credit(self, camera: str | None = None) -> Credit:
        """A camera's type, and the source and licence of its curves."""
        return self._manifest.cameras[self._camera(camera)].curves.credit

    def scene_record(self, scene: str) -> SceneRecord:
        """A scene's source, checksums and quality flags."""
        return self._manifest.scenes[self._scene_row(scene)]

    def fingerprints(self, camera: str | None = None) -> dict[str, str]:
        """The `camera`, `ms_sensor`, `illuminants`, `recipe`, `misalignment` and `split` by their
        content, as far as the store has and knows them."""
        is_named = camera is not None or len(self.cameras) == 1
        return identity.ingredients(self._manifest, self._camera(camera) if is_named else None)

    def scenes_fingerprint(self, scenes: Iterable[str], camera: str, misaligned: bool) -> str:
        """Together with `fingerprints`, it decides the samples of these scenes."""
        rows, ms = map(self._scene_row, scenes), "ms_misaligned" if misaligned else "ms"
        return identity.scenes_fingerprint(self._manifest, rows, self._camera(camera), ms)

    def marks(self, scene: str) -> set[str]:
        """Checksums of which a scene shares one with itself in any other store."""
        return identity.marks(self._manifest, self._scene_row(scene))

    def _array(self, array: str, camera: str | None) -> str:
        if is_per_camera(array):
            array = f"{array}/{self._camera(camera)}"
        if array not in self._manifest.arrays:
            remedy = f"It has {', '.join(self.arrays)}"
            if array == "ms_misaligned":
                remedy = "Run `mscc-data misalign` on it"
            raise MsccError(f"{self.location} has no {array} images. {remedy}.")
        return array

    def _window(self, array: str, window: tuple[slice, slice]) -> Window:
        height, width = self._manifest.layout(array).chunk[-2:]
        rows, columns = range(height)[window[0]], range(width)[window[1]]
        if not all(isinstance(s, range) and s and s.step == 1 for s in (rows, columns)):
            raise MsccError(
                f"the window {window} is not a rectangle within {height}x{width}. Give two slices "
                "without a step, of rows and of columns."
            )
        return Window(
            slice(rows.start, rows.stop), slice(columns.start, columns.stop), (height, width)
        )

    def _whole(self, key: ShardKey) -> Array:
        def decode() -> Array:
            image = self._image(key, None)
            image.setflags(write=False)
            return image

        return self._images.get(key, decode)

    def _image(self, key: ShardKey, row: int | None, window: Window | None = None) -> Array:
        manifest, scene = self._manifest, self._manifest.scenes[key.scene]
        if not manifest.is_stored(key.array):
            source = self._whole(ShardKey(kind_of(key.array).source, key.scene))
            return next(self._renderer.images(key.array, scene, source, [row or 0], window))
        shard, layout = manifest.shard(key), manifest.layout(key.array)
        if shard is None or not shard.size:
            raise MsccError(
                f"{self.location} is unfinished: {key.array} of {scene.name} is missing. "
                "Run the command that was writing it again."
            )
        path = manifest.path(key)
        if row is None:
            return shards.read_shard(self._files, path, shard, layout)
        read_footer = functools.partial(shards.read_footer, self._files, path, shard, layout)
        image = np.empty(layout.chunk, layout.dtype)
        shards.read_chunk(self._files, path, self._footers.get(key, read_footer), row, image)
        return window.of(image) if window else image

    def _scene_row(self, scene: str) -> int:
        scene = scene if scene in self._scene_rows else composed(str(scene))
        if scene not in self._scene_rows:
            remedy = f"{self.location} has {some_of(list(self.scenes))}"
            raise unknown_name("scene", scene, self.scenes, remedy)
        return self._scene_rows[scene]

    def _camera(self, camera: str | None) -> str:
        if camera is None and len(self.cameras) == 1:
            return self.cameras[0]
        remedy = f"{self.location} has {', '.join(self.cameras) or 'none'}"
        if camera is None:
            raise MsccError(f"name one camera: {remedy}.")
        if camera not in self.cameras:
            raise unknown_name("camera", camera, self.cameras, remedy)
        return camera

    def _illuminant_row(self, illuminant: int | None) -> int:
        if illuminant is None and len(self.illuminants) == 1:
            return 0
        if illuminant not in self._illuminant_rows:
            ids = some_of(list(map(str, self.illuminants)), 12)
            raise MsccError(f"no illuminant {illuminant!r}; {self.location} has the ids {ids}.")
        return self._illuminant_rows[illuminant]
