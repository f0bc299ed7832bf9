"""The training samples of ms-fit: random scenes and illuminants, recorded by an MS sensor.

A sample is not an image but a set of pixels at random positions, which is all that the network
reads. A *position* is a point in the scene, from -0.5 to 0.5 along both axes.

Where a sample lies in its batch decides what kind of sample it is:

- The first 25% have two illuminants, whose mixing weights vary across the scene.
- The first 45% also train the *local estimate*, which is the illuminant at one point of the scene.
  So they come with the true illuminant at a few points, the *centres*.
- The last 6% are reduced to a single MS reading, from which pixels are synthesised with the help of
  the RGB image. For an ambient sensor, all samples are.

In shapes, an axis called "batch" has all samples. One called "sample" has only the first ones.
"""

from typing import Literal, NamedTuple

import torch
from torch import Tensor

from mscc_data.imaging.capture import IDEAL_RECIPE
from mscc_models.data.dataset import Batch
from mscc_models.methods.ms_fit.pixels import black_out_clipped, synthesise_ms_pixels
from mscc_models.methods.ms_fit.scenes import SceneGenerator
from mscc_models.methods.ms_fit.wiener import reflectance_prior
from mscc_models.methods.objective import Samples
from mscc_models.simulation.capture import Capture, form_signals, read_out, response_to_pairs
from mscc_models.simulation.illuminants import draw_pairs, draw_share_maps, draw_varied_illuminants
from mscc_models.simulation.measured_illuminants import MeasuredIlluminants
from mscc_models.simulation.rng import RandomGenerator
from mscc_models.simulation.sensors import draw_cameras, draw_noise, draw_sensor_units

_EPOCH_SIZE = 2**17

# So many of each are drawn once, and every batch chooses from them.
_ILLUMINANT_COUNT = 2**16
_PAIR_COUNT = 2**14
_CAMERA_COUNT = 1024

_PIXELS_PER_SAMPLE = 80
_CENTRES_PER_SAMPLE = 4
_LOSS_SURFACES_PER_SAMPLE = 24
_LOSS_PEAK_REFLECTANCE = 0.7  # For the loss, each scene is scaled to this largest reflectance.

# The shares of a batch that the module's docstring lists.
_MIXED_SHARE = 0.25
_LOCAL_SHARE = 0.45
_SINGLE_READING_SHARE = 0.06

# The MS sensor has 10 bits. The camera's codes are four times as fine, as they are with 12 bits.
_TOP_CODES = {"ms": 1023, "rgb": 4 * 1023}

# Exposures are in stops. At 0 stops, a scene's largest reflectance counts as a perfect white.
_USUAL_MAX_STOPS = 0.2
_USUAL_STOPS_RANGE = 1.5
_UNDEREXPOSED_PROBABILITY = 0.4
_MAX_UNDEREXPOSURE = 2
_OVEREXPOSED_PROBABILITY = 0.1
_MAX_OVEREXPOSURE = 2


class _LitScenes(NamedTuple):
    """A batch of scenes with their illumination."""

    reflectances: Tensor
    """Shaped (batch, pixel, 31)."""
    illuminant_pairs: Tensor
    """Shaped (batch, 2, 31). A scene with one illuminant has that illuminant twice."""
    first_weight: Tensor
    """The first illuminant's weight (sample, pixel, 1), for the samples with two illuminants."""
    exposure: Tensor
    """Shaped (batch, 1, 1)."""

    def signals(self, sensitivities: Tensor) -> Tensor:
        """Return the signals (batch, pixel, channel) of sensors shaped (batch, channel, 31)."""
        weights = response_to_pairs(sensitivities, self.illuminant_pairs)
        return form_signals(weights, self.reflectances, self.first_weight)

    def starting_at(self, start: int) -> "_LitScenes":
        """Return the samples from the index `start` to the end of the batch."""
        # `first_weight` becomes empty if none of those samples has two illuminants.
        return _LitScenes(*(tensor[start:] for tensor in self))


class TrainingSamples(Samples):
    """Draws sets of MS pixels, with their true illuminants and what the loss needs.

    Parameters
    ----------
    scene_generator
        The source of the scenes' reflectances.
    measured
        The measured illuminants, from which the training illuminants are derived.
    ms_sensor
        The MS sensor's nominal curves, shaped (channel, 31).
    is_ambient
        Whether the MS sensor gives a single reading and not an image.
    rng
        The source of the illuminants and the cameras that all batches choose from.
    """

    def __init__(
        self,
        scene_generator: SceneGenerator,
        measured: MeasuredIlluminants,
        ms_sensor: Tensor,
        is_ambient: bool,
        rng: RandomGenerator,
    ) -> None:
        self.scene_generator = scene_generator
        self.illuminants = draw_varied_illuminants(measured, _ILLUMINANT_COUNT, rng)
        self._pairs = draw_pairs(self.illuminants, measured, _PAIR_COUNT, rng)
        self._cameras = draw_cameras(_CAMERA_COUNT, rng)
        self.ms_sensor = ms_sensor
        self._single_reading_share = 1.0 if is_ambient else _SINGLE_READING_SHARE
        self._prior = reflectance_prior()

    def __len__(self) -> int:
        return _EPOCH_SIZE

    def draw(self, count: int, seed: int) -> Batch:
        """Draw a batch of `count` samples, which depends only on the seed.

        Returns
        -------
        Batch
            For every sample:

            - ``pixels`` (batch, pixel, channel): the MS pixels. Clipped pixels are black.
            - ``is_synthetic`` (batch, 1): 1 if the pixels were synthesised from a single reading.
            - ``spectrum`` (batch, 31): the true illuminant, averaged over the pixels.
            - ``surfaces`` (batch, surface, 31): some of the scene's reflectances, for the loss.
            - ``camera`` (batch, 3, 31): the curves of a random camera.

            For the first samples only, which train the local estimate:

            - ``positions`` (sample, pixel, 2) and ``centres`` (sample, centre, 2).
            - ``local_spectra`` (sample, centre, 31): the true illuminant at each centre.
            - ``variation`` (sample,): how much the illuminant varies across the scene.
        """
        rng = RandomGenerator(seed)
        mixed_count = round(_MIXED_SHARE * count)
        local_count = max(1, round(_LOCAL_SHARE * count))

        pixels_and_centres = [_PIXELS_PER_SAMPLE, _CENTRES_PER_SAMPLE]
        points = rng.uniform(count, sum(pixels_and_centres), 2, low=-0.5, high=0.5)
        positions, centres = points.split(pixels_and_centres, 1)
        pairs = rng.choice(self.illuminants, count, 1).repeat(1, 2, 1)
        pairs[:mixed_count] = rng.choice(self._pairs, mixed_count)
        second_weights = draw_share_maps(points, rng)
        second_at_pixels, second_at_centres = second_weights.split(pixels_and_centres, 1)
        reflectances = self.scene_generator.draw(positions, rng)
        cameras = rng.choice(self._cameras, count)
        peak_reflectance = reflectances.amax((1, 2), keepdim=True)
        exposure = 2 ** _draw_exposure_stops(count, rng) / peak_reflectance

        first_at_pixels = 1 - second_at_pixels[:mixed_count]
        scenes = _LitScenes(reflectances, pairs, first_at_pixels, exposure)
        pixels, is_synthetic = self._record_ms_pixels(scenes, cameras, rng)

        first, second = pairs.split(1, 1)
        variation = (first - second).abs().mean((1, 2)) * second_at_pixels.std((1, 2))
        loss_surfaces = reflectances[:, :_LOSS_SURFACES_PER_SAMPLE]
        return {
            "pixels": pixels,
            "is_synthetic": is_synthetic,
            "spectrum": first.lerp(second, second_at_pixels.mean(1, keepdim=True))[:, 0],
            "surfaces": loss_surfaces * (_LOSS_PEAK_REFLECTANCE / peak_reflectance),
            "camera": cameras,
            "positions": positions[:local_count],
            "centres": centres[:local_count],
            "local_spectra": first.lerp(second, second_at_centres)[:local_count],
            "variation": variation[:local_count],
        }

    def _record_ms_pixels(
        self, scenes: _LitScenes, cameras: Tensor, rng: RandomGenerator
    ) -> tuple[Tensor, Tensor]:
        """Return the batch's ``pixels`` and ``is_synthetic``, which `draw` describes."""
        count = len(cameras)
        # Each sample has its own manufactured copy of the sensor, a little off the nominal curves.
        ms_curves = draw_sensor_units(self.ms_sensor, count, rng)
        ms_signals = scenes.signals(ms_curves)
        pixels = black_out_clipped(read_out(ms_signals, _draw_capture("ms", scenes.exposure, rng)))
        is_synthetic = torch.zeros(count, 1)

        start = count - round(self._single_reading_share * count)
        if start < count:
            last_scenes = scenes.starting_at(start)
            exposure = last_scenes.exposure
            mean_signals = ms_signals[start:].mean(1, keepdim=True)
            reading = read_out(mean_signals, _draw_capture("ms", exposure, rng))[:, 0]
            rgb_signals = last_scenes.signals(cameras[start:])
            rgb = read_out(rgb_signals, _draw_capture("rgb", exposure, rng))
            pixels[start:] = synthesise_ms_pixels(
                reading, rgb, self.ms_sensor, cameras[start:], self._prior
            )
            is_synthetic[start:] = 1
        return pixels, is_synthetic


def _draw_exposure_stops(count: int, rng: RandomGenerator) -> Tensor:
    """Draw exposures (count, 1, 1) in stops: mostly a little dark, some much darker or clipped."""
    shape = (count, 1, 1)
    usual = _USUAL_MAX_STOPS - rng.uniform(*shape, high=_USUAL_STOPS_RANGE)
    underexposure = rng.uniform(*shape, high=_MAX_UNDEREXPOSURE)
    underexposure *= rng.bernoulli(_UNDEREXPOSED_PROBABILITY, *shape)
    is_overexposed = rng.bernoulli(_OVEREXPOSED_PROBABILITY, *shape)
    overexposure = rng.uniform(*shape, high=_MAX_OVEREXPOSURE)
    return torch.where(is_overexposed, overexposure, usual - underexposure)


def _draw_capture(sensor: Literal["rgb", "ms"], exposure: Tensor, rng: RandomGenerator) -> Capture:
    """Draw a sensor's noise and rounding for each sample, so that one run suits many sensors."""
    return Capture(
        recipe=IDEAL_RECIPE,  # The recipe adds no effect. The noise is the one that is drawn below.
        sensor=sensor,
        top_code=_TOP_CODES[sensor],
        rounding="random",
        exposure=exposure,
        noise=draw_noise(len(exposure), rng),
        rng=rng,
    )
