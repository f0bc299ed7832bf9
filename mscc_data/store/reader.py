"""Reading a store, with one interface for full and compact, local and remote stores.

`open` gives a `Store`, and a `Store` gives each `Sample`. `mscc_data.store` explains the manifest,
arrays, shards and chunks. A scene's or an illuminant's *row* is its position in the store. An
illuminant's *id* is its number in the set that it came from.
"""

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
from mscc_data.runtime.errors import MsccError, unknown_name_error
from mscc_data.runtime.progress import log
from mscc_data.runtime.text import format_names, normalise_unicode
from mscc_data.sensor import Sensor
from mscc_data.spectra import Spectra
from mscc_data.store import draws, identity, manifest_file, shards
from mscc_data.store.arrays import family, is_per_camera, kind_of
from mscc_data.store.cache import Cache
from mscc_data.store.draws import Draws
from mscc_data.store.manifest import SPLITS, Manifest, SceneRecord, ShardKey, Table
from mscc_data.store.rendering import Renderer

_DEFAULT_CACHE_BYTES = 512 * 2**20

# The size of the cache of footers is counted in entries of their indexes, one for each chunk.
_FOOTER_CACHE_ENTRIES = 1_000_000
_FOOTER_OVERHEAD_ENTRIES = 20  # An allowance for the Python objects that hold a footer.

_MAX_IDS_IN_MESSAGE = 12


@dataclass(frozen=True, eq=False)
class Sample:
    """One scene, as one camera and the multispectral (MS) sensor see it under one illuminant.

    `Store.sample` returns a sample. Its images hold linear *codes*, which are uint16 values from 0
    to ``2**bits - 1``. `Store.bits` gives each image's bit depth.

    Attributes
    ----------
    rgb
        The camera's raw image, without white balance, shaped (3, y, x).
    ms
        The MS sensor's image, shaped as `Store.ms_shape`: (MS channel, y, x).
    xyz
        The ground truth, which is the scene's CIE XYZ under D65, shaped (3, y, x).
    illuminant_rgb
        The camera's response to a perfect white, scaled to length 1, and shaped (3,). If the store
        mixes two illuminants, this is the mean over the image.
    valid
        Booleans shaped (y, x), which are false where the scene is masked.
    exposure
        The factor, above 0 and at most 1, at which `rgb` and `ms` were rendered. The true colours
        of those two images are therefore ``xyz * exposure``.
    """

    rgb: Codes
    ms: Codes
    xyz: Codes
    illuminant_rgb: FloatArray
    valid: BoolArray
    exposure: float


def open(location: Location, *, cache_bytes: int = _DEFAULT_CACHE_BYTES) -> "Store":
    """Open a store for reading.

    Only the manifest is read now, and each image is fetched when it is asked for. The store's
    `caveats` are logged as warnings.

    Parameters
    ----------
    location
        The store's folder, or its URL on a web host, on the Hugging Face Hub or in a bucket.
    cache_bytes
        How much memory, in bytes, may hold decoded cubes, masks and ground truths for later samples
        of the same scenes. The default is 512 MiB. Each process has a cache of its own.

    Returns
    -------
    Store
        The store. It does not have to be closed.

    Raises
    ------
    MsccError
        If there is no store at `location`, if its manifest is damaged, or if it is of a newer
        version of the format than this release reads.

    Examples
    --------
    >>> store = mscc_data.open("dataset.zarr")
    >>> sample = store.sample(store.scenes[0], store.cameras[0], store.illuminants[0])
    >>> rgb = sample.rgb / (2 ** store.bits("rgb") - 1)
    """
    files = files_at(location)
    store = Store(files, manifest_file.require(files), cache_bytes)
    for caveat in store.caveats:
        _warn_once(files.location, caveat)
    return store


@functools.cache
def _warn_once(location: str, caveat: str) -> None:
    """Log a store's caveat only once, however often a process opens the store."""
    log.warning("%s: %s.", location, caveat)


class Store:
    """A dataset of scenes, as cameras and a multispectral (MS) sensor see them under illuminants.

    Get a store from `mscc_data.open`. A store can be pickled, and threads can share it.

    A *full* store has files for all its images. A *compact* store has only the scenes' cubes of
    reflectances, and renders the same images when they are read. An *imported* store was made from
    a published dataset's images, so it has no cubes and no masks, and may not know its curves.

    Parameters
    ----------
    files
        Access to the store's files.
    manifest
        The store's manifest, already checked.
    cache_bytes
        The size in bytes of the cache of decoded images, as in `mscc_data.open`.

    Attributes
    ----------
    location : str
        The store's path or URL.
    recipe : Recipe
        The settings with which the images are rendered.
    scenes : tuple of str
        The names of the scenes.
    cameras : tuple of str
        The names of the cameras.
    ms_sensor : str
        The name of the MS sensor.
    illuminant_set : str
        The name of the set that the illuminants came from.
    illuminants : tuple of int
        The id of each illuminant, which is its number in that set. Methods take an id, and return
        tables whose rows are in the order of this tuple.
    illuminant_names : tuple of str
        The name of each illuminant.
    illuminant_kinds : tuple of str
        The kind of each illuminant, such as ``"led"``, or ``"unknown"``. If the set does not state
        the kinds, they are guessed from the names.
    illuminant_origins : tuple of str
        For each illuminant, ``"measured"`` if it is the spectrum of one real light, ``"modelled"``
        if it comes from a formula or a standard's table, and otherwise ``"unknown"``.
    held_illuminants : tuple of int
        The ids of the held-out illuminants, which only testing may use. See `lit_by_held`.
    is_mixed : bool
        Whether a second illuminant joins each sample's own, with a share that varies across the
        image.
    splits : dict
        The names of the scenes under each of ``"train"``, ``"val"`` and ``"test"``. The dictionary
        is empty if the store has not been split.
    split_source : str
        The name of the lists or the store from which the splits were taken. It is empty if they
        were drawn at random, or if there are none.
    arrays : tuple of str
        The names of the arrays that `read` can give, such as ``"rgb"`` and ``"xyz"``.
    is_compact : bool
        Whether the store is compact.
    size : tuple of int
        The height and width in pixels of the RGB images and of the ground truth.
    ms_shape : tuple of int
        The number of channels, the height and the width of the MS images.
    caveats : tuple of str
        The known faults in how the scenes were read, in words for a person.
    """

    def __init__(
        self, files: Files, manifest: Manifest, cache_bytes: int = _DEFAULT_CACHE_BYTES
    ) -> None:
        self._files = files
        self._manifest = manifest
        self._cache_bytes = cache_bytes
        self._renderer = Renderer(manifest)
        self._image_cache: Cache[Array] = Cache(cache_bytes, lambda image: image.nbytes)
        self._footer_cache: Cache[shards.Footer] = Cache(
            _FOOTER_CACHE_ENTRIES, lambda footer: len(footer.positions) + _FOOTER_OVERHEAD_ENTRIES
        )
        self._calibrations: dict[str, Calibration] = {}
        self._scene_rows = {scene.name: row for row, scene in enumerate(manifest.scenes)}
        self._illuminant_rows = {id: row for row, id in enumerate(manifest.illuminant_ids)}

        self.location = files.location
        self.recipe = manifest.recipe
        self.scenes = tuple(self._scene_rows)
        self.cameras = tuple(manifest.cameras)
        self.ms_sensor = manifest.ms_sensor.credit.name

        self.illuminant_set = manifest.illuminants.credit.name
        self.illuminants = manifest.illuminant_ids
        self.illuminant_names = manifest.illuminants.names
        self.illuminant_kinds = manifest.illuminant_kinds()
        self.illuminant_origins = manifest.illuminant_origins()
        self.held_illuminants = manifest.hold_out.ids if manifest.hold_out else ()
        self.is_mixed = manifest.recipe.mixed_light

        self.splits: dict[str, tuple[str, ...]] = {}
        if manifest.splits:
            self.splits = {split: tuple(manifest.splits.get(split, ())) for split in SPLITS}
        self.split_source = manifest.split_rule.source if manifest.split_rule else ""

        families = [family(array) for array in manifest.arrays]
        self.arrays = tuple(dict.fromkeys(families))  # Each camera repeats the same families.
        self.is_compact = manifest.compact
        self.size = manifest.size
        self.ms_shape = (len(manifest.ms_sensor.names), *manifest.ms_size)
        self.caveats = tuple(manifest.caveats())

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the store without its caches."""
        return Store, (self._files, self._manifest, self._cache_bytes)

    def __repr__(self) -> str:
        return (
            f"<Store {self.location}: {len(self.scenes)} scenes x {len(self.cameras)} cameras x "
            f"{len(self.illuminants)} illuminants, recipe {self.recipe.name}>"
        )

    @functools.cached_property
    def digest(self) -> str | None:
        """The SHA-256 that identifies the store's pixels, as ``"sha256:..."``, or None.

        The digest is None while the store is unfinished. It is also None in a compact store that
        was made without a digest or has gained a camera, until `mscc_data.verify` has run.
        """
        return self._manifest.digest()

    def require_finished(self) -> None:
        """Check that the manifest lists every file of the store as written.

        This reads no file. To find damaged files, use `mscc_data.verify`.

        Raises
        ------
        MsccError
            If the command that was writing the store has not finished.
        """
        missing_count = len(self._manifest.missing())
        if missing_count:
            shard_count = missing_count + len(self._manifest.files())
            raise MsccError(
                f"{self.location} is unfinished: {missing_count:,} of its {shard_count:,} shards "
                "are missing. Repeat the command that was writing the store."
            )

    def sample(
        self,
        scene: str,
        camera: str | None = None,
        illuminant: int | None = None,
        misaligned: bool = False,
    ) -> Sample:
        """Read the images of one scene for one camera and one illuminant.

        Parameters
        ----------
        scene
            The scene's name, one of `scenes`.
        camera
            The camera's name. It may be left out if the store has only one camera.
        illuminant
            The illuminant's id, one of `illuminants`. It may be left out if the store has only one.
        misaligned
            Whether to read the MS image that `mscc_data.misalign` has warped against the RGB image.
            By default, the two images are aligned.

        Returns
        -------
        Sample
            The sample. Its arrays are not shared, so the caller may change them.

        Raises
        ------
        MsccError
            If the store has no such scene, camera or illuminant, has no misaligned images, or lacks
            the camera's calibration, or if a file is missing or damaged.
        """
        row = self._illuminant_row(illuminant)
        return Sample(
            rgb=self.read("rgb", scene, camera, illuminant),
            ms=self.read(_ms_array(misaligned), scene, None, illuminant),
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
        """Read one image of one array, which costs less than a whole `sample`.

        Parameters
        ----------
        array
            The array's name, one of `arrays`. A *neutral* image is one under the equal-energy
            illuminant E. A *cube* has 31 bands, from 400 to 700 nm, and its value 65,535 is a
            reflectance of ``recipe.cube_scale``.

            - ``"rgb"``, ``"rgb_neutral"``: the camera's uint16 codes, shaped (3, y, x).
            - ``"ms"``: the MS sensor's uint16 codes, shaped as `ms_shape`.
            - ``"ms_neutral"``: its unquantised float64 signals from 0 to 1, in the same shape.
            - ``"xyz"``: the ground truth as uint16 codes, shaped (3, y, x).
            - ``"srgb"``: the ground truth as a uint8 sRGB picture, shaped (3, y, x).
            - ``"valid"``: booleans shaped (y, x), which are false where the scene is masked. In an
              imported store, all are true.
            - ``"cube"``: the scene's uint16 cube, shaped (31, y, x).
            - ``"ms_cube"``: that cube at the MS image's size, as int32.
            - ``"ms_misaligned"``, ``"ms_neutral_misaligned"``, ``"ms_cube_misaligned"``: the three
              MS arrays as `mscc_data.misalign` has warped them.
        scene
            The scene's name, one of `scenes`.
        camera
            The camera's name. Only ``"rgb"`` and ``"rgb_neutral"`` use it, and it may be left out
            if the store has only one camera.
        illuminant
            The illuminant's id. Only ``"rgb"``, ``"ms"`` and ``"ms_misaligned"`` use it, and it may
            be left out if the store has only one illuminant.
        window
            The rows and the columns to read, in this array's pixels, as two slices without a step,
            such as ``numpy.s_[0:64, 32:96]``. By default, the whole image is read.

        Returns
        -------
        Array
            The image. An image of an array that does not use `illuminant` is read-only, because the
            store's cache shares it.

        Raises
        ------
        MsccError
            If the store has no such array, scene, camera or illuminant, if the window is empty or
            has a step, or if a file is missing or damaged.
        """
        if array == "valid" and array not in self.arrays:  # The published layout has no masks.
            all_valid = np.broadcast_to(True, self.size)
            return all_valid[window] if window else all_valid
        array = self._full_array_name(array, camera)
        key = ShardKey(array, self._scene_row(scene))
        checked_window = self._checked_window(array, window) if window else None
        if kind_of(array).along == "illuminant":
            return self._load_image(key, self._illuminant_row(illuminant), checked_window)
        image = self._cached_image(key)
        return checked_window.crop(image) if checked_window else image

    def bits(self, array: str) -> int:
        """Return the bit depth of an array. Its codes run from 0 to ``2**bits - 1``.

        Parameters
        ----------
        array
            The array's name, as in `read`.

        Returns
        -------
        int
            The recipe's bit depth for a sensor's codes and for ``"xyz"``, such as 12 for ``"rgb"``
            with the paper's recipe. For any other array, the number of bits of its data type.
        """
        return self._manifest.bits(array)

    def response(self, array: str, camera: str | None = None) -> FloatArray:
        """Compute how much each band of a reflectance adds to each channel of an array.

        The product ``response[row] @ reflectance`` is a pixel's signal on the scale from 0 to 1,
        before exposure, noise and quantisation. The recipe's `ms_shift` is not included.

        Parameters
        ----------
        array
            ``"rgb"``, ``"ms"`` or ``"xyz"``.
        camera
            The camera's name, for ``"rgb"``. It may be left out if the store has only one camera.

        Returns
        -------
        FloatArray
            The responses at 400, 410, ... 700 nm, shaped (illuminant, channel, 31). A perfect white
            gives 1 in its largest channel. The rows are in the order of `illuminants`, but
            ``"xyz"`` has a single row, for D65.

        Raises
        ------
        MsccError
            If the store has no such array or camera, or is imported.
        """
        self._require_array("cube")  # Only a store with cubes is sure to know its curves.
        return self._renderer.response(self._full_array_name(array, camera))

    def exposure(self, scene: str, illuminant: int) -> float:
        """Return the factor by which a sample's RGB and MS signals were multiplied.

        Parameters
        ----------
        scene
            The scene's name, one of `scenes`.
        illuminant
            The illuminant's id, one of `illuminants`.

        Returns
        -------
        float
            The factor, from ``2**-recipe.exposure_stops`` to 1. It is 1 with the paper's recipe.

        Raises
        ------
        MsccError
            If the store has no such scene or illuminant.
        """
        self._illuminant_row(illuminant)  # Raises for an unknown id.
        return self._renderer.exposure(self.scene_record(scene), int(illuminant))

    def draws(self, scene: str, illuminant: int | None = None) -> Draws:
        """Return the random choices that the recipe made for a sample. All cameras share them.

        Parameters
        ----------
        scene
            The scene's name, one of `scenes`.
        illuminant
            The illuminant's id, one of `illuminants`. It may be left out if the store has only one.

        Returns
        -------
        Draws
            The sample's `exposure`, `iso_gain`, `ms_shift` in nm, and `second_illuminant`.

        Raises
        ------
        MsccError
            If the store has no such scene or illuminant.
        """
        record = self.scene_record(scene)
        row = self._illuminant_row(illuminant)
        return draws.draws_of(self._manifest, record, row)

    def lit_by_held(self, scene: str) -> BoolArray:
        """Find the samples of a scene that contain a held-out illuminant. Training must skip them.

        Parameters
        ----------
        scene
            The scene's name, one of `scenes`.

        Returns
        -------
        BoolArray
            One value for each of `illuminants`. It is true if that illuminant is held out or, in a
            store that mixes two illuminants, if the sample's second illuminant is held out.
        """
        is_held_out = np.isin(self.illuminants, self.held_illuminants)
        if not self.is_mixed:
            return is_held_out
        second_rows = draws.second_rows(self._manifest, self.scene_record(scene))
        return is_held_out | is_held_out[second_rows]

    def illuminant_map(
        self,
        scene: str,
        camera: str | None = None,
        illuminant: int | None = None,
        *,
        window: tuple[slice, slice] | None = None,
    ) -> FloatArray:
        """Compute the camera's response to a perfect white at each pixel of a sample.

        Parameters
        ----------
        scene
            The scene's name, one of `scenes`.
        camera
            The camera's name. It may be left out if the store has only one camera.
        illuminant
            The illuminant's id, one of `illuminants`. It may be left out if the store has only one.
        window
            A part of the RGB image, as in `read`. By default, the whole image is used.

        Returns
        -------
        FloatArray
            The responses, shaped (3, y, x), and scaled to length 1 at each pixel. They are the same
            at all pixels unless the store mixes two illuminants.

        Raises
        ------
        MsccError
            If the store has no such scene, camera or illuminant or lacks the camera's calibration,
            or if the window is empty or has a step.
        """
        row = self._illuminant_row(illuminant)
        record = self.scene_record(scene)
        array = self._full_array_name("rgb", camera)
        checked_window = self._checked_window(array, window or np.s_[:, :])
        if self.is_mixed:
            whites = self._renderer.whites(array, record, row, checked_window)
            lengths = np.sqrt((whites * whites).sum(axis=0))
            return whites / lengths
        white = self.calibration(camera).illuminant_rgb[row]
        uniform_map = np.broadcast_to(white[:, None, None], (3, *self.size))
        return checked_window.crop(uniform_map).copy()

    def illuminant_share(self, scene: str, illuminant: int | None = None) -> FloatArray:
        """Compute the share of the luminance that a sample's own illuminant gives at each pixel.

        The rest comes from the second illuminant, which `draws` names.

        Parameters
        ----------
        scene
            The scene's name, one of `scenes`.
        illuminant
            The illuminant's id, one of `illuminants`. It may be left out if the store has only one.

        Returns
        -------
        FloatArray
            The shares, from 0 to 1, shaped (y, x). Unless the store mixes two illuminants, this is
            a read-only array of ones.

        Raises
        ------
        MsccError
            If the store has no such scene or illuminant.
        """
        row = self._illuminant_row(illuminant)
        record = self.scene_record(scene)
        if not self.is_mixed:
            return np.broadcast_to(1.0, self.size)
        return draws.illuminant_share(self._manifest, record, row, "xyz", window=None)

    def mean_white(
        self,
        scene: str,
        camera: str | None = None,
        illuminant: int | None = None,
        *,
        window: tuple[slice, slice] | None = None,
    ) -> FloatArray:
        """Compute a sample's white point, as the mean of its `illuminant_map`.

        Unless the store mixes two illuminants, this is simply the camera's response to the
        illuminant, and `scene` and `window` are not used.

        Parameters
        ----------
        scene
            The scene's name, one of `scenes`.
        camera
            The camera's name. It may be left out if the store has only one camera.
        illuminant
            The illuminant's id, one of `illuminants`. It may be left out if the store has only one.
        window
            A part of the RGB image, as in `read`. By default, the whole image is used.

        Returns
        -------
        FloatArray
            The white point in the camera's raw RGB, scaled to length 1, and shaped (3,).

        Raises
        ------
        MsccError
            In the same cases as `illuminant_map`.
        """
        if not self.is_mixed:
            whites = self.calibration(camera).illuminant_rgb
            return whites[self._illuminant_row(illuminant)].copy()
        mean = self.illuminant_map(scene, camera, illuminant, window=window).mean(axis=(1, 2))
        return mean / np.linalg.norm(mean)

    def calibration(self, camera: str | None = None) -> Calibration:
        """Return a camera's white points and colour matrices, under their published names.

        Parameters
        ----------
        camera
            The camera's name. It may be left out if the store has only one camera.

        Returns
        -------
        Calibration
            The calibration. Its `illuminant_rgb` and `cct_interp` have a row for each of
            `illuminants`. The store keeps these arrays, so copy one before you change it.

        Raises
        ------
        MsccError
            If the store has no such camera, or the camera was imported without its calibration.
        """
        camera = self._camera_name(camera)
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
        name = self._camera_name(camera)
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
            The sensor, or None in an imported or an older store, which has not saved it. For the
            curves with which a store was rendered, see `sensitivities` and `ms_sensitivities`.

        Raises
        ------
        MsccError
            If `array` is neither of the two, or the store has no such camera.
        """
        if array == "ms":
            return self._manifest.ms_sensor.whole_sensor()
        if array == "rgb":
            return self._camera_curves(camera).whole_sensor()
        raise MsccError(f'no sensor is called {array!r}. Give "rgb" or "ms".')

    def sensitivities(self, camera: str | None = None) -> Spectra | None:
        """Return a camera's spectral sensitivities at 400, 410, ... 700 nm.

        If the recipe samples every 1 nm, each value is a triangular mean around its wavelength.

        Parameters
        ----------
        camera
            The camera's name. It may be left out if the store has only one camera.

        Returns
        -------
        Spectra or None
            The three curves, on one arbitrary scale. None if the store is imported.

        Raises
        ------
        MsccError
            If the store has no such camera.
        """
        return self._manifest.on_grid(self._camera_curves(camera))

    @property
    def ms_sensitivities(self) -> Spectra | None:
        """The MS sensor's curves at 400, 410, ... 700 nm, or None if the store is imported."""
        return self._manifest.on_grid(self._manifest.ms_sensor)

    @property
    def illuminant_spectra(self) -> Spectra | None:
        """The spectra of `illuminants` at 400, 410, ... 700 nm, or None if they are not known."""
        return self._manifest.on_grid(self._manifest.illuminants)

    def credit(self, camera: str | None = None) -> Credit:
        """Return a camera's type, and the source and licence of its curves.

        Parameters
        ----------
        camera
            The camera's name. It may be left out if the store has only one camera.

        Returns
        -------
        Credit
            The camera's `name`, `title`, `kind`, `source`, `licence` and `citation`.

        Raises
        ------
        MsccError
            If the store has no such camera.
        """
        return self._camera_curves(camera).credit

    def scene_record(self, scene: str) -> SceneRecord:
        """Return what the store knows about a scene's origin.

        Parameters
        ----------
        scene
            The scene's name, one of `scenes`.

        Returns
        -------
        SceneRecord
            The scene's source, credit, checksums, quality flags and notes.

        Raises
        ------
        MsccError
            If the store has no such scene.
        """
        return self._manifest.scenes[self._scene_row(scene)]

    def fingerprints(self, camera: str | None = None) -> dict[str, str]:
        """Compute short hashes that identify the store's ingredients by content, not by name.

        Parameters
        ----------
        camera
            The name of the camera to include. By default, a camera is included only if it is the
            store's only camera.

        Returns
        -------
        dict
            The hashes under the keys ``camera``, ``ms_sensor``, ``illuminants``, ``recipe``,
            ``misalignment`` and ``split``. A key is left out if the store lacks that ingredient or,
            as may happen in an imported store, does not know its curves.

        Raises
        ------
        MsccError
            If the store has no such camera.
        """
        if camera is not None or len(self.cameras) == 1:
            camera = self._camera_name(camera)
        return identity.ingredients(self._manifest, camera)

    def scenes_fingerprint(self, scenes: Iterable[str], camera: str, misaligned: bool) -> str:
        """Compute a short hash of some scenes' pixels and of the ids of the illuminants.

        Two stores that agree in this hash and in their `fingerprints` give the same samples of
        these scenes. No image is read.

        Parameters
        ----------
        scenes
            The names of the scenes. Their order matters.
        camera
            The camera's name. It changes the hash only in an imported store, whose images are
            hashed in place of cubes.
        misaligned
            Whether an imported store's misaligned MS images are hashed, and not its aligned ones.

        Returns
        -------
        str
            The hash, in hexadecimal.

        Raises
        ------
        MsccError
            If the store has no such camera, or lacks one of the scenes.
        """
        camera = self._camera_name(camera)
        rows = [self._scene_row(scene) for scene in scenes]
        return identity.scenes_fingerprint(self._manifest, rows, camera, _ms_array(misaligned))

    def marks(self, scene: str) -> set[str]:
        """Collect a scene's *marks*: short checksums by which it is recognised in other stores.

        Marks show whether a test scene was used in training, even under another name or recipe.

        Parameters
        ----------
        scene
            The scene's name, one of `scenes`.

        Returns
        -------
        set of str
            The marks. Two scenes of any stores count as the same if they share a mark.

        Raises
        ------
        MsccError
            If the store has no such scene.
        """
        return identity.marks(self._manifest, self._scene_row(scene))

    def _cached_image(self, key: ShardKey) -> Array:
        """Return a scene's read-only image of an array that does not depend on the illuminant."""

        def load() -> Array:
            image = self._load_image(key, illuminant_row=None)
            image.setflags(write=False)
            return image

        return self._image_cache.get(key, load)

    def _load_image(
        self, key: ShardKey, illuminant_row: int | None, window: Window | None = None
    ) -> Array:
        """Read or render an image. The row is None if the array does not depend on illuminants."""
        if self._manifest.is_stored(key.array):
            image = self._read_image(key, illuminant_row)
            return window.crop(image) if window else image
        scene = self._manifest.scenes[key.scene]
        cube = self._cached_image(ShardKey(kind_of(key.array).source, key.scene))
        images = self._renderer.images(key.array, scene, cube, [illuminant_row or 0], window)
        return next(images)

    def _read_image(self, key: ShardKey, illuminant_row: int | None) -> Array:
        """Decode one illuminant's chunk of a shard's file, or all of it if the row is None."""
        shard = self._manifest.shard(key)
        if shard is None or not shard.size:
            scene = self._manifest.scenes[key.scene]
            raise MsccError(
                f"{self.location} is unfinished: the array {key.array} of the scene {scene.name} "
                "is missing. Repeat the command that was writing the store."
            )
        path = self._manifest.path(key)
        layout = self._manifest.layout(key.array)
        if illuminant_row is None:
            return shards.read_shard(self._files, path, shard, layout)
        read_footer = functools.partial(shards.read_footer, self._files, path, shard, layout)
        footer = self._footer_cache.get(key, read_footer)
        image = np.empty(layout.chunk, layout.dtype)
        shards.read_chunk(self._files, path, footer, illuminant_row, image)
        return image

    def _full_array_name(self, array: str, camera: str | None) -> str:
        """Return an array's name in the manifest, such as "rgb/canon-r5", if the store has it."""
        if is_per_camera(array):
            array = f"{array}/{self._camera_name(camera)}"
        self._require_array(array)
        return array

    def _require_array(self, array: str) -> None:
        """Raise MsccError unless the manifest lists an array of this full name."""
        if array in self._manifest.arrays:
            return
        if array == "ms_misaligned":
            remedy = "Run `mscc-data misalign` on the store"
        else:
            remedy = f"Its arrays are {', '.join(self.arrays)}"
        raise MsccError(f"{self.location} has no {array} images. {remedy}.")

    def _checked_window(self, array: str, window: tuple[slice, slice]) -> Window:
        """Convert a user's two slices to a `Window` within an array's image."""
        height, width = self._manifest.layout(array).chunk[-2:]
        # Slicing a range resolves open and negative ends, just as slicing the image would.
        rows = range(height)[window[0]]
        columns = range(width)[window[1]]
        if not (_is_contiguous_range(rows) and _is_contiguous_range(columns)):
            raise MsccError(
                f"the window {window} is not a rectangle within the image of {height}x{width} "
                "pixels (height x width). Give two slices without a step: first the rows, then the "
                "columns."
            )
        return Window(
            slice(rows.start, rows.stop), slice(columns.start, columns.stop), (height, width)
        )

    def _scene_row(self, scene: str) -> int:
        """Look up a scene's row. Accents in its name may be in either of Unicode's forms."""
        if scene not in self._scene_rows:
            scene = normalise_unicode(str(scene))
        if scene not in self._scene_rows:
            remedy = f"{self.location} has {format_names(list(self.scenes))}"
            raise unknown_name_error("scene", scene, self.scenes, remedy)
        return self._scene_rows[scene]

    def _camera_name(self, camera: str | None) -> str:
        """Check a camera's name. None stands for the store's only camera."""
        if camera is None and len(self.cameras) == 1:
            return self.cameras[0]
        remedy = f"{self.location} has {', '.join(self.cameras) or 'none'}"
        if camera is None:
            raise MsccError(f"no camera was given. Name one camera: {remedy}.")
        if camera not in self.cameras:
            raise unknown_name_error("camera", camera, self.cameras, remedy)
        return camera

    def _camera_curves(self, camera: str | None) -> Table:
        """Look up a camera's curves. None stands for the store's only camera."""
        return self._manifest.cameras[self._camera_name(camera)].curves

    def _illuminant_row(self, illuminant: int | None) -> int:
        """Look up the row of an illuminant's id. None stands for the store's only illuminant."""
        if illuminant is None and len(self.illuminants) == 1:
            return 0
        if illuminant not in self._illuminant_rows:
            ids = format_names([str(id) for id in self.illuminants], _MAX_IDS_IN_MESSAGE)
            raise MsccError(
                f"there is no illuminant {illuminant!r}; {self.location} has the ids {ids}."
            )
        return self._illuminant_rows[illuminant]


def _ms_array(misaligned: bool) -> str:
    """Return the name of the array of aligned or of misaligned MS images."""
    return "ms_misaligned" if misaligned else "ms"


def _is_contiguous_range(indices: range | int) -> bool:
    """Return whether indexing gave a range that is not empty and has no gaps."""
    return isinstance(indices, range) and len(indices) > 0 and indices.step == 1
