"""Each array's images, from a scene's cube. Writers and a compact store's reader share this."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from mscc_data.imaging import formation, geometry, noise
from mscc_data.imaging.srgb import srgb_codes
from mscc_data.numerics.seeding import keyed_number
from mscc_data.numerics.types import Array, Codes, FloatArray
from mscc_data.recipe import Sensor
from mscc_data.store.arrays import camera_of, kind_of
from mscc_data.store.manifest import Manifest, Misalignment, SceneRecord

# Illuminants share a pass over the cube until their images fill this much memory.
_BATCH_BYTES = 56 * 2**20
_SMALLEST_BATCH = 4


def drawn_homography(misalignment: Misalignment, scene: SceneRecord) -> int:
    """Which of the homographies a scene gets. No other scene has a say in it."""
    return keyed_number("homography", misalignment.seed, scene.content) % len(misalignment.names)


class Renderer:
    """Renders with a manifest's recipe and curves."""

    def __init__(self, manifest: Manifest) -> None:
        self.manifest = manifest.emptied()
        self._weights: dict[str, FloatArray] = {}

    def exposure(self, scene: SceneRecord, illuminant: int) -> float:
        """The gain of a scene's samples under the illuminant of this id."""
        recipe = self.manifest.recipe
        return noise.draw_exposure(recipe.exposure_stops, recipe.seed, scene.content, illuminant)

    def images(
        self,
        array: str,
        scene: SceneRecord,
        source: Array,
        rows: Sequence[int] | None = None,
        window: geometry.Window | None = None,
        room: Callable[[tuple[int, ...]], Codes] | None = None,
    ) -> Iterator[Array]:
        """An array's chunks for one scene: all, or those of the illuminants in `rows`.

        `source` is the scene's part of the array's source. An image is overwritten by later ones.
        Of a sensor's images, a `window` alone can be rendered. `room` gives their memory.
        """
        recipe, layout = self.manifest.recipe, self.manifest.layout(array)
        if (step := kind_of(array).step) in ("reduce", "warp"):
            cube = self._warped(scene, source) if step == "warp" else source
            yield geometry.resize(cube, self.manifest.ms_size, recipe.ms_resampling)
            return
        weights, top = self.weights(array), self._top(array)
        source = window.of(source) if window else source
        if step != "codes":
            values = np.clip(formation.form_signals(weights, source)[0] / top, 0, 1)
            yield srgb_codes(values) if step == "srgb" else values
            return
        rows = range(layout.length) if rows is None else rows
        batch = min(len(rows), max(_SMALLEST_BATCH, _BATCH_BYTES // layout.chunk_bytes))
        if layout.along and (recipe.noise or recipe.exposure_stops):
            yield from self._captures(array, scene, source, rows, max(1, batch // 4), window)
            return
        shape = (batch, weights.shape[1], *source.shape[1:])
        codes = room(shape) if room else np.empty(shape, np.uint16)
        for start in range(0, len(rows), batch):
            part = weights[list(rows[start : start + batch])]
            formation.form_codes(part, source, top, recipe.rounding, codes[: len(part)])
            yield from codes[: len(part)]

    def response(self, array: str) -> FloatArray:
        """What each band of reflectance adds to an array: (illuminant, channel, band)."""
        return formation.band_response(*self._curves(array))

    def weights(self, array: str) -> FloatArray:
        """The (illuminant, channel, band) weights that make an array from its source."""
        if array not in self._weights:
            response, scale = self.response(array), self.manifest.recipe.cube_scale
            self._weights[array] = formation.exact_weights(response, self._top(array), scale)
        return self._weights[array]

    def _captures(
        self,
        array: str,
        scene: SceneRecord,
        source: Array,
        rows: Sequence[int],
        batch: int,
        window: geometry.Window | None,
    ) -> Iterator[Array]:
        """Images with exposure and noise."""
        recipe, top = self.manifest.recipe, self._top(array)
        electrons = recipe.electrons(_sensor(array))
        for start in range(0, len(rows), batch):
            part = list(rows[start : start + batch])
            images = formation.form_signals(self.weights(array)[part], source)
            for row, signals in zip(part, images, strict=True):
                illuminant = self.manifest.illuminant_ids[row]
                signals *= self.exposure(scene, illuminant)
                if recipe.noise:
                    key = (recipe.seed, scene.content, illuminant, array)
                    signals = noise.add_noise(signals, top, *electrons, *key, window=window)
                yield formation.quantise(signals, top, recipe.rounding)

    def _warped(self, scene: SceneRecord, cube: Array) -> Array:
        misalignment = self.manifest.misalignment
        assert misalignment is not None
        matrix = np.array(misalignment.matrices[drawn_homography(misalignment, scene)])
        return geometry.warp(cube, geometry.scale_homography(matrix, self.manifest.size))

    def _curves(self, array: str) -> tuple[FloatArray, FloatArray]:
        """The sensor and the illuminants behind an array."""
        manifest = self.manifest
        if _sensor(array) == "xyz":
            assert manifest.truth is not None
            return np.array(manifest.truth.observer), np.array(manifest.truth.illuminant)
        camera = manifest.cameras.get(camera_of(array))
        sensor = np.array((camera.curves if camera else manifest.ms_sensor).values)
        if kind_of(array).along == "illuminant":
            return sensor, np.array(manifest.illuminants.values)
        return sensor, np.ones((1, sensor.shape[1]))

    def _top(self, array: str) -> int:
        return (1 << self.manifest.recipe.bits(_sensor(array))) - 1


def _sensor(array: str) -> Sensor:
    sensor = kind_of(array).sensor
    assert sensor is not None
    return sensor
