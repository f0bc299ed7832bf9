"""How much of a method's error is that of its estimate of the light."""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from mscc_data import Spectra, Store
from mscc_data.imaging.calibration import observer
from mscc_data.spectra import GRID
from mscc_models.colour import angle
from mscc_models.transforms import Correction

LIGHT_METRICS = ("light_error", "told_delta_e00")

_SIDE = 16


def true_lights(store: Store, spectra: Spectra, scene: str, illuminant: int) -> Tensor:
    """A sample's spectra (31, y, x) on a coarse grid, each with a mean of 1, out of the store's."""
    ids = illuminant, store.draws(scene, illuminant).second_illuminant
    both = spectra.values[[store.illuminants.index(ids[0] if id is None else id) for id in ids]]
    first, second = torch.tensor(both / (both @ observer(GRID)[1])[:, None])[:, :, None, None]
    share = torch.from_numpy(np.array(store.illuminant_share(scene, illuminant)))
    lights = second.lerp(first, functional.adaptive_avg_pool2d(share[None], _SIDE))
    return (lights / lights.mean(0)).float()


def light_errors(correction: Correction | None, lights: Tensor) -> Tensor:
    """Each sample's mean angle between the estimated and the true spectra (batch, 31, y, x)."""
    if correction and correction.spectrum_map is not None:
        spectra = correction.spectrum_map.movedim(3, 1)
    elif correction and correction.spectrum is not None:
        spectra = correction.spectrum[:, :, None, None]
    else:
        return lights.new_full(lights.shape[:1], math.nan)
    return angle(functional.interpolate(spectra, _SIDE, mode="bilinear"), lights).mean((1, 2))
