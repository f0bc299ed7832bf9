"""Training data for ms-matrix: a store's reflectances, recombined and rendered under new lights.

ms-matrix needs only sets of pixels, which cost next to nothing to render. So a few scenes become
endless new ones, under the store's lights, blends of them, and made-up lamps.
"""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from mscc_data.imaging.formation import CUBE_TOP
from mscc_data.imaging.lights import are_near
from mscc_data.numerics.types import FloatArray
from mscc_data.spectra import GRID
from mscc_models.data.dataset import Batch, StoreDataset
from mscc_models.data.selection import sampled_cubes, seen_rows
from mscc_models.methods.objective import Samples

UNKNOWN_LIGHT = -100
"""The class of a light that is not the store's. Cross-entropy ignores it."""

_SIDE = 64  # Each scene is kept as a grid of so many pixels a side.
_PARTS, _PIXELS_IN_A_PART = 3, 48
_NEW_LIGHTS, _NEW_SHARE = 8192, 0.45
_COARSE, _FEWEST_AVERAGED = 256, 4  # MS pixels, up to which they mix surfaces; and of how many.
_TINTS = 4096
_FEWEST_SETS = 2**15
_EMISSION_LINES = (405.0, 436.0, 488.0, 546.0, 578.0, 612.0)  # Of mercury and rare earths.


class PixelSets(Samples):
    """Batches like a `StoreDataset`'s, whose images are one row of pixels from several scenes."""

    def __init__(self, samples: StoreDataset, seed: int) -> None:
        store, random = samples.store, np.random.default_rng(seed)
        self._recipe, self._length = store.recipe, max(len(samples), _FEWEST_SETS)
        self._ms_size, self._is_averaged = store.ms_shape[1:], self._recipe.ms_resampling == "area"
        self._is_averaged &= math.prod(self._ms_size) <= _COARSE
        most = _PARTS * _PIXELS_IN_A_PART // (_FEWEST_AVERAGED if self._is_averaged else 1)
        self._ms_pixels = min(math.prod(self._ms_size), most)
        self._pixels = torch.from_numpy(sampled_cubes(store, samples.scenes, _SIDE)).flatten(0, 2)
        lights, sensor = store.illuminant_spectra, store.ms_sensitivities
        camera = store.sensitivities(samples.camera)
        assert lights and camera and sensor
        seen = seen_rows(store)
        known, self._known = lights.values[seen], len(seen)
        new = _new_lights(known, camera.values, random)
        # A blend may happen to be a held light's twin. A light that is seen takes its place.
        is_twin = are_near(new, np.delete(lights.values, seen, axis=0))
        new[is_twin] = known[np.flatnonzero(is_twin) % len(known)]
        responses = [
            np.concatenate([store.response(a, samples.camera)[seen], _response(curves.values, new)])
            for a, curves in (("rgb", camera), ("ms", sensor))
        ]
        self._responses = torch.tensor(np.concatenate(responses, axis=1)).float()
        self._truth = torch.tensor(store.response("xyz")[0]).float()
        self._spectra = torch.tensor(_with_mean_one(np.concatenate([known, new]))).float()
        strengths = random.uniform(0.05, 0.8, (_TINTS, 1))
        tints = np.exp(_smooth_curves(_TINTS, 8, random) * strengths)
        self._tints = torch.tensor(tints / tints.max(axis=1, keepdims=True), dtype=torch.float32)

    def __len__(self) -> int:
        return self._length

    def draw(self, count: int, seed: int) -> Batch:
        random = torch.Generator().manual_seed(seed)
        reflectances = self._reflectances(count, random)
        is_new = torch.rand(count, generator=random) < _NEW_SHARE
        known = torch.randint(self._known, (count,), generator=random)
        new = self._known + torch.randint(_NEW_LIGHTS, (count,), generator=random)
        light = torch.where(is_new, new, known)
        stops = torch.rand(count, 1, 1, generator=random) * self._recipe.exposure_stops
        signals, exposure = self._responses[light] @ reflectances.mT, 2**-stops
        gain: Tensor | float = 1
        if self._recipe.iso_stops:
            gain = 2 ** (torch.rand(count, 1, 1, generator=random) * self._recipe.iso_stops)
        rgb = self._captured(signals[:, :3] * exposure, "rgb", random, gain)
        ms = self._captured(self._as_ms_pixels(signals[:, 3:]) * exposure, "ms", random, gain)
        xyz = self._captured(self._truth @ reflectances.mT, "xyz", random) * exposure
        return {
            "rgb": rgb[:, :, None],
            "ms": ms[:, :, None],
            "xyz": xyz[:, :, None],
            "valid": reflectances.amax(2)[:, None] > 0,
            "illuminant_rgb": self._responses[light, :3].sum(2),
            "spectrum": self._spectra[light],
            "light": torch.where(is_new, UNKNOWN_LIGHT, known),
        }

    def _reflectances(self, count: int, random: torch.Generator) -> Tensor:
        """(set, pixel, band): each part of a set is a window of a scene, some tinted or dimmed."""

        def uniform(*shape: int) -> Tensor:
            return torch.rand(count, _PARTS, *shape, generator=random)

        scenes = (uniform(1) * (len(self._pixels) // _SIDE**2)).long()
        scenes = torch.where(uniform(1) < 0.5, scenes[:, :1], scenes)
        extent = 0.1 + 0.9 * uniform(1, 2)
        corner, within = uniform(1, 2) * (1 - extent), uniform(_PIXELS_IN_A_PART, 2)
        places = (corner + self._in_ms_pixels(within, random) * extent) * _SIDE
        row, column = places.long().clamp(max=_SIDE - 1).unbind(-1)
        pixels = self._pixels[(scenes * _SIDE + row) * _SIDE + column].float()
        tints = torch.where(uniform(1, 1) < 0.5, self._tints[(uniform(1) * _TINTS).long()], 1)
        gains = 2 ** (0.5 - 1.5 * uniform(1, 1)) * (self._recipe.cube_scale / CUBE_TOP)
        return (pixels * (tints * gains)).flatten(1, 2).clamp(max=self._recipe.cube_scale)

    def _in_ms_pixels(self, places: Tensor, random: torch.Generator) -> Tensor:
        """Places (set, part, pixel, 2) of 0..1; those that one MS pixel averages lie within it."""
        if not self._is_averaged:
            return places
        total, share = _PARTS * _PIXELS_IN_A_PART, 1 / torch.tensor(self._ms_size)
        corners = torch.rand(len(places), self._ms_pixels, 2, generator=random) * (1 - share)
        owners = torch.arange(total) * self._ms_pixels // total
        return corners[:, owners].view(places.shape) + places * share

    def _as_ms_pixels(self, signals: Tensor) -> Tensor:
        """Signals (set, channel, pixel) as no more pixels than the store's MS image has."""
        if self._is_averaged:
            return functional.adaptive_avg_pool1d(signals, self._ms_pixels)
        return signals[..., torch.arange(self._ms_pixels) * signals.shape[2] // self._ms_pixels]

    def _captured(
        self,
        signals: Tensor,
        sensor: Literal["rgb", "ms", "xyz"],
        random: torch.Generator,
        gain: Tensor | float = 1,
    ) -> Tensor:
        recipe, top = self._recipe, 2 ** self._recipe.bits(sensor) - 1
        if recipe.noise and sensor != "xyz":
            full_well, read_noise = recipe.electrons(sensor, gain)
            deviation = (signals * full_well + read_noise**2).sqrt() / full_well
            signals = signals + deviation * torch.randn(signals.shape, generator=random)
        return (signals.clamp(0, 1) * top + 0.5 * (recipe.rounding == "nearest")).floor() / top


def _response(sensor: FloatArray, lights: FloatArray) -> FloatArray:
    response = lights[:, None] * sensor
    return response / response.sum(axis=2).max(axis=1)[:, None, None]


def _with_mean_one(spectra: FloatArray) -> FloatArray:
    return spectra / spectra.mean(axis=1, keepdims=True)


def _smooth_curves(count: int, terms: int, random: np.random.Generator) -> FloatArray:
    orders = np.arange(1, terms + 1)
    waves = np.cos(np.pi * orders[:, None] * np.linspace(0, 1, len(GRID)))
    return random.normal(size=(count, terms)) / orders @ waves


def _new_lights(lights: FloatArray, camera: FloatArray, random: np.random.Generator) -> FloatArray:
    """Half are tilted blends of two of the store's lights; half are lamps of such a colour."""
    first, second = _with_mean_one(lights)[random.integers(len(lights), size=(2, _NEW_LIGHTS))]
    share = random.beta(0.5, 0.5, (_NEW_LIGHTS, 1))
    tilts = np.exp(0.12 * _smooth_curves(_NEW_LIGHTS, 4, random))
    blends = (share * first + (1 - share) * second) * tilts
    half = _NEW_LIGHTS // 2
    return np.concatenate([blends[:half], _lamps(blends[half:] @ camera.T, camera, random)])


def _lamps(whites: FloatArray, camera: FloatArray, random: np.random.Generator) -> FloatArray:
    """Red, green and blue emitters, of diodes, phosphors and lines, mixed to give `whites`."""
    count = len(whites)

    def bells(
        low: Sequence[float], high: Sequence[float], narrowest: float, widest: float
    ) -> FloatArray:
        centres = random.uniform(low, high, (count, len(low)))[:, :, None]
        widths = np.exp(random.uniform(np.log(narrowest), np.log(widest), centres.shape))
        shapes = np.exp(-0.5 * ((GRID - centres) / widths) ** 2)
        return shapes / shapes.sum(axis=2, keepdims=True)

    def sometimes(chance: float, *shape: int) -> FloatArray:
        return random.exponential(size=(count, *shape, 1)) * (random.random((count, 1, 1)) < chance)

    emitters = bells((595, 510, 425), (650, 570, 475), 5, 55)
    emitters += sometimes(0.6, 3) * bells((570, 485, 400), (680, 590, 490), 8, 70)
    lines = sometimes(0.4, 6) * 0.3 * bells(_EMISSION_LINES, _EMISSION_LINES, 2.5, 6)
    emitters += np.stack([lines[:, 5], lines[:, 3:5].sum(1), lines[:, :3].sum(1) / 2], axis=1)
    amounts = whites[:, None] @ np.linalg.pinv(emitters @ camera.T)
    return (np.maximum(amounts, 0.03 * np.abs(amounts).max(axis=2, keepdims=True)) @ emitters)[:, 0]
