"""The module of ms-fit and ms-fit-local, and what it says of an image."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from mscc_models.devices import can_branch_on
from mscc_models.methods.ms_fit import pixels as pixel_sets
from mscc_models.methods.ms_fit.closed_form import ClosedForm, response
from mscc_models.methods.ms_fit.estimator import LightEstimator
from mscc_models.methods.ms_fit.library import bells
from mscc_models.methods.ms_fit.pixels import SIDE, Pixels, grid_places
from mscc_models.methods.rig import Rig
from mscc_models.transforms import Correction, MatrixGridTransform

TYPICAL_CAMERA = {"peaks": (600.0, 535.0, 462.0), "deviations": (32.0, 42.0, 32.0)}

_RGB, _MS, _XYZ = range(3)
_CLEAN, _NOISY, _NOISIEST = 3e-4, 7e-4, 0.2
_HEEDED = 0.6  # Of the RGB image's noise. Least squares would overrate the darkest pixels'.


class MsFit(nn.Module):
    """Corrects by the light of each of `cells` x `cells` places; 1 is the whole image."""

    camera: Tensor
    sensor: Tensor
    losses: Tensor
    """What flooring takes from the codes of `_RGB`, `_MS` and `_XYZ`."""
    places: Tensor
    centres: Tensor

    def __init__(self, ms_channels: int, cells: int = 1) -> None:
        super().__init__()
        self.cells = cells
        self.estimator, self.fit = LightEstimator(ms_channels), ClosedForm(SIDE**2)
        self.register_buffer("sensor", self.estimator.library.sensor.clone())
        self.register_buffer("losses", torch.zeros(3))
        camera = bells(*map(torch.tensor, TYPICAL_CAMERA.values()))
        self.register_buffer("camera", camera, persistent=False)
        self.register_buffer("places", grid_places(SIDE), persistent=False)
        self.register_buffer("centres", grid_places(cells), persistent=False)

    def use(self, rig: Rig) -> None:
        """Take what is known of a rig, in place of what the run had."""
        given = {"camera": rig.camera, "sensor": rig.ms_sensor, "losses": rig.rounding_losses}
        for name, values in given.items():
            if values is not None:
                own, known = self.get_buffer(name), torch.tensor(values)
                own.copy_(known if name == "losses" else known / known.max())
        self.losses[_MS].clamp_(max=rig.ms_code / 2)

    def forward(self, rgb: Tensor, ms: Tensor) -> Tensor:
        # Hundreds of tiny steps, whose bookkeeping costs as much as their arithmetic.
        with torch.inference_mode(not torch.is_grad_enabled()):
            pixels = self.pixels(rgb, ms)
            matrices = self.matrices(rgb, pixels, self.lights(pixels)[1])
        return self.transform(matrices).apply(rgb)

    def pixels(self, rgb: Tensor, ms: Tensor) -> Pixels:
        """The set of MS pixels that everything follows from."""
        return pixel_sets.pixels_of(rgb, ms, self.sensor, self.camera, self.fit.prior)

    def lights(self, pixels: Pixels) -> tuple[Tensor, Tensor]:
        """The spectra of the whole image (batch, 31), and of its cells (batch, cell, 31)."""
        estimate = self.estimator(pixels)
        if self.cells == 1:
            return estimate.spectrum, estimate.spectrum[:, None]
        return estimate.spectrum, self.estimator.at(estimate, self.places, self.centres)[0]

    def matrices(self, rgb: Tensor, pixels: Pixels, lights: Tensor) -> Tensor:
        """Each cell's transform (batch, cell, 3, 6), fitted on the surfaces of all cells."""
        within = SIDE // self.cells
        by_cell = pixels.values.unflatten(1, (self.cells, within, self.cells, within))
        by_cell = by_cell.transpose(2, 3).flatten(3, 4).flatten(1, 2)
        counts = (by_cell.amax(3) > 0).flatten(1).to(lights.dtype)
        by_cell = by_cell + self.losses[_MS]
        surfaces, ms_noise = self.fit.reflectances(by_cell, self.sensor, lights)
        noise = _heeded_noise(rgb, ms_noise + _NOISY * pixels.is_spread[:, 0])
        return self.fit.matrices(surfaces.flatten(1, 2), counts, self.camera, lights, noise)

    def transform(self, matrices: Tensor) -> MatrixGridTransform:
        """Wrap the cells' matrices (batch, cell, 3, 6) as a transform."""
        grid = matrices.unflatten(1, (self.cells, self.cells))
        return MatrixGridTransform(grid, self.losses[_RGB], self.losses[_XYZ])


def _heeded_noise(rgb: Tensor, ms_noise: Tensor) -> Tensor:
    """Where the MS image is clean, what looks like noise in the other is the scene's own."""
    is_noisy = ((ms_noise - _CLEAN) / (_NOISY - _CLEAN)).clamp(0, 1)
    if can_branch_on(is_noisy) and not is_noisy.any():
        return is_noisy
    return _HEEDED * is_noisy * (pixel_sets.rgb_noise(rgb) - _CLEAN).clamp(0.0, _NOISIEST)


def explain(module: MsFit, rgb: Tensor, ms: Tensor) -> Correction:
    """Return the transform and the estimated illuminant of a batch, and of each of its cells."""
    pixels = module.pixels(rgb, ms)
    spectrum, cell_spectra = module.lights(pixels)
    transform = module.transform(module.matrices(rgb, pixels, cell_spectra))
    white = response(module.camera, spectrum).sum(2)
    if module.cells == 1:
        return Correction(transform, white, spectrum)
    spectrum_map = cell_spectra.unflatten(1, (module.cells, module.cells))
    return Correction(transform, white, spectrum, spectrum_map)


def told(module: MsFit, rgb: Tensor, ms: Tensor, lights: Tensor) -> Tensor:
    """The XYZ of raw images under the true lights (batch, 31, y, x), a map of any size."""
    by_cell = functional.adaptive_avg_pool2d(lights, module.cells).flatten(2).mT
    return module.transform(module.matrices(rgb, module.pixels(rgb, ms), by_cell)).apply(rgb)
