"""What a method learns from: its samples, how it starts, and a batch's loss."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.utils.data import Dataset

from mscc_data import MsccError, Store
from mscc_data.numerics.types import FloatArray
from mscc_models import losses
from mscc_models.data.dataset import Batch, StoreDataset
from mscc_models.methods.model import Model
from mscc_models.methods.settings import Settings


class Samples(Dataset[Batch], ABC):
    """Training batches that a method draws for itself, in place of the store's samples."""

    @abstractmethod
    def __len__(self) -> int:
        """How many make an epoch."""

    @abstractmethod
    def draw(self, count: int, seed: int) -> Batch:
        """A batch with a `StoreDataset`'s keys. For a run to resume, the seed decides it."""

    def __getitems__(self, keys: Sequence[tuple[int, int]]) -> Batch:
        return self.draw(len(keys), keys[0][1])


class Sources(NamedTuple):
    """What a method's own samples are made from, besides a store's scenes."""

    illuminants: tuple[str, ...]
    spectra: FloatArray
    surfaces: tuple[str, ...]
    mark: str
    """Their fingerprint."""


class Objective(nn.Module):
    """The true colours for an image model, and the true light for an estimator.

    A method with its own way of training overrides what it needs to. This is a module, so that
    several processes can share its gradients. It has no store only if its method `uses_curves`.
    """

    arrays: tuple[str, ...] = ()
    """What to read of each sample; by default, what the method and this loss need."""
    validates = True
    """Whether the store's validation samples suit it."""
    keeps_last = False
    """Whether the last weights count as the best, whatever validation says."""

    def __init__(self, model: Model, store: Store | None, settings: Settings) -> None:
        super().__init__()
        self.model, self.module, self.store, self.settings = model, model.module, store, settings
        wanted = (*model.method.inputs, *(("rgb", "xyz") if model.method.output == "xyz" else ()))
        self.arrays = self.arrays or tuple(dict.fromkeys(wanted))

    @property
    def is_a_mean_of_samples(self) -> bool:
        """Whether a batch may be taken in parts: its loss is the mean of its samples' own."""
        mixes = any(isinstance(part, nn.modules.batchnorm._BatchNorm) for part in self.modules())
        return type(self).forward is Objective.forward and not mixes

    def samples(self, training: StoreDataset) -> Samples | None:
        """What to train on, if not on the store's training samples as they are."""
        return None

    def sources(self) -> Sources | None:
        """What its `samples` take from elsewhere than the store, for the run to record."""
        return None

    def optimiser(self, parameters: list[nn.Parameter]) -> torch.optim.Optimizer:
        """With one group, whose rate the schedule sets."""
        return torch.optim.Adam(parameters, self.settings.learning_rate, fused=True)

    def start(self, batches: Iterable[Batch]) -> None:
        """Prepare an untrained module from some training batches. Both are on the CPU."""

    def adapt(self, batches: Iterable[Batch]) -> None:
        """The same for the weights of `--init`, which may hold what was true of other data."""

    def forward(self, batch: Batch) -> Tensor:
        """The loss of a batch, in training and in validation."""
        output = self.model(batch)
        if output.ndim == 2:
            return losses.angular_loss(output, batch["illuminant_rgb"])
        if "xyz" not in batch:
            raise MsccError(
                f'{self.model.name} gives images, but its `output` is not "xyz". Correct it.'
            )
        loss = losses.released_loss if self.settings.loss == "released" else losses.delta_e76_loss
        return loss(output, batch["xyz"], batch["valid"])
