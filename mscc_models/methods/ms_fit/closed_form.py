"""From a light and MS pixels to a camera's transform. Spectra are on the 31-band grid."""

import math

import torch
from torch import Tensor, nn

from mscc_data.imaging.calibration import d65, observer
from mscc_data.spectra import GRID
from mscc_models.colour import LAB_WHITE
from mscc_models.transforms.root_polynomial import root_terms

_LEAST_NOISE, _FIRST_NOISE, _MOST_NOISE = 2e-5, 5e-4, 0.1
_DARK = 0.05  # Of a bright pixel's luminance. Below it, pixels weigh no more.
_STAND_INS_SHARE = 0.001
_MIDDLE, _CHROMA = 0.3, 0.02
_RIDGE = 1e-8


class ClosedForm(nn.Module):
    """Recovers reflectances from MS pixels, and fits what a camera sees of them to their XYZ."""

    prior: Tensor
    truth: Tensor
    stand_ins: Tensor
    contrasts: Tensor
    normals: Tensor
    opponents: Tensor

    def __init__(self, pixels: int) -> None:
        super().__init__()
        constants = {
            "prior": reflectance_prior(),
            "truth": truth_response(),
            "stand_ins": _stand_ins(),
            "contrasts": _contrasts(),
            "opponents": _opponents(),
            "normals": _normals(pixels + len(_stand_ins())),
        }
        for name, values in constants.items():
            self.register_buffer(name, values, persistent=False)

    def reflectances(self, pixels: Tensor, sensor: Tensor, lights: Tensor) -> tuple[Tensor, Tensor]:
        """r = K A' (A K A' + v I)^-1 m, of pixels (batch, light, pixel, channel) under lights
        (batch, light, 31); and v (batch,), their noise, which the pixels themselves tell."""
        seen = response(sensor, lights)
        covariance, unit = seen @ self.prior, torch.eye(seen.shape[2], device=seen.device)
        signals = covariance @ seen.mT
        noise = _noise(pixels, signals, unit)
        return pixels @ solve(signals + noise[:, None, None, None] * unit, covariance), noise

    def matrices(
        self, surfaces: Tensor, counts: Tensor, camera: Tensor, lights: Tensor, noise: Tensor
    ) -> Tensor:
        """For each of `lights` (batch, light, 31), the (3, 6) matrix from raw RGB's terms to XYZ.

        It fits `surfaces` (batch, pixel, 31) as far as each `counts` (batch, pixel), as the camera
        sees them with its `noise` (batch,). Stand-ins keep it sane for colours that they lack.
        """
        luminance = (surfaces @ self.truth[1]).clamp(min=0) * counts
        bright = luminance.square().sum(1) / luminance.sum(1).clamp(min=1e-18)
        stand_ins = self.stand_ins.expand(surfaces.shape[0], -1, -1)
        surfaces = torch.cat([surfaces / bright.clamp(min=1e-12)[:, None, None], stand_ins], 1)
        share = _STAND_INS_SHARE / stand_ins.shape[1] * (counts.sum(1, keepdim=True) + 1)
        counts = torch.cat([counts, share.expand(-1, stand_ins.shape[1])], 1)

        xyz = surfaces @ self.truth.T
        # As CIEDE2000, which sees more in the dark, and less in strong colours.
        chroma = (xyz.clamp(min=_DARK / 4).log().div_(3).exp_() @ self.opponents).norm(dim=2)
        weights = (
            counts * (xyz[..., 1].clamp(min=0) + _DARK) ** (-4 / 3) / (1 + _CHROMA * chroma) ** 2
        )
        seen = response(camera, lights)
        white = seen.sum(-1, keepdim=True).clamp(min=1e-4)
        raw = (seen.flatten(1, 2) @ surfaces.mT).unflatten(1, (-1, 3))
        level = (raw.mean(2) @ (counts / counts.sum(1, keepdim=True))[..., None])[..., None] + 1e-9
        variances = noise[:, None, None, None] * noise_shape(raw.relu() / level)
        raw = (raw + variances.sqrt() * level * self.normals).relu()
        terms = self.contrasts @ root_terms(raw / white)
        weighted = terms * weights[:, None, None]
        normal = weighted @ terms.mT
        ridge = _RIDGE * normal[..., :1, :1] * torch.eye(normal.shape[-1], device=normal.device)
        fitted = solve(normal + ridge, weighted @ xyz[:, None]).mT
        # White balance scales each term, so it folds into the matrix.
        return fitted @ self.contrasts / root_terms(white).mT


def _noise(pixels: Tensor, signals: Tensor, unit: Tensor) -> Tensor:
    """One step of MacKay's (1992) towards the likeliest ratio of noise to the prior's variance."""
    inverse = solve(signals + _FIRST_NOISE * unit, unit.expand_as(signals))
    amounts = pixels @ inverse
    left_over = _FIRST_NOISE * (inverse * unit).sum((2, 3)).mean(1)
    noise = (_FIRST_NOISE * amounts).square().sum((1, 2, 3)) / left_over
    signal = (amounts @ signals * amounts).sum((1, 2, 3)) / (unit.shape[0] - left_over)
    ratio = noise / signal.clamp(min=1e-30)
    # Upwards, one step falls far short.
    return (ratio * (ratio / _FIRST_NOISE).clamp(min=1)).clamp(_LEAST_NOISE, _MOST_NOISE)


def noise_shape(levels: Tensor) -> Tensor:
    """How the variance grows with a value over the image's mean: shot noise, above a floor."""
    return 0.9 * levels + 0.1


def _normals(count: int) -> Tensor:
    """Evenly spread normal numbers (3, pixel), which are the same each time."""
    counted = torch.arange(count)
    shares = (torch.stack([counted * 397, counted * 691, counted * 263]) % 1063 + 0.5) / 1063
    return torch.special.ndtri(shares)


def response(curves: Tensor, lights: Tensor) -> Tensor:
    """Curves (channel, 31) times lights (..., 31), scaled so that white's largest channel is 1."""
    product = curves * lights[..., None, :]
    return product / product.sum(-1, keepdim=True).amax(-2, keepdim=True)


def truth_response() -> Tensor:
    """From a reflectance to its XYZ under D65, on a store's scale: (3, 31)."""
    return response(torch.tensor(observer(GRID)), torch.tensor(d65(GRID)[0])).float()


def reflectance_prior() -> Tensor:
    """How the bands of a reflectance vary together: (31, 31)."""
    apart = torch.tensor(abs(GRID[:, None] - GRID)).float()
    smooth = 0.27 * (-((apart / 40) ** 2) / 2).exp()
    return 0.63 * (-apart / 150).exp() + smooth + 0.1 * (-apart / 400).exp()


def solve(matrices: Tensor, sides: Tensor) -> Tensor:
    """x of `matrices` x = `sides`, where the matrices are positive definite."""
    if not torch.compiler.is_exporting():
        return torch.linalg.solve_ex(matrices, sides)[0]
    # ONNX has no solver. Gauss-Jordan elimination needs no pivoting on such matrices.
    size, rows = matrices.shape[-1], torch.cat([matrices, sides], -1)
    rows = rows / matrices.amax((-2, -1), keepdim=True)  # A pivot above 1 would cancel digits.
    units = torch.eye(size, device=rows.device)
    for place in range(size):
        row, column = rows.narrow(-2, place, 1), rows.narrow(-1, place, 1)
        rows = rows - (column - units.narrow(1, place, 1)) * (row / row.narrow(-1, place, 1))
    return rows[..., size:]


def _stand_ins() -> Tensor:
    """Smooth reflectances of every hue and of three strengths."""
    waves = torch.tensor([1.0, 1.7, 2.5])[:, None, None] * torch.linspace(0, math.pi, len(GRID))
    phases = torch.arange(12)[:, None] * math.tau / 12
    return (1 + torch.tensor([0.5, 0.9, 0.8])[:, None, None] * (waves + phases).cos()).flatten(0, 1)


def _opponents() -> Tensor:
    """CIELAB's a and b from the cube roots of XYZ, where a bright pixel is a middle grey."""
    scales = (_MIDDLE / torch.tensor(LAB_WHITE)) ** (1 / 3)
    return scales[:, None] * torch.tensor([[500, 0], [-500, 200], [0, -200]])


def _contrasts() -> Tensor:
    """The terms as G and what sets each of the others apart, which float32 can still resolve."""
    return torch.tensor(
        [
            [0, 1, 0, 0, 0, 0],
            [1, -1, 0, 0, 0, 0],
            [0, -1, 1, 0, 0, 0],
            [-0.5, -0.5, 0, 1, 0, 0],
            [0, -0.5, -0.5, 0, 1, 0],
            [-0.5, 0, -0.5, 0, 0, 1],
        ]
    )
