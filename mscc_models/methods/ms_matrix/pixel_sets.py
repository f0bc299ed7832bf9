"""The training samples of ms-matrix: a store's reflectances, recombined and recorded anew.

ms-matrix needs only sets of pixels, which cost almost nothing to render. So a few scenes give any
number of new samples. A sample has 48 pixels from each of three random *windows*, which are
rectangles of the store's scenes. Its illuminant is one of the store's, or a new one of a similar
colour. It is recorded with the exposure, the noise and the quantisation of the store's recipe.
"""

import math

import torch
from torch import Tensor
from torch.nn import functional

from mscc_data.imaging.formation import MAX_CUBE_CODE
from mscc_models.data.dataset import Batch, StoreDataset
from mscc_models.data.selection import read_subsampled_cubes, training_illuminant_rows
from mscc_models.methods.objective import Samples
from mscc_models.methods.rig import rig_of
from mscc_models.simulation.capture import draw_captures, record, record_truth, response_matrix
from mscc_models.simulation.curves import draw_smooth_curves, scale_to_unit_mean
from mscc_models.simulation.illuminants import draw_nearby_illuminants
from mscc_models.simulation.measured_illuminants import held_out_spectra
from mscc_models.simulation.rng import RandomGenerator

NO_CLASS = -100
"""The class of an illuminant that is not the store's. torch's cross-entropy ignores this value."""

_FEWEST_SETS = 2**15  # An epoch has at least so many samples, however small the store is.

_SCENE_SIDE = 64  # Each scene is kept as a square grid with so many pixels along a side.
_WINDOWS = 3
_PIXELS_PER_WINDOW = 48
_PIXELS_PER_SAMPLE = _WINDOWS * _PIXELS_PER_WINDOW
_SAME_SCENE_PROBABILITY = 0.5  # That a window is taken from the same scene as the first window.
_MIN_WINDOW_SIZE = 0.1  # As a share of the scene's side.
_MIN_GAIN_STOPS = -1.0
_MAX_GAIN_STOPS = 0.5

_TINT_COUNT = 4096
_TINT_PROBABILITY = 0.5
_MIN_TINT_STRENGTH = 0.05
_MAX_TINT_STRENGTH = 0.8

_NEW_ILLUMINANT_COUNT = 8192
_NEW_ILLUMINANT_PROBABILITY = 0.45

# In an MS image of up to so many pixels, a pixel that averages the scene mixes several surfaces.
_MAX_COARSE_PIXELS = 256
_MIN_PIXELS_PER_AVERAGE = 4


class PixelSets(Samples):
    """Draws batches like a `StoreDataset`'s, in which each image is a single row of pixels.

    Parameters
    ----------
    dataset
        The training samples of a store that has cubes. Its scenes and its camera are used.
    seed
        The seed of the new illuminants and the tints that all batches choose from.
    """

    def __init__(self, dataset: StoreDataset, seed: int) -> None:
        store = dataset.store
        rng = RandomGenerator(seed)
        self._recipe = store.recipe
        self._epoch_size = max(len(dataset), _FEWEST_SETS)
        cubes = read_subsampled_cubes(store, dataset.scenes, _SCENE_SIDE)
        self._scene_count = len(cubes)
        self._scene_pixels = torch.from_numpy(cubes).flatten(0, 2)  # Codes, shaped (pixel, 31).

        self._ms_size = store.ms_shape[1:]
        store_ms_pixels = math.prod(self._ms_size)
        is_coarse = store_ms_pixels <= _MAX_COARSE_PIXELS
        self._ms_averages = is_coarse and self._recipe.ms_resampling == "area"
        pixels_per_ms_pixel = _MIN_PIXELS_PER_AVERAGE if self._ms_averages else 1
        self._ms_pixel_count = min(store_ms_pixels, _PIXELS_PER_SAMPLE // pixels_per_ms_pixel)

        store_spectra = store.illuminant_spectra
        assert store_spectra
        rig = rig_of(store, dataset.camera)
        rows = training_illuminant_rows(store)
        known = scale_to_unit_mean(torch.tensor(store_spectra.values[rows]))
        camera_curves = torch.tensor(rig.camera).float()
        new = draw_nearby_illuminants(
            known, held_out_spectra(store), camera_curves, _NEW_ILLUMINANT_COUNT, rng
        )

        def responses(array: str, curves: Tensor) -> Tensor:
            # The store's own responses may have been integrated more finely than the 31 bands.
            to_known = torch.tensor(store.response(array, dataset.camera)[rows]).float()
            return torch.cat([to_known, response_matrix(curves, new)])

        # In these three tables, the store's illuminants come first, and the new ones follow.
        self._spectra = torch.cat([known, new])
        self._rgb_responses = responses("rgb", camera_curves)
        self._ms_responses = responses("ms", torch.tensor(rig.ms_sensor).float())
        self._known_count = len(known)
        self._xyz_response = torch.tensor(store.response("xyz")).float()
        self._tints = _draw_tints(rng)

    def __len__(self) -> int:
        return self._epoch_size

    def draw(self, count: int, seed: int) -> Batch:
        """Draw a batch of `count` samples, which depends only on the seed.

        Returns
        -------
        Batch
            ``rgb``, ``ms`` and ``xyz`` (batch, channel, 1, pixel), ``valid`` (batch, 1, pixel) and
            ``illuminant_rgb`` (batch, 3), as in a store's samples. Also the illuminant's
            ``spectrum`` (batch, 31), and its ``illuminant_class`` (batch,), which is its index
            among the store's training illuminants, or `NO_CLASS`.
        """
        rng = RandomGenerator(seed)
        reflectances = self._draw_reflectances(count, rng)
        is_new = rng.bernoulli(_NEW_ILLUMINANT_PROBABILITY, count)
        known_rows = rng.integers(self._known_count, count)
        new_rows = self._known_count + rng.integers(_NEW_ILLUMINANT_COUNT, count)
        rows = torch.where(is_new, new_rows, known_rows)

        rgb_capture, ms_capture = draw_captures(self._recipe, count, rng)
        rgb = record(self._rgb_responses[rows, None], reflectances, rgb_capture)
        ms = record(self._ms_responses[rows, None], self._reduce_to_ms(reflectances), ms_capture)
        xyz = record_truth(self._xyz_response, reflectances, self._recipe)
        return {
            "rgb": _as_image_row(rgb),
            "ms": _as_image_row(ms),
            # As in a store's samples, the truth is scaled by the exposure after its quantisation.
            "xyz": _as_image_row(xyz * rgb_capture.exposure),
            "valid": reflectances.amax(2)[:, None] > 0,
            "illuminant_rgb": self._rgb_responses[rows].sum(2),
            "spectrum": self._spectra[rows],
            "illuminant_class": torch.where(is_new, NO_CLASS, known_rows),
        }

    def _draw_reflectances(self, count: int, rng: RandomGenerator) -> Tensor:
        """Draw each sample's pixels (batch, pixel, 31). Each window has its own gain and tint."""
        scenes = rng.integers(self._scene_count, count, _WINDOWS, 1)
        is_first_scene = rng.bernoulli(_SAME_SCENE_PROBABILITY, count, _WINDOWS, 1)
        scenes = torch.where(is_first_scene, scenes[:, :1], scenes)

        window_size = rng.uniform(count, _WINDOWS, 1, 2, low=_MIN_WINDOW_SIZE)
        window_corner = rng.uniform(count, _WINDOWS, 1, 2) * (1 - window_size)
        positions = window_corner + self._draw_positions_in_windows(count, rng) * window_size
        y, x = (positions * _SCENE_SIDE).long().clamp(max=_SCENE_SIDE - 1).unbind(-1)
        codes = self._scene_pixels[(scenes * _SCENE_SIDE + y) * _SCENE_SIDE + x].float()

        is_tinted = rng.bernoulli(_TINT_PROBABILITY, count, _WINDOWS, 1, 1)
        tints = torch.where(is_tinted, rng.choice(self._tints, count, _WINDOWS, 1), 1)
        gains = 2 ** rng.uniform(count, _WINDOWS, 1, 1, low=_MIN_GAIN_STOPS, high=_MAX_GAIN_STOPS)
        max_reflectance = self._recipe.cube_scale
        reflectances = codes * (tints * gains * (max_reflectance / MAX_CUBE_CODE))
        return reflectances.flatten(1, 2).clamp(max=max_reflectance)

    def _draw_positions_in_windows(self, count: int, rng: RandomGenerator) -> Tensor:
        """Draw each pixel's y and x in its window, in 0..1, shaped (batch, window, pixel, 2)."""
        positions = rng.uniform(count, _WINDOWS, _PIXELS_PER_WINDOW, 2)
        if not self._ms_averages:
            return positions
        # Each MS pixel averages a run of consecutive pixels. The pixels of a run are placed
        # together, in a patch that is as large in the window as an MS pixel is in the image.
        patch_size = 1 / torch.tensor(self._ms_size)
        patch_corners = rng.uniform(count, self._ms_pixel_count, 2) * (1 - patch_size)
        patches = torch.arange(_PIXELS_PER_SAMPLE) * self._ms_pixel_count // _PIXELS_PER_SAMPLE
        return patch_corners[:, patches].view(positions.shape) + positions * patch_size

    def _reduce_to_ms(self, reflectances: Tensor) -> Tensor:
        """Average or pick pixels (batch, pixel, 31), to no more than the store's MS image has."""
        if self._ms_averages:
            return functional.adaptive_avg_pool1d(reflectances.mT, self._ms_pixel_count).mT
        picked = torch.arange(self._ms_pixel_count) * _PIXELS_PER_SAMPLE // self._ms_pixel_count
        return reflectances[:, picked]


def _draw_tints(rng: RandomGenerator) -> Tensor:
    """Draw smooth filters (tint, 31) that recolour a window. Each has the maximum 1."""
    strengths = rng.uniform(_TINT_COUNT, 1, low=_MIN_TINT_STRENGTH, high=_MAX_TINT_STRENGTH)
    tints = (strengths * draw_smooth_curves(_TINT_COUNT, rng, terms=8)).exp()
    return tints / tints.amax(1, keepdim=True)


def _as_image_row(pixels: Tensor) -> Tensor:
    """Rearrange pixels (batch, pixel, channel) as images (batch, channel, 1, pixel)."""
    return pixels.mT.contiguous()[:, :, None]
