"""The torch module of ms-fit and ms-fit-local, which joins the steps of the method.

1. Take MS pixels on a grid of 32x32 that covers the image. If the MS sensor gives no usable image,
   *synthesise* these pixels from its mean reading and the RGB image's colours.
2. Estimate the illuminant from those pixels, with the only learned part.
3. Recover the pixels' reflectances by Wiener estimation.
4. Fit a colour matrix to those reflectances by weighted least squares.
5. Apply the matrix to the RGB image.

ms-fit-local divides the image into a square grid of *cells*, each with its own illuminant and
matrix. ms-fit is the same method with a single cell.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from mscc_models.devices import can_branch_on
from mscc_models.methods.ms_fit.estimator import IlluminantEstimator
from mscc_models.methods.ms_fit.matrix_fit import MatrixFitter
from mscc_models.methods.ms_fit.pixels import GRID_SIDE, PixelSet, grid_positions, select_pixels
from mscc_models.methods.ms_fit.rgb_noise import estimate_rgb_noise
from mscc_models.methods.ms_fit.wiener import WienerEstimator, channel_conversion
from mscc_models.methods.rig import Rig
from mscc_models.simulation.capture import response_matrix
from mscc_models.simulation.sensors import typical_camera
from mscc_models.transforms import Correction, MatrixGridTransform

_RGB, _MS, _XYZ = range(3)  # Indices into `MsFit.quantisation_offsets`.

# Noise is a variance relative to the signal's. Below the first level an image counts as clean, and
# above the second level an MS image counts as fully noisy.
_CLEAN_LEVEL = 3e-4
_NOISY_LEVEL = 7e-4
_MAX_RGB_NOISE = 0.2
# The fit compensates for only this share of the noise, since it overrates the darkest pixels'
# noise.
_RGB_NOISE_SHARE = 0.6


class MsFit(nn.Module):
    """Converts raw RGB images to XYZ, with a matrix that is fitted to each image.

    Parameters
    ----------
    ms_channels
        The number of the MS sensor's channels.
    cells_per_side
        The number of cells along each side of the image. It must divide 32.

    Attributes
    ----------
    camera, sensor
        The curves of the camera (3, 31) and of the MS sensor (channel, 31), which `use` sets. The
        sensor's curves are saved with the weights, and the camera's are not.
    to_trained_channels
        The matrix (channel, channel) that converts an MS pixel to what the estimator's own sensor
        would have recorded. It is the identity unless `use` has set other curves than those.
    pixel_positions, cell_centres
        Where the 32x32 pixels and the cells' centres lie, each shaped (count, 2), in -0.5..0.5.
    """

    camera: Tensor
    sensor: Tensor
    to_trained_channels: Tensor
    pixel_positions: Tensor
    cell_centres: Tensor
    losses: Tensor
    """The `quantisation_offsets`, under the key that they have in saved weights."""

    def __init__(self, ms_channels: int, cells_per_side: int = 1) -> None:
        super().__init__()
        self.cells_per_side = cells_per_side
        self.estimator = IlluminantEstimator(ms_channels)
        self.wiener = WienerEstimator()
        self.matrix_fitter = MatrixFitter(GRID_SIDE**2)
        self.register_buffer("sensor", self.estimator.library.sensor.clone())
        self.register_buffer("losses", torch.zeros(3))
        self.register_buffer("camera", typical_camera(), persistent=False)
        self.register_buffer("pixel_positions", grid_positions(GRID_SIDE), persistent=False)
        self.register_buffer("cell_centres", grid_positions(cells_per_side), persistent=False)
        self.register_buffer("to_trained_channels", torch.eye(ms_channels), persistent=False)
        self.register_load_state_dict_post_hook(_match_loaded_channels)  # type: ignore[no-untyped-call]

    @property
    def quantisation_offsets(self) -> Tensor:
        """The mean errors of RGB, MS and XYZ values that were rounded down to integer codes.

        The three offsets are on the scale from 0 to 1, and are 0 if values were rounded to the
        nearest code.
        """
        return self.losses

    def use(self, rig: Rig) -> None:
        """Adapt the module to a rig, which is a camera together with an MS sensor.

        The rig gives the curves and the quantisation offsets. Where it has None, the module keeps
        its old value. The MS offset is then limited to half a step of the rig's MS codes.
        """
        for buffer, values in ((self.camera, rig.camera), (self.sensor, rig.ms_sensor)):
            if values is not None:
                curves = torch.tensor(values)
                buffer.copy_(curves / curves.max())
        # The rig calls the quantisation offsets `rounding_losses`, and one code's step `ms_code`.
        if rig.rounding_losses is not None:
            self.quantisation_offsets.copy_(torch.tensor(rig.rounding_losses))
        # Rounding down loses no more than half a step on average.
        self.quantisation_offsets[_MS].clamp_(max=rig.ms_code / 2)
        self.match_channels()

    def match_channels(self) -> None:
        """Update `to_trained_channels`, after the sensor's or the estimator's curves changed."""
        trained_sensor = self.estimator.library.sensor
        conversion = channel_conversion(self.sensor, trained_sensor, self.wiener.prior)
        self.to_trained_channels.copy_(conversion)

    def forward(self, rgb: Tensor, ms: Tensor) -> Tensor:
        """Convert raw images (batch, 3, y, x) to XYZ, given MS images (batch, channel, y, x)."""
        # These are hundreds of tiny steps, for which autograd's tracking costs as much as the
        # arithmetic. Inference mode skips the tracking when no gradient is wanted.
        with torch.inference_mode(not torch.is_grad_enabled()):
            pixels = self.select_pixels(rgb, ms)
            _, cell_spectra = self.estimate_illuminants(pixels)
            matrices = self.fit_matrices(rgb, pixels, cell_spectra)
        return self.transform(matrices).apply(rgb)

    def select_pixels(self, rgb: Tensor, ms: Tensor) -> PixelSet:
        """Take the 32x32 MS pixels of each image. The RGB image serves only to synthesise them."""
        return select_pixels(rgb, ms, self.sensor, self.camera, self.wiener.prior)

    def estimate_illuminants(self, pixels: PixelSet) -> tuple[Tensor, Tensor]:
        """Return the illuminant of the image (batch, 31), and of each cell (batch, cell, 31)."""
        converted = (pixels.values @ self.to_trained_channels.T).clamp(min=0)
        estimate = self.estimator(pixels._replace(values=converted))
        if self.cells_per_side == 1:
            return estimate.spectrum, estimate.spectrum[:, None]
        local = self.estimator.estimate_locally(estimate, self.pixel_positions, self.cell_centres)
        return estimate.spectrum, local.spectra

    def fit_matrices(self, rgb: Tensor, pixels: PixelSet, cell_spectra: Tensor) -> Tensor:
        """Fit each cell's matrix, on the reflectances of all cells.

        Parameters
        ----------
        rgb
            The raw images, shaped (batch, 3, y, x). Only their noise is used.
        pixels
            The MS pixels.
        cell_spectra
            Each cell's illuminant, shaped (batch, cell, 31).

        Returns
        -------
        Tensor
            The matrices from the six terms of raw RGB's root polynomial of degree 2 to XYZ, shaped
            (batch, cell, 3, 6).
        """
        cell_pixels = self._group_by_cell(pixels.values)
        # Black pixels get no weight. `select_pixels` has made the clipped pixels black too.
        pixel_weights = (cell_pixels.amax(3) > 0).flatten(1).to(cell_spectra.dtype)
        cell_pixels = cell_pixels + self.quantisation_offsets[_MS]
        reflectances, ms_noise = self.wiener(cell_pixels, self.sensor, cell_spectra)
        # Synthesised pixels cannot show whether the capture is noisy, so they count as noisy.
        ms_noise = ms_noise + _NOISY_LEVEL * pixels.is_synthetic[:, 0]
        rgb_noise = _rgb_noise_for_fit(rgb, ms_noise)
        return self.matrix_fitter(
            reflectances.flatten(1, 2), pixel_weights, self.camera, cell_spectra, rgb_noise
        )

    def transform(self, matrices: Tensor) -> MatrixGridTransform:
        """Wrap the cells' matrices (batch, cell, 3, 6) as a transform."""
        grid = matrices.unflatten(1, (self.cells_per_side, self.cells_per_side))
        offsets = self.quantisation_offsets
        return MatrixGridTransform(grid, offsets[_RGB], offsets[_XYZ])

    def _group_by_cell(self, pixels: Tensor) -> Tensor:
        """Rearrange the grid's pixels (batch, pixel, channel) to (batch, cell, pixel, channel)."""
        cell_side = GRID_SIDE // self.cells_per_side
        # The new axes are: the cell's row, the row in the cell, its column, the column in the cell.
        grid = pixels.unflatten(1, (self.cells_per_side, cell_side, self.cells_per_side, cell_side))
        return grid.transpose(2, 3).flatten(3, 4).flatten(1, 2)


def _match_loaded_channels(module: MsFit, _incompatible_keys: object) -> None:
    """Follow the curves that `load_state_dict` has just loaded."""
    module.match_channels()


def _rgb_noise_for_fit(rgb: Tensor, ms_noise: Tensor) -> Tensor:
    """Return the RGB noise (batch,) that regularises the fit, or 0 if the MS image is clean."""
    # If the MS image is clean, what looks like noise in the RGB image belongs to the scene.
    noisiness = ((ms_noise - _CLEAN_LEVEL) / (_NOISY_LEVEL - _CLEAN_LEVEL)).clamp(0, 1)
    # If all are 0, the RGB image need not be measured. An ONNX export cannot take this short cut.
    if can_branch_on(noisiness) and not noisiness.any():
        return noisiness
    rgb_noise = (estimate_rgb_noise(rgb) - _CLEAN_LEVEL).clamp(0.0, _MAX_RGB_NOISE)
    return _RGB_NOISE_SHARE * noisiness * rgb_noise


def explain(module: MsFit, rgb: Tensor, ms: Tensor) -> Correction:
    """Run the method, but return its transform and its illuminants instead of an XYZ image."""
    pixels = module.select_pixels(rgb, ms)
    spectrum, cell_spectra = module.estimate_illuminants(pixels)
    transform = module.transform(module.fit_matrices(rgb, pixels, cell_spectra))
    illuminant_rgb = response_matrix(module.camera, spectrum).sum(2)
    if module.cells_per_side == 1:
        return Correction(transform, illuminant_rgb, spectrum)
    spectrum_map = cell_spectra.unflatten(1, (module.cells_per_side, module.cells_per_side))
    return Correction(transform, illuminant_rgb, spectrum, spectrum_map)


def correct_with_oracle(module: MsFit, rgb: Tensor, ms: Tensor, illuminant_map: Tensor) -> Tensor:
    """Convert raw images to XYZ with the oracle illuminant: the true one, and not an estimate.

    The result shows how good the method would be with a perfect estimator.

    Parameters
    ----------
    module
        The method's module, whose estimator is not used.
    rgb, ms
        The raw images, each shaped (batch, channel, y, x).
    illuminant_map
        The true spectra, shaped (batch, 31, y, x). The map may have any size, even 1x1.

    Returns
    -------
    Tensor
        The XYZ images, with the shape of `rgb`.
    """
    cell_spectra = (
        functional.adaptive_avg_pool2d(illuminant_map, module.cells_per_side).flatten(2).mT
    )
    matrices = module.fit_matrices(rgb, module.select_pixels(rgb, ms), cell_spectra)
    return module.transform(matrices).apply(rgb)
