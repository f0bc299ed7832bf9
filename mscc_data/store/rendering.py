"""Render the images of a store's arrays from a scene's cube of reflectances.

A full store is written from these images. A compact store holds only the cubes, and its reader
renders each image on demand with the same code.

An *array* is named as in the store, such as ``"xyz"``, ``"ms"`` or ``"rgb/canon-r5"``. Its entry in
`mscc_data.store.arrays` says which sensor it belongs to and how it is made. An illuminant's *row*
is its position among the store's illuminants. This module looks up the curves and the settings, and
`mscc_data.imaging` does the arithmetic.
"""

import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from mscc_data.imaging import formation, mixing, noise
from mscc_data.imaging.capture import Capture, Noise, has_effects, mix_illuminants, record
from mscc_data.imaging.geometry import Window
from mscc_data.imaging.srgb import srgb_codes
from mscc_data.numerics.types import Array, Codes, FloatArray
from mscc_data.recipe import SensorRole
from mscc_data.store import draws
from mscc_data.store.arrays import camera_of, is_misaligned, kind_of
from mscc_data.store.manifest import Manifest, SceneRecord

# Illuminants share one pass over the cube until their codes fill this much memory.
_BATCH_BYTES = 56 * 2**20
_MIN_BATCH_SIZE = 4
_SIGNAL_TO_CODE_BYTES = 4  # A float64 signal takes four times the memory of a 16-bit code.

_Allocator = Callable[[tuple[int, ...]], Codes]


class Renderer:
    """Renders images with the recipe and the curves of a store's manifest."""

    def __init__(self, manifest: Manifest) -> None:
        self.manifest = manifest.without_scenes()
        self._has_effects = has_effects(manifest.recipe)
        self._cached_weights: dict[tuple[str, float], FloatArray] = {}

    def exposure(self, scene: SceneRecord, illuminant: int) -> float:
        """Return the exposure of a scene's samples under the illuminant that has the given id."""
        recipe = self.manifest.recipe
        return noise.draw_exposure(recipe.exposure_stops, recipe.seed, scene.content, illuminant)

    def images(
        self,
        array: str,
        scene: SceneRecord,
        source: Array,
        rows: Sequence[int] | None = None,
        window: Window | None = None,
        allocate: _Allocator | None = None,
    ) -> Iterator[Array]:
        """Render an array's images of one scene.

        Parameters
        ----------
        array, scene
            The array's name, and the scene.
        source
            The scene's cube (band, y, x) from which this array is made. For an MS image, this is
            the cube at the MS sensor's size.
        rows
            The rows of the illuminants to render. By default, all illuminants are rendered.
        window
            The part of each image to render, or None for all of it. A cube is always made whole.
        allocate
            A function that provides the memory for codes of a given shape, so that a caller can
            reuse a buffer. By default, new memory is allocated.

        Yields
        ------
        Array
            An image for each illuminant, or a single image or cube if the array does not depend on
            the illuminant. A later image may overwrite an earlier one, so copy what you keep.
        """
        step = kind_of(array).step
        if step in ("reduce", "warp"):
            yield draws.resample_to_ms(self.manifest, scene, source, misaligned=step == "warp")
            return
        cube = window.crop(source) if window else source
        if step != "codes":
            fractions = self._render_fractions(array, scene, cube)
            yield srgb_codes(fractions) if step == "srgb" else fractions
            return
        layout = self.manifest.layout(array)
        if rows is None:
            rows = range(layout.length)
        batch_size = min(len(rows), max(_MIN_BATCH_SIZE, _BATCH_BYTES // layout.chunk_bytes))
        # The ground truth and the images under the equal-energy illuminant get no sensor effects.
        if layout.along and self._has_effects:
            batch_size = max(1, batch_size // _SIGNAL_TO_CODE_BYTES)
            yield from self._render_with_effects(array, scene, cube, rows, batch_size, window)
        else:
            yield from self._render_ideal(array, scene, cube, rows, batch_size, allocate)

    def response(self, array: str, shift: float = 0.0) -> FloatArray:
        """Compute how much each band of a reflectance adds to each channel of an array.

        Parameters
        ----------
        array
            The array's name.
        shift
            How far the sensor's curves are shifted towards the red, in nm.

        Returns
        -------
        FloatArray
            The responses, shaped (illuminant, channel, band), with which a perfect white gives 1 in
            its largest channel. The ground truth has only its own illuminant, D65. Any other array
            that does not depend on the illuminant has only the equal-energy illuminant.
        """
        if _sensor_of(array) == "xyz":
            truth = self.manifest.truth
            assert truth is not None
            return formation.band_response(np.array(truth.observer), np.array(truth.illuminant))
        sensitivities = self._sensitivities(array, shift)
        if kind_of(array).along == "illuminant":
            return formation.band_response(sensitivities, self._illuminants)
        equal_energy = np.ones((1, sensitivities.shape[1]))
        return formation.band_response(sensitivities, equal_energy)

    def whites(self, array: str, scene: SceneRecord, row: int, window: Window | None) -> FloatArray:
        """Compute a perfect white's signals (channel, y, x) in a sample with two illuminants.

        Returns
        -------
        FloatArray
            The signals at each pixel of the window, on an arbitrary scale.
        """
        row_pair = [row, int(draws.second_rows(self.manifest, scene)[row])]
        first_white, second_white = self._weights(array)[row_pair].sum(axis=2)[:, :, None, None]
        first_weight = self._first_weight(array, scene, row_pair, window)
        return mix_illuminants(first_white, second_white, first_weight)

    def _render_fractions(self, array: str, scene: SceneRecord, cube: Array) -> FloatArray:
        """Render an array's only image without quantisation, on the scale from 0 to 1."""
        weights = self._weights(array, self._shift(array, scene))
        return np.clip(formation.integrate(weights, cube)[0] / self._top_code(array), 0, 1)

    def _render_ideal(
        self,
        array: str,
        scene: SceneRecord,
        cube: Array,
        rows: Sequence[int],
        batch_size: int,
        allocate: _Allocator | None,
    ) -> Iterator[Codes]:
        """Render images that are only clipped and quantised. Each batch reuses one buffer."""
        weights = self._weights(array, self._shift(array, scene))
        top_code = self._top_code(array)
        shape = (batch_size, weights.shape[1], *cube.shape[1:])
        buffer = allocate(shape) if allocate else np.empty(shape, np.uint16)
        for start in range(0, len(rows), batch_size):
            batch_weights = weights[list(rows[start : start + batch_size])]
            codes = buffer[: len(batch_weights)]
            formation.form_codes(
                batch_weights, cube, top_code, self.manifest.recipe.rounding, codes
            )
            yield from codes

    def _render_with_effects(
        self,
        array: str,
        scene: SceneRecord,
        cube: Array,
        rows: Sequence[int],
        batch_size: int,
        window: Window | None,
    ) -> Iterator[Codes]:
        """Render images through every step of a capture, such as exposure and noise."""
        weights = self._weights(array, self._shift(array, scene))
        # Each image has one or two illuminants. Their rows are shaped (image, illuminant).
        rows_by_image = np.array(rows)[:, None]
        if self.manifest.recipe.mixed_light:
            second_rows = draws.second_rows(self.manifest, scene)[rows_by_image]
            rows_by_image = np.hstack([rows_by_image, second_rows])
        for start in range(0, len(rows), batch_size):
            batch = rows_by_image[start : start + batch_size]
            # A generator, so that the maps of a whole batch are never in memory together.
            captures = (
                self._capture(array, scene, image_rows, window) for image_rows in batch.tolist()
            )
            yield from record(weights[batch], cube, captures)

    def _capture(
        self, array: str, scene: SceneRecord, rows: list[int], window: Window | None
    ) -> Capture:
        """Gather the settings of one image, whose one or two illuminants are in `rows`."""
        recipe = self.manifest.recipe
        sensor = _sensor_of(array)
        assert sensor != "xyz"
        drawn = draws.draws_of(self.manifest, scene, rows[0])
        return Capture(
            recipe=recipe,
            sensor=sensor,
            top_code=self._top_code(array),
            rounding=recipe.rounding,
            exposure=drawn.exposure,
            noise=Noise(*recipe.electrons(sensor, drawn.iso_gain)) if recipe.noise else None,
            first_weight=self._first_weight(array, scene, rows, window) if len(rows) > 1 else None,
            key=(*draws.sample_key(self.manifest, scene, rows[0]), self._noise_stream(array)),
            window=window,
        )

    def _noise_stream(self, array: str) -> str:
        """Name the random numbers of an array's noise, which are usually the array's own."""
        misalignment = self.manifest.misalignment
        # With the aligned image's noise, a user's homography changes nothing but the geometry.
        if is_misaligned(array) and misalignment and not misalignment.follows_paper:
            return "ms"
        return array

    def _first_weight(
        self, array: str, scene: SceneRecord, row_pair: list[int], window: Window | None
    ) -> FloatArray:
        """Compute the weight (y, x) that the first of two illuminants has in an array's signals."""
        assert self.manifest.truth is not None
        luminosity = np.array(self.manifest.truth.observer[1])
        sensitivities = self._sensitivities(array, self._shift(array, scene))
        whites = mixing.white_per_luminance(sensitivities, self._illuminants[row_pair], luminosity)
        luminance_share = draws.illuminant_share(self.manifest, scene, row_pair[0], array, window)
        return mixing.first_illuminant_weight(luminance_share, whites)

    def _weights(self, array: str, shift: float = 0.0) -> FloatArray:
        """Return the weights (illuminant, channel, band) that turn a cube's codes into signals."""
        if (array, shift) not in self._cached_weights:
            self._cached_weights[array, shift] = formation.exact_weights(
                self.response(array, shift), self._top_code(array), self.manifest.recipe.cube_scale
            )
        return self._cached_weights[array, shift]

    def _shift(self, array: str, scene: SceneRecord) -> float:
        """Return the shift of an array's curves in a scene, in nm. Only MS curves are shifted."""
        return draws.draw_ms_shift(self.manifest, scene) if _sensor_of(array) == "ms" else 0.0

    def _sensitivities(self, array: str, shift: float) -> FloatArray:
        """Return the curves of an array's camera or MS sensor, shifted by `shift` nm."""
        camera = self.manifest.cameras.get(camera_of(array))
        curves = camera.curves if camera else self.manifest.ms_sensor
        steps = shift / self.manifest.recipe.integration_step
        return formation.shift_curves(np.array(curves.values), steps)

    @functools.cached_property
    def _illuminants(self) -> FloatArray:
        return np.array(self.manifest.illuminants.values)

    def _top_code(self, array: str) -> int:
        bits = self.manifest.recipe.bits(_sensor_of(array))
        return (1 << bits) - 1


def _sensor_of(array: str) -> SensorRole:
    sensor = kind_of(array).sensor
    assert sensor is not None
    return sensor
