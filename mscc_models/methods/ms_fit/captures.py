"""The training samples of ms-fit: painted scenes under lamps, as an MS sensor records them."""

import torch
from torch import Tensor

from mscc_models.data.dataset import Batch
from mscc_models.methods.ms_fit import lamps
from mscc_models.methods.ms_fit.closed_form import reflectance_prior, response
from mscc_models.methods.ms_fit.correction import TYPICAL_CAMERA
from mscc_models.methods.ms_fit.dice import Dice
from mscc_models.methods.ms_fit.library import bells
from mscc_models.methods.ms_fit.painter import Painter
from mscc_models.methods.ms_fit.pixels import spread, unclipped
from mscc_models.methods.objective import Samples

_IN_AN_EPOCH = 2**17
_PIXELS, _JUDGED, _CENTRES = 80, 24, 4
_MIXED, _LOCAL = 0.25, 0.45  # The shares of a batch, from its start, that have two lights; a map.
_SPREAD = 0.06  # The share, from its end, that an imaging sensor sees as one reading.
_NOISY, _SHIFTED, _OVEREXPOSED = 0.5, 0.5, 0.1
_CAMERAS, _TOP = 1024, 1023


class Captures(Samples):
    """Sets of MS pixels with their true light, and some of their surfaces to judge an estimate by.

    The first rows of a batch also have `centres`, the `local_spectra` there, and their `variation`.
    """

    def __init__(
        self,
        painter: Painter,
        measured: lamps.Measured,
        sensor: Tensor,
        is_ambient: bool,
        dice: Dice,
    ) -> None:
        self.painter, self.lights = painter, lamps.variants(measured, dice)
        self._pairs = lamps.pairs(measured, self.lights, dice)
        self._sensor, self._spread_share = sensor, 1.0 if is_ambient else _SPREAD
        self._slope = torch.gradient(sensor, dim=1)[0] / 10
        self._bend = torch.diff(sensor, 2, 1, sensor[:, :1], sensor[:, -1:]) / 12
        self._cameras, self._prior = _made_up_cameras(dice), reflectance_prior()

    def __len__(self) -> int:
        return _IN_AN_EPOCH

    def draw(self, count: int, seed: int) -> Batch:
        dice = Dice(seed)
        places = dice.even(count, _PIXELS + _CENTRES, 2) - 0.5
        mixed, local = round(_MIXED * count), max(1, round(_LOCAL * count))
        both = dice.pick(self.lights, count, 1).repeat(1, 2, 1)
        both[:mixed] = dice.pick(self._pairs, mixed)
        shares, at_centres = _share_maps(places, dice).split([_PIXELS, _CENTRES], 1)
        places, centres = places.split([_PIXELS, _CENTRES], 1)
        scenes, cameras = self.painter.paint(places, dice), dice.pick(self._cameras, count)
        exposure = _exposures(scenes, dice)

        def signals(curves: Tensor, rows: slice) -> Tensor:
            seen = curves[rows, None] * both[rows, :, None]
            seen *= exposure[rows, None] / seen.sum(3).amax((1, 2))[:, None, None, None]
            found = scenes[rows] @ seen[:, 0].mT
            two = slice(max(0, mixed - rows.start))
            found[two] = found[two].lerp(scenes[rows][two] @ seen[two, 1].mT, shares[rows][two])
            return found

        ms = signals(self._sensors(count, dice), slice(0, count))
        pixels, is_spread = unclipped(_recorded(ms, _TOP, dice)), torch.zeros(count, 1)
        if (rows := slice(count - round(self._spread_share * count), count)).start < count:
            mean = _recorded(ms[rows].mean(1, keepdim=True), _TOP, dice)[:, 0]
            rgb = _recorded(signals(cameras, rows), 4 * _TOP, dice)
            pixels[rows] = spread(mean, rgb, self._sensor, cameras[rows], self._prior)
            is_spread[rows] = 1
        first, second = both.split(1, 1)
        return {
            "pixels": pixels,
            "is_spread": is_spread,
            "spectrum": first.lerp(second, shares.mean(1, keepdim=True))[:, 0],
            "surfaces": scenes[:, :_JUDGED] * (0.7 / scenes.amax((1, 2), keepdim=True)),
            "camera": cameras,
            "places": places[:local],
            "centres": centres[:local],
            "local_spectra": first.lerp(second, at_centres)[:local],
            "variation": ((first - second).abs().mean((1, 2)) * shares.std((1, 2)))[:local],
        }

    def _sensors(self, count: int, dice: Dice) -> Tensor:
        """Units that are some nm off, and whose curves are sampled or averaged over each band."""
        shifts = 3 * dice.normal(count, 1, 1) * dice.chance(_SHIFTED, count, 1, 1)
        bends = torch.where(dice.chance(0.6, count, 1, 1), 0, 1 - 2 * dice.chance(0.3, count, 1, 1))
        return (self._sensor + shifts * self._slope + bends * self._bend).relu()


def _share_maps(places: Tensor, dice: Dice) -> Tensor:
    """The second light's share (scene, place, 1): a slope with a pool, and sometimes an edge."""
    count = len(places)

    def across() -> Tensor:
        direction = dice.normal(count, 2, 1)
        middle = 0.5 * (dice.even(count, 1, 2) - 0.5) * dice.even(count, 1, 1)
        return (places - middle) @ (direction / direction.norm(dim=1, keepdim=True))

    apart = (places - dice.even(count, 1, 2) + 0.5).square().sum(2, keepdim=True)
    pool = 0.4 * dice.normal(count, 1, 1) / (1 + apart / (0.02 + 0.1 * dice.even(count, 1, 1)))
    field = 0.5 + (0.4 + 1.4 * dice.even(count, 1, 1)) * across()
    field += pool * dice.chance(0.5, count, 1, 1)
    edge = dice.even(count, 1, 1) * dice.chance(0.3, count, 1, 1) * (across().sign() / 2)
    return (field + edge).clamp(0, 1)


def _exposures(scenes: Tensor, dice: Dice) -> Tensor:
    count = len(scenes)
    stops = 0.2 - 1.5 * dice.even(count) - 2 * dice.even(count) * dice.chance(0.4, count)
    stops = torch.where(dice.chance(_OVEREXPOSED, count), 2 * dice.even(count), stops)
    return (2**stops / scenes.amax((1, 2)))[:, None, None]


def _recorded(signals: Tensor, top: int, dice: Dice) -> Tensor:
    """With none, or up to a phone's noise at ISO 3200; clipped; and floored or rounded."""
    count = len(signals)
    shot = 1e-4 * 60 ** (dice.even(count, 1, 1) ** 2) * dice.chance(_NOISY, count, 1, 1)
    deviations = torch.addcmul(shot * (4 * shot + 0.004), signals, shot).sqrt_()
    noisy = torch.addcmul(signals, deviations, dice.normal(*signals.shape)).clamp_(0, 1)
    return (noisy * top + 0.5 * dice.even(count, 1, 1)).floor_() / top


def _made_up_cameras(dice: Dice) -> Tensor:
    """So that no real camera is trained for."""
    peaks, deviations = map(torch.tensor, TYPICAL_CAMERA.values())
    peaks = peaks + 8 * dice.normal(_CAMERAS, 3)
    curves = bells(peaks, deviations * (0.15 * dice.normal(_CAMERAS, 3)).exp())
    curves += 0.1 * dice.even(_CAMERAS, 3, 1) ** 2 * bells(torch.tensor(545.0), 85.0)
    heights = torch.tensor([0.65, 1.0, 0.75]) * (0.15 * dice.normal(_CAMERAS, 3)).exp()
    return response(curves * heights[..., None], torch.ones(1))
