"""Endless scenes for ms-fit, as the reflectances at scattered places."""

import torch
from torch import Tensor

from mscc_data import Store, read_surfaces
from mscc_data.spectra import GRID
from mscc_models.data.selection import sampled_cubes
from mscc_models.methods.ms_fit.dice import NM, Dice, moved
from mscc_models.methods.ms_fit.library import bells

_BUILTIN = "builtin-surfaces"
_LIBRARY_SHARES = {
    _BUILTIN: 0.3,
    "vrhel": 0.25,
    "munsell": 0.17,
    "nickerson": 0.08,
    "dupont": 0.08,
    "colorchecker-sg": 0.06,
    "skin": 0.06,
}
_SURFACES, _FLAWS, _IN_A_SCENE = 2**15, 2**14, 12
_REAL_SURFACES, _GREY_SURFACES = 0.15, 0.15
_REAL_SCENES, _MOST_REAL_SCENES = 0.3, 0.6  # With a few of them, and with hundreds.
_OUTDOORS = 0.25
_SIDE, _MOST_PIXELS = 128, 2**22
_TILT, _ROUGHNESS, _ENDS, _VEIL, _GLOSS = 0.035, 0.025, 0.15, 0.05, 0.5


def real_scenes(store: Store, scenes: tuple[str, ...]) -> Tensor:
    """An even grid (scene, y, x, 31) of each cube, as codes."""
    side = min(_SIDE, max(16, int((_MOST_PIXELS / len(scenes)) ** 0.5)))
    return torch.from_numpy(sampled_cubes(store, scenes, side)).float()


class Painter:
    """Paints with measured surfaces, lays in windows of real scenes, and adds a cube's flaws."""

    def __init__(self, real: Tensor | None, builtin: bool, dice: Dice) -> None:
        self.libraries = (_BUILTIN,) if builtin else tuple(_LIBRARY_SHARES)
        self._real, self._real_share = real, 0.0
        if real is not None:
            self._real = real / real.amax((1, 2, 3), keepdim=True).clamp(min=1e-9)
            self._real_share = min(_MOST_REAL_SCENES, _REAL_SCENES + len(real) / 500)
        self._surfaces = self._varied_surfaces(dice)
        self._natural = _earth_and_leaves(dice)
        self._gains, self._veils = _flaws(dice)

    def paint(self, places: Tensor, dice: Dice) -> Tensor:
        """The reflectances (scene, place, 31) at places (scene, place, 2) of -0.5 to 0.5."""
        count = len(places)
        scenes = self._painted(places, dice)
        rows = dice.chance(self._real_share, count).nonzero()[:, 0]
        if self._real is not None and len(rows):
            scenes[rows] = _laid_over(0.5 * scenes[rows], self._real, places[rows], dice)
        # A black window stays black but for its veil.
        brightest = scenes.mean(2, keepdim=True).amax(1, keepdim=True) + 1e-6
        gains = dice.pick(self._gains, count, 1) / brightest
        return torch.addcmul(dice.pick(self._veils, count, 1), scenes, gains)

    def _painted(self, places: Tensor, dice: Dice) -> Tensor:
        """Regions that are compact or scattered, sharp or blended; with shading and gloss."""
        count, pixels = places.shape[:2]

        def each() -> Tensor:
            return dice.even(count, 1, 1)

        centres = dice.even(count, _IN_A_SCENE, 2) - 0.5
        nearness = 2 * centres @ places.mT - centres.square().sum(2, keepdim=True)
        is_unused = torch.arange(_IN_A_SCENE)[:, None] >= 2 + (_IN_A_SCENE + 3) * each()
        sizes = 3 * each() * dice.normal(count, _IN_A_SCENE, 1) - 100 * is_unused
        claims = 30 * each() * nearness + sizes + 4 * each() * dice.even(*nearness.shape)
        shares = (claims * (1 + 4 * each())).softmax(1)
        shares = shares * (shares > 1e-6)  # Subnormal numbers would slow all that follows.
        dimming = 2 ** (-3 * each() * dice.even(count, _IN_A_SCENE, 1))
        shading = 2 ** (-3 * each() * dice.even(count, 1, pixels) ** 2)
        gloss = _GLOSS * each() ** 2 * dice.even(count, pixels, 1) ** 12
        surfaces = dice.pick(self._surfaces, count, _IN_A_SCENE)
        is_natural = dice.even(count, _IN_A_SCENE, 1) < (0.5 + each()) * (each() < _OUTDOORS)
        alike = (each() + 0.3 * each() * dice.normal(count, _IN_A_SCENE, 1)).clamp(0, 1)
        natural = self._natural[(alike[..., 0] * (len(self._natural) - 1)).long()]
        surfaces = torch.where(is_natural, natural, surfaces) * dimming
        return torch.baddbmm(gloss, (shares * shading).mT, surfaces)

    def _varied_surfaces(self, dice: Dice) -> Tensor:
        count = _SURFACES
        parts = {name: torch.tensor(read_surfaces(name).values).float() for name in self.libraries}
        chances = [torch.full((len(v),), _LIBRARY_SHARES[n] / len(v)) for n, v in parts.items()]
        surfaces = torch.cat([*parts.values()])[dice.weighted(torch.cat(chances), count)]
        if self._real is not None:
            pixels = self._real.flatten(0, 2)
            real = pixels[dice.weighted(pixels.mean(1) + 1e-9, count)]
            surfaces = torch.where(dice.chance(_REAL_SURFACES, count, 1), real, surfaces)
        dyed = moved(surfaces, 10 * dice.normal(count, 1)).clamp(min=1e-4)
        dyed **= (0.3 * dice.normal(count, 1)).exp()
        surfaces = torch.where(dice.chance(0.5, count, 1), dyed, surfaces)
        greys = 0.03 + 0.87 * dice.even(count, 1) ** 1.5
        greys = greys * (0.08 * dice.even(count, 1) * dice.smooth(count, 4)).exp()
        # White pigments absorb at the violet end.
        absorbed = 0.7 * dice.even(count, 1) * dice.chance(0.5, count, 1)
        greys *= 1 - absorbed * _near(400, 8 + 12 * dice.even(count, 1))
        return torch.where(dice.chance(_GREY_SURFACES, count, 1), greys, surfaces)


def _laid_over(painted: Tensor, real: Tensor, places: Tensor, dice: Dice) -> Tensor:
    """A window of a real scene, perhaps in other colours, over all or part of each painting."""
    count, side = len(painted), real.shape[1]
    extent = (0.25 + 0.9 * dice.even(count, 1, 2)).clamp(max=1)
    within = dice.even(count, 1, 2) * (1 - extent) + (places + 0.5) * extent
    rows, columns = (within * side).long().clamp(max=side - 1).unbind(2)
    pixels = real[dice.below(len(real), count, 1), rows, columns]
    shifts = 15 * dice.normal(count, 1) * dice.chance(0.6, count, 1)
    sources = (NM + shifts).clamp(GRID[0], GRID[-1])
    pixels = pixels @ (1 - (sources[:, None] - NM[:, None]).abs() / 10).relu()
    sides = (places + 0.5 - dice.even(count, 1, 2)) @ dice.normal(count, 2, 1)
    return torch.where((sides > 0) | dice.chance(0.5, count, 1, 1), pixels, painted)


def _earth_and_leaves(dice: Dice) -> Tensor:
    """What the libraries have little of, from stone, soil and wood to more and more chlorophyll."""

    def even() -> Tensor:
        return dice.even(_FLAWS, 1)

    brown = (0.2 + 2.3 * even()) * _near(400, 80 + 250 * even())
    brown += 0.6 * even() ** 3 * ((500 + 80 * even() - NM) / 20).sigmoid()  # Iron oxides.
    peaks, deviations = torch.tensor([[420.0, 480, 610, 672], [35, 25, 40, 20]])
    strengths = torch.tensor([1.0, 0.7, 0.4, 0.85]) * (0.7 + 0.6 * dice.even(_FLAWS, 4))
    pigments = strengths @ bells(peaks, deviations)
    green = torch.linspace(-1.5, 1, _FLAWS).relu()[:, None]
    body = (-brown * (1 - 0.8 * green) - 2.5 * green * pigments).exp()
    return (0.15 + 0.5 * even()) * (body + 0.1 * even())


def _flaws(dice: Dice) -> tuple[Tensor, Tensor]:
    """What instruments do to cubes: a gain for each band, and a veil of stray light."""

    def even() -> Tensor:
        return dice.even(_FLAWS, 1)

    gains = 2 * _TILT * even() * dice.smooth(_FLAWS, 4)
    gains += 2 * _ROUGHNESS * even() * dice.normal(_FLAWS, len(GRID))
    gains += _ENDS * dice.normal(_FLAWS, 2) @ torch.stack([_near(400, 12), 0.4 * _near(700, 12)])
    veils = even() + 3 * even() * _near(400, 15 + 40 * even())
    veils += 1.5 * even() * _near(700, 15 + 50 * even())
    return gains.exp(), _VEIL * even() ** 2 * veils * (0.1 * dice.normal(_FLAWS, len(GRID))).exp()


def _near(end: float, reach: Tensor | float) -> Tensor:
    return (-(NM - end).abs() / reach).exp()
