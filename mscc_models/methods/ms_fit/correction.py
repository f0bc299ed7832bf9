"""The module of ms-fit and ms-fit-local, and what it says of an image."""

from functools import partial

import torch
from torch import Tensor, nn
from torch.nn import functional

from mscc_models.methods.layers import can_look_at, pixel_runs
from mscc_models.methods.model import Explanation
from mscc_models.methods.ms_fit import pixels as pixel_sets
from mscc_models.methods.ms_fit.closed_form import ClosedForm, response
from mscc_models.methods.ms_fit.estimator import LightEstimator
from mscc_models.methods.ms_fit.library import bells
from mscc_models.methods.ms_fit.pixels import SIDE, Pixels, grid_places
from mscc_models.methods.rig import Rig
from mscc_models.methods.root_polynomial import TERMS

TYPICAL_CAMERA = {"peaks": (600.0, 535.0, 462.0), "deviations": (32.0, 42.0, 32.0)}

_RGB, _MS, _XYZ = range(3)
_ROWS_AT_ONCE, _PIXELS_AT_ONCE = 64, 2**18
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
        return self.corrected(matrices, rgb)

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

    def corrected(
        self, matrices: Tensor, rgb: Tensor, top: int = 0, height: int | None = None
    ) -> Tensor:
        """The XYZ of raw images, or of their rows from `top` on if they have this `height`."""
        if self.cells == 1:
            runs = pixel_runs(rgb.flatten(2), _PIXELS_AT_ONCE, 2)
            parts = [self._applied(matrices[:, 0, ..., None], run) for run in runs]
            return _joined(parts).reshape(rgb.shape)
        down = self._ramps(height or rgb.shape[2], top, rgb.shape[2])
        across = self._ramps(rgb.shape[3], 0, rgb.shape[3]).T
        by_row = down @ matrices.movedim(1, 3).unflatten(3, (self.cells, -1))
        both = pixel_runs(by_row, _ROWS_AT_ONCE, 3), pixel_runs(rgb, _ROWS_AT_ONCE, 2)
        return _joined([self._applied(own @ across, rows) for own, rows in zip(*both, strict=True)])

    def _applied(self, matrices: Tensor, rgb: Tensor) -> Tensor:
        """By matrices (batch, 3, 6, ...). Term by term is faster than so thin a product."""
        rgb = rgb + self.losses[_RGB]
        red, green, blue = rgb.clamp(min=1e-20).sqrt_().split(1, 1)
        terms = *rgb.split(1, 1), red * green, green * blue, blue * red
        columns = matrices.unbind(2)
        xyz = torch.addcmul(-self.losses[_XYZ], columns[0], terms[0])
        for column, term in zip(columns[1:], terms[1:], strict=True):
            xyz.addcmul_(column, term)
        return xyz

    def _ramps(self, length: int, first: int, count: int) -> Tensor:
        """Each cell's share (pixel, cell) of some pixels of a side, which falls in a line."""
        steps = torch.arange(count, device=self.camera.device) + (first + 0.5)
        place = (steps * self.cells / length - 0.5).clamp(0, self.cells - 1)
        return (1 - (place[:, None] - torch.arange(self.cells, device=steps.device)).abs()).relu()


def _heeded_noise(rgb: Tensor, ms_noise: Tensor) -> Tensor:
    """Where the MS image is clean, what looks like noise in the other is the scene's own."""
    is_noisy = ((ms_noise - _CLEAN) / (_NOISY - _CLEAN)).clamp(0, 1)
    if can_look_at(is_noisy) and not is_noisy.any():
        return is_noisy
    return _HEEDED * is_noisy * (pixel_sets.rgb_noise(rgb) - _CLEAN).clamp(0.0, _NOISIEST)


def _joined(strips: list[Tensor]) -> Tensor:
    return torch.cat(strips, 2) if len(strips) > 1 else strips[0]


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
