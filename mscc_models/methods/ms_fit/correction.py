"""The module of ms-fit and ms-fit-local, and what it says of an image."""

from functools import partial

import torch
from torch import Tensor, nn
from torch.nn import functional

from mscc_models.methods.layers import pixel_runs
from mscc_models.methods.model import Explanation
from mscc_models.methods.ms_fit import pixels as pixel_sets
from mscc_models.methods.ms_fit.closed_form import ClosedForm, response
from mscc_models.methods.ms_fit.estimator import LightEstimator
from mscc_models.methods.ms_fit.library import bells
from mscc_models.methods.ms_fit.pixels import SIDE, Pixels, grid_places
from mscc_models.methods.rig import Rig
from mscc_models.methods.root_polynomial import TERMS, apply_matrix, root_terms

TYPICAL_CAMERA = {"peaks": (600.0, 535.0, 462.0), "deviations": (32.0, 42.0, 32.0)}

_ROWS_AT_ONCE = 64
_CLEAN, _NOISY, _NOISIEST = 2e-4, 6e-4, 0.2
_HEEDED = 0.6  # Of the RGB image's noise. Least squares would overrate the darkest pixels'.


class MsFit(nn.Module):
    """Corrects by the light of each of `cells` x `cells` places; 1 is the whole image."""

    camera: Tensor
    sensor: Tensor
    losses: Tensor
    places: Tensor
    centres: Tensor

    def __init__(self, ms_channels: int, cells: int = 1) -> None:
        super().__init__()
        self.cells, self.estimator, self.fit = cells, LightEstimator(ms_channels), ClosedForm()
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

    def forward(self, rgb: Tensor, ms: Tensor) -> Tensor:
        return explain(self, rgb, ms).correct(rgb)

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
        surfaces, ms_noise = self.fit.reflectances(by_cell + self.losses[1], self.sensor, lights)
        # Where a measured MS image is clean, what looks like noise in the other is the scene's own.
        is_noisy = (ms_noise - _CLEAN) / (_NOISY - _CLEAN) + 2 * pixels.is_spread[:, 0]
        noise = _HEEDED * pixel_sets.rgb_noise(rgb).clamp(max=_NOISIEST) * is_noisy.clamp(0, 1)
        return self.fit.matrices(surfaces.flatten(1, 2), counts, self.camera, lights, noise)

    def corrected(
        self, matrices: Tensor, rgb: Tensor, top: int = 0, height: int | None = None
    ) -> Tensor:
        """The XYZ of raw images, or of their rows from `top` on if they have this `height`."""
        rgb = rgb + self.losses[0]
        if self.cells == 1:
            return apply_matrix(matrices[:, 0], rgb).sub_(self.losses[2])
        down = self._ramps(height or rgb.shape[2], top, rgb.shape[2])
        across = self._ramps(rgb.shape[3], 0, rgb.shape[3]).T
        by_row = down @ matrices.unflatten(1, (self.cells, -1)).flatten(2)
        by_row = by_row.unflatten(2, (self.cells, -1))
        strips = []
        runs = (pixel_runs(rows, _ROWS_AT_ONCE, 1) for rows in (rgb.transpose(1, 2), by_row))
        for rows, own in zip(*runs, strict=True):
            by_pixel = (own.mT @ across).unflatten(2, (3, -1))
            strips.append((by_pixel * root_terms(rows)[:, :, None]).sum(3).transpose(1, 2))
        return torch.cat(strips, 2).sub_(self.losses[2])

    def _ramps(self, length: int, first: int, count: int) -> Tensor:
        """Each cell's share (pixel, cell) of some pixels of a side, which falls in a line."""
        steps = torch.arange(count, device=self.camera.device) + (first + 0.5)
        place = (steps * self.cells / length - 0.5).clamp(0, self.cells - 1)
        return (1 - (place[:, None] - torch.arange(self.cells, device=steps.device)).abs()).relu()


def explain(module: MsFit, rgb: Tensor, ms: Tensor) -> Explanation:
    """The light and the transform; with several cells, each one's too."""
    spectrum, lights = module.lights(pixels := module.pixels(rgb, ms))
    matrices = module.matrices(rgb, pixels, lights)
    findings = {"matrix": matrices.mean(1), "spectrum": spectrum}
    if is_local := module.cells > 1:
        grid = (module.cells, module.cells)
        findings["matrix_map"] = matrices.unflatten(1, grid)
        findings["spectrum_map"] = lights.unflatten(1, grid)
    white = response(module.camera, spectrum).sum(2)
    return Explanation(partial(module.corrected, matrices), findings, white, TERMS, is_local)


def told(module: MsFit, rgb: Tensor, ms: Tensor, lights: Tensor) -> Tensor:
    """The XYZ of raw images under the true lights (batch, 31, y, x), a map of any size."""
    by_cell = functional.adaptive_avg_pool2d(lights, module.cells).flatten(2).mT
    return module.corrected(module.matrices(rgb, module.pixels(rgb, ms), by_cell), rgb)
