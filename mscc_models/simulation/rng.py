"""Seeded random numbers for simulated training samples."""

import torch
from torch import Tensor


class RandomGenerator:
    """A seeded source of random tensors on the CPU. The same calls give the same numbers.

    Most methods take the shape of their result as separate arguments, as `torch.rand` does.
    """

    def __init__(self, seed: int) -> None:
        self._generator = torch.Generator().manual_seed(seed)

    def uniform(self, *shape: int, low: float = 0, high: float = 1) -> Tensor:
        """Draw numbers that are uniformly distributed from `low` to `high`."""
        fractions = torch.rand(shape, generator=self._generator)
        return fractions if (low, high) == (0, 1) else low + (high - low) * fractions

    def log_uniform(self, *shape: int, low: float, high: float) -> Tensor:
        """Draw numbers from `low` to `high` whose logarithms are uniformly distributed."""
        return low * (high / low) ** self.uniform(*shape)

    def normal(self, *shape: int, std: float = 1) -> Tensor:
        """Draw normally distributed numbers with mean 0 and the standard deviation `std`."""
        numbers = torch.randn(shape, generator=self._generator)
        return numbers if std == 1 else std * numbers

    def exponential(self, *shape: int) -> Tensor:
        """Draw exponentially distributed numbers with mean 1."""
        return -(1 - self.uniform(*shape)).log()

    def bernoulli(self, probability: float, *shape: int) -> Tensor:
        """Draw booleans that are true with the given probability."""
        return self.uniform(*shape) < probability

    def integers(self, end: int, *shape: int) -> Tensor:
        """Draw integers from 0 to `end` - 1, all equally likely."""
        return torch.randint(end, shape, generator=self._generator)

    def choice(self, rows: Tensor, *shape: int) -> Tensor:
        """Draw from `rows` with replacement. The result has `shape` followed by a row's shape."""
        return rows[self.integers(len(rows), *shape)]

    def categorical(self, weights: Tensor, count: int, replacement: bool = True) -> Tensor:
        """Draw `count` indices into `weights`, with probabilities proportional to the weights."""
        return torch.multinomial(weights, count, replacement, generator=self._generator)
