"""The lights that ms-fit trains under: measured ones, variants of those, and pairs.

None is a held light or the twin of one, and neither is any blend of a pair.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from mscc_data import MsccError, Store
from mscc_data.catalogue.curves import find_curves
from mscc_data.catalogue.weights import PAPER_LIGHTS
from mscc_data.imaging.calibration import observer
from mscc_data.imaging.lights import TWIN_DEGREES, are_near, kind_in
from mscc_data.numerics.types import BoolArray, FloatArray
from mscc_data.spectra import GRID
from mscc_models.data.selection import seen_rows
from mscc_models.methods.ms_fit.dice import NM, Dice, moved
from mscc_models.methods.ms_fit.library import bells

_BUILTIN = "builtin-102"
_SETS = ("world", "tm30", "houser", "cie-leds", "cie-rgb-leds", "osram-leds", _BUILTIN)
_KIND_SHARES = {
    "led": 0.42,
    "fluorescent": 0.22,
    "daylight": 0.16,
    "incandescent": 0.09,
    "discharge": 0.04,
    "unknown": 0.07,
}
_PAPER_SHARE, _STORE_SHARE, _MOST_FOR_ONE = 0.3, 0.3, 0.005  # Against 0.75 for the kinds.
_RECURRING, _UNCHANGED = 0.9, 0.3  # How often a light of those two, or another, is as measured.
_MADE_UP = 0.55  # Of the others.
_SHIFT, _MIREDS, _RIPPLE = 5.0, 22.0, 0.1  # Standard deviations; the first in nm.
_SAME_DEGREES = 0.5
_EVERY_NM = np.arange(GRID[0], GRID[-1] + 1)
_VARIANTS, _PAIRS = 2**16, 2**14
_SECOND_RADIATION = 14.388  # Planck's constant c2, in nm a mired.


@dataclass(frozen=True, eq=False)
class Measured:
    """Lights (light, 31) with a mean of 1, and for each how it is drawn."""

    sets: tuple[str, ...]
    spectra: Tensor
    chances: Tensor
    unchanged: Tensor
    is_daylight: Tensor
    held: FloatArray


def measured_lights(store: Store | None, builtin: bool) -> Measured:
    """The catalogue's lights and the store's, less the store's held ones and their twins."""
    own = store.illuminant_spectra if store else None
    held = np.delete(own.values, seen_rows(store), 0) if store and own else np.empty((0, len(GRID)))
    sets: tuple[str, ...] = (_BUILTIN,) if builtin else _SETS
    spectra, kinds = _distinct(*_catalogued(sets, held))
    counts = Counter(kinds)
    chances = [0.75 * _KIND_SHARES[kind] / counts[kind] for kind in kinds]
    unchanged, recurring = [_UNCHANGED] * len(kinds), []
    if not builtin:
        # The paper's recipe samples its lights, and others average them.
        points, means = (_catalogued((PAPER_LIGHTS,), held, way)[0] for way in (True, False))
        recurring.append((PAPER_LIGHTS, np.concatenate([points, points, means]), _PAPER_SHARE))
    if store and own:
        recurring.append((store.illuminant_set, own.values[seen_rows(store)], _STORE_SHARE))
    for name, values, share in recurring:
        sets, spectra = (*sets, name), np.concatenate([spectra, values])
        chances += [min(_MOST_FOR_ONE, share / max(1, len(values)))] * len(values)
        unchanged += [_RECURRING] * len(values)
    if not len(spectra):
        raise MsccError("every light is held back, or the twin of one. Hold fewer back.")
    is_daylight = [kind == "daylight" for kind in kinds] + [False] * (len(spectra) - len(kinds))
    return Measured(
        tuple(dict.fromkeys(sets)),
        _scaled(torch.tensor(spectra)),
        torch.tensor(chances),
        torch.tensor(unchanged),
        torch.tensor(is_daylight),
        held,
    )


def variants(measured: Measured, dice: Dice) -> Tensor:
    """Lights to train under: as measured, or blended, shifted and tilted, or made up."""
    count, rows = _VARIANTS, dice.weighted(measured.chances, _VARIANTS)
    first, second = measured.spectra[rows], measured.spectra[dice.weighted(measured.chances, count)]
    lights = torch.where(dice.chance(_MADE_UP, count, 1), _made_up(count, dice), first)
    lights = lights.lerp(second, 0.5 * dice.even(count, 1) ** 3 * dice.chance(0.5, count, 1))
    lights = moved(lights, _SHIFT * dice.normal(count, 1) * dice.chance(0.5, count, 1))
    mireds = _MIREDS * dice.even(count, 1) * (dice.normal(count, 1) + 0.3)
    ripples = _RIPPLE * (dice.smooth(count, 8) + 0.5 * dice.normal(count, len(GRID)))
    warming = _SECOND_RADIATION * mireds * (1 / 550 - 1 / NM)
    lights = _scaled(lights * (warming + dice.even(count, 1) * ripples).exp())
    is_kept = dice.even(count) < measured.unchanged[rows]
    is_kept |= torch.from_numpy(are_near(lights.numpy(), measured.held))
    return torch.where(is_kept[:, None], first, lights)


def pairs(measured: Measured, lights: Tensor, dice: Dice) -> Tensor:
    """Lights (pair, 2, 31) that shine together. Half of the second ones are daylight."""
    both = dice.pick(lights, _PAIRS, 2)
    if measured.is_daylight.any():
        both[::2, 1] = dice.pick(measured.spectra[measured.is_daylight], _PAIRS // 2)
    passes = torch.from_numpy(_passes_near(both.double().numpy(), measured.held))
    both[passes, 1] = both[passes, 0]
    return both


def _catalogued(
    sets: tuple[str, ...], held: FloatArray, sampled: bool = False
) -> tuple[FloatArray, list[str]]:
    found, kinds = [], []
    for curves in (find_curves("illuminants", name) for name in sets):
        means, points = curves.spectra.averaged(GRID).values, curves.spectra.at(GRID).values
        # A store may hold a lamp in any of three ways, and narrow lines put those far apart.
        is_held = are_near(means, held) | are_near(points, held)
        if len(held):
            fine = curves.spectra.at(_EVERY_NM) if curves.sampling == "points" else curves.spectra
            is_held |= are_near(fine.averaged(GRID).values[:, 1:-1], held[:, 1:-1])
        rows = np.flatnonzero(~is_held)
        found.append((points if sampled else means)[rows])
        labels = curves.kinds or [kind_in(name.split("-")[0]) for name in curves.spectra.names]
        kinds += [labels[row] for row in rows]
    return np.concatenate(found), kinds


def _distinct(spectra: FloatArray, kinds: list[str]) -> tuple[FloatArray, list[str]]:
    unit = spectra / np.linalg.norm(spectra, axis=1, keepdims=True)
    is_repeat = np.triu(unit @ unit.T > np.cos(np.radians(_SAME_DEGREES)), 1).any(axis=0)
    return spectra[~is_repeat], [kinds[row] for row in np.flatnonzero(~is_repeat)]


def _passes_near(both: FloatArray, held: FloatArray) -> BoolArray:
    """For each pair, whether some blend of it is the twin of a held light."""
    first, second, held = (
        rows / np.linalg.norm(rows, axis=1, keepdims=True) for rows in (*both.swapaxes(0, 1), held)
    )
    overlap, passes = (first * second).sum(axis=1), np.zeros(len(both), bool)
    for light in held:
        a, b = first @ light, second @ light
        # The amounts in the nearest blend, times the determinant.
        x, y, determinant = a - overlap * b, b - overlap * a, 1 - overlap**2
        is_close = a * x + b * y >= np.cos(np.radians(TWIN_DEGREES)) ** 2 * determinant
        passes |= is_close & (x > 0) & (y > 0)
    return passes


def _made_up(count: int, dice: Dice) -> Tensor:
    """Red, green and blue emitters, of diodes, phosphors and lines, mixed to a white."""

    def band(low: float, high: float, narrowest: float, widest: float) -> Tensor:
        deviations = narrowest * (widest / narrowest) ** dice.even(count)
        shapes = bells(low + (high - low) * dice.even(count), deviations)
        return shapes / shapes.sum(1, keepdim=True)

    def some(share: float) -> Tensor:
        return -(1 - dice.even(count, 1)).log() * dice.chance(share, count, 1)

    def lines(strengths: dict[int, int]) -> Tensor:  # Of mercury and rare earths.
        each = [0.4 * usual * some(1) * band(nm, nm, 4, 6) for nm, usual in strengths.items()]
        return has_lines * torch.stack(each).sum(0)

    has_lines = dice.chance(0.4, count, 1)
    red = band(590, 655, 7, 55) + some(0.5) * band(570, 680, 8, 70) + lines({611: 2})
    green = band(515, 570, 10, 55) + some(0.5) * band(490, 590, 8, 60)
    green += lines({488: 1, 546: 3, 580: 1})
    blue = band(435, 470, 7, 22) + some(0.3) * band(405, 495, 8, 30) + lines({405: 1, 436: 2})
    emitters, eye = torch.stack([red, green, blue], 1), torch.tensor(observer(GRID)).float().T
    glow = (NM / 550) ** -5 / (_SECOND_RADIATION * (140 + 360 * dice.even(count, 1)) / NM).expm1()
    white = _scaled(glow * (0.05 * dice.smooth(count, 2)).exp()) @ eye
    amounts = torch.linalg.solve_ex((emitters @ eye).mT, white)[0].nan_to_num(1, 1, 1)
    amounts = amounts.maximum(0.02 * amounts.abs().amax(1, keepdim=True))
    return _scaled((amounts[:, None] @ emitters)[:, 0])


def _scaled(spectra: Tensor) -> Tensor:
    return (spectra / spectra.mean(-1, keepdim=True)).float()
