"""Seeded draws, by which lamps and scenes are made up."""

import math

import torch
from torch import Tensor

from mscc_data.spectra import GRID

NM = torch.tensor(GRID).float()

_ORDERS = torch.arange(1, 9)[:, None]
_WAVES = (math.pi * _ORDERS * torch.linspace(0, 1, len(GRID))).cos() / _ORDERS


class Dice:
    """A generator of torch's, with short names. Each draw takes its shape."""

    def __init__(self, seed: int) -> None:
        self._generator = torch.Generator().manual_seed(seed)

    def even(self, *shape: int) -> Tensor:
        """From 0 to 1."""
        return torch.rand(shape, generator=self._generator)

    def normal(self, *shape: int) -> Tensor:
        """With a standard deviation of 1."""
        return torch.randn(shape, generator=self._generator)

    def chance(self, share: float, *shape: int) -> Tensor:
        """True so often."""
        return self.even(*shape) < share

    def pick(self, rows: Tensor, *shape: int) -> Tensor:
        """Of these rows."""
        return rows[self.below(len(rows), *shape)]

    def below(self, end: int, *shape: int) -> Tensor:
        """Whole numbers from 0."""
        return torch.randint(end, shape, generator=self._generator)

    def weighted(self, chances: Tensor, count: int, again: bool = True) -> Tensor:
        """Places in `chances`."""
        return torch.multinomial(chances, count, again, generator=self._generator)

    def smooth(self, count: int, waves: int) -> Tensor:
        """Curves (count, 31) of up to 8 cosines, the first with a standard deviation of 1."""
        return self.normal(count, waves) @ _WAVES[:waves]


def moved(curves: Tensor, nm: Tensor) -> Tensor:
    """Curves (count, 31), each shifted by its `nm` (count, 1). Past an end, its value holds."""
    places = (torch.arange(len(GRID)) + nm / 10).clamp(0, len(GRID) - 1)
    before = places.long().clamp(max=len(GRID) - 2)
    return curves.gather(1, before).lerp(curves.gather(1, before + 1), places - before)
