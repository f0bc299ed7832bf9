"""Each array's images, from a scene's cube. Writers and a compact store's reader share this."""

import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from mscc_data.imaging import formation, geometry, mixing, noise
from mscc_data.imaging.srgb import srgb_codes
from mscc_data.numerics.types import Array, Codes, FloatArray
from mscc_data.recipe import Sensor
from mscc_data.store import draws
from mscc_data.store.arrays import camera_of, kind_of
from mscc_data.store.manifest import Manifest, SceneRecord

# Illuminants share a pass over the cube until their images fill this much memory.
_BATCH_BYTES = 56 * 2**20
_SMALLEST_BATCH = 4


class Renderer:
    """Renders with a manifest's recipe and curves."""

    def __init__(self, manifest: Manifest) -> None:
        self.manifest = manifest.emptied()
        self._weights: dict[tuple[str, float], FloatArray] = {}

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
            yield draws.as_ms_sees(self.manifest, scene, source, misaligned=step == "warp")
            return
        weights, top = self.weights(array, self._shift(array, scene)), self._top(array)
        source = window.of(source) if window else source
        if step != "codes":
            values = np.clip(formation.form_signals(weights, source)[0] / top, 0, 1)
            yield srgb_codes(values) if step == "srgb" else values
            return
        rows = range(layout.length) if rows is None else rows
        batch = min(len(rows), max(_SMALLEST_BATCH, _BATCH_BYTES // layout.chunk_bytes))
        if layout.along and (recipe.noise or recipe.exposure_stops or recipe.mixed_light):
            yield from self._captures(array, scene, source, rows, max(1, batch // 4), window)
            return
        shape = (batch, weights.shape[1], *source.shape[1:])
        codes = room(shape) if room else np.empty(shape, np.uint16)
        for start in range(0, len(rows), batch):
            part = weights[list(rows[start : start + batch])]
            formation.form_codes(part, source, top, recipe.rounding, codes[: len(part)])
            yield from codes[: len(part)]

    def response(self, array: str, shift: float = 0.0) -> FloatArray:
        """What each band of reflectance adds to an array: (illuminant, channel, band)."""
        return formation.band_response(*self._curves(array, shift))

    def weights(self, array: str, shift: float = 0.0) -> FloatArray:
        """The (illuminant, channel, band) weights that make an array from its source."""
        if (array, shift) not in self._weights:
            response, scale = self.response(array, shift), self.manifest.recipe.cube_scale
            self._weights[array, shift] = formation.exact_weights(response, self._top(array), scale)
        return self._weights[array, shift]

    def whites(
        self, array: str, scene: SceneRecord, row: int, window: geometry.Window | None
    ) -> FloatArray:
        """In mixed light, the response to a perfect white at each pixel: (channel, y, x)."""
        rows = [row, int(draws.second_rows(self.manifest, scene)[row])]
        first, second = self.weights(array)[rows].sum(axis=2)[:, :, None, None]
        return self._blend(array, scene, rows, first, second, window)

    def _captures(
        self,
        array: str,
        scene: SceneRecord,
        source: Array,
        rows: Sequence[int],
        batch: int,
        window: geometry.Window | None,
    ) -> Iterator[Array]:
        """Images with mixed light, exposure and noise."""
        manifest, recipe, top = self.manifest, self.manifest.recipe, self._top(array)
        weights = self.weights(array, self._shift(array, scene))
        lights = np.array(rows)[:, None]
        if manifest.recipe.mixed_light:
            lights = np.c_[lights, draws.second_rows(manifest, scene)[lights]]
        for start in range(0, len(rows), batch):
            part = lights[start : start + batch]
            images = formation.form_signals(weights[part.ravel()], source)
            for own, (signals, *others) in zip(
                part.tolist(), np.split(images, len(part)), strict=True
            ):
                drawn = draws.draws_of(manifest, scene, own[0])
                if others:
                    signals = self._blend(array, scene, own, signals, others[0], window)
                signals *= drawn.exposure
                if recipe.noise:
                    key = (recipe.seed, scene.content, manifest.illuminant_ids[own[0]], array)
                    electrons = recipe.electrons(_sensor(array), drawn.iso_gain)
                    signals = noise.add_noise(signals, top, *electrons, *key, window=window)
                yield formation.quantise(signals, top, recipe.rounding)

    def _blend(
        self,
        array: str,
        scene: SceneRecord,
        rows: list[int],
        first: FloatArray,
        second: FloatArray,
        window: geometry.Window | None,
    ) -> FloatArray:
        assert self.manifest.truth is not None
        sensor = self._sensitivities(array, self._shift(array, scene))
        lights, luminosity = self._lights[rows], np.array(self.manifest.truth.observer[1])
        share = draws.light_share(self.manifest, scene, rows[0], array, window)
        return mixing.blend(first, second, share, mixing.strengths(sensor, lights, luminosity))

    def _shift(self, array: str, scene: SceneRecord) -> float:
        return draws.ms_shift(self.manifest, scene) if _sensor(array) == "ms" else 0.0

    @functools.cached_property
    def _lights(self) -> FloatArray:
        return np.array(self.manifest.illuminants.values)

    def _sensitivities(self, array: str, shift: float) -> FloatArray:
        camera = self.manifest.cameras.get(camera_of(array))
        sensor = np.array((camera.curves if camera else self.manifest.ms_sensor).values)
        return formation.shifted(sensor, shift / self.manifest.recipe.integration_step)

    def _curves(self, array: str, shift: float) -> tuple[FloatArray, FloatArray]:
        """The sensor and the illuminants behind an array."""
        manifest = self.manifest
        if _sensor(array) == "xyz":
            assert manifest.truth is not None
            return np.array(manifest.truth.observer), np.array(manifest.truth.illuminant)
        sensor = self._sensitivities(array, shift)
        if kind_of(array).along == "illuminant":
            return sensor, self._lights
        return sensor, np.ones((1, sensor.shape[1]))

    def _top(self, array: str) -> int:
        return (1 << self.manifest.recipe.bits(_sensor(array))) - 1


def _sensor(array: str) -> Sensor:
    sensor = kind_of(array).sensor
    assert sensor is not None
    return sensor
