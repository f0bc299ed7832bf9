"""How a method is trained: its samples, its initialisation, its optimiser and its loss."""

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
    """Training batches that a method makes for itself, in place of the store's samples.

    Derive a class that defines `__len__` and `draw`, and return an instance from
    `Objective.samples`. Worker processes can use the class only if a module defines it, and not
    the script that is being run.
    """

    @abstractmethod
    def __len__(self) -> int:
        """Return the number of samples in an epoch."""

    @abstractmethod
    def draw(self, count: int, seed: int) -> Batch:
        """Make a batch of training samples.

        Parameters
        ----------
        count
            The number of samples in the batch.
        seed
            A whole number of 0 to 2**62 - 1. The batch must depend only on `count` and `seed`, or
            a resumed run will differ from a run that was never stopped.

        Returns
        -------
        Batch
            Tensors on the CPU, by name, for `Objective.forward`. The network gets `rgb` and `ms`,
            and the default loss needs the keys and shapes that a `StoreDataset` gives.
        """

    def __getitems__(self, keys: Sequence[tuple[int, int]]) -> Batch:
        """Make the batch that a `DataLoader` asks for with a pair (index, seed) for each sample."""
        _, first_seed = keys[0]
        return self.draw(len(keys), first_seed)


class Sources(NamedTuple):
    """The spectra that a method makes its own samples from, besides a store's scenes."""

    illuminants: tuple[str, ...]
    """The names of the sets of illuminants."""
    spectra: FloatArray
    """The illuminants' spectra, shaped (illuminant, band)."""
    surfaces: tuple[str, ...]
    """The names of the libraries of reflectances."""
    fingerprint: str
    """The fingerprint of these sources."""


class Objective(nn.Module):
    """The way in which a method is trained. Derive a class from it to change any part.

    By default, a network that outputs XYZ minimises the colour difference from the true XYZ, and
    a network that estimates the illuminant minimises the angle to the true illuminant. Both learn
    from the store's training samples, with Adam.

    An objective is itself a torch module that contains the network, so that several processes can
    average its gradients. mscc builds it.

    Parameters
    ----------
    model
        The network together with its `Method`.
    store
        The store to train on. It can be None only if the method has `uses_curves`.
    settings
        The options of `mscc-train`, as attributes such as `settings.learning_rate`.

    Attributes
    ----------
    model, store, settings
        The parameters of those names. `model(batch)` calls the network on a batch's inputs.
    module
        The network.
    arrays
        The images to read of each sample, such as `("rgb", "xyz")`. If a derived class leaves it
        empty, it is the method's inputs and what the default loss needs.
    validates
        Whether the store's validation samples suit this objective. If not, there is no validation.
    keeps_last
        Whether the last weights count as the best, whatever the validation loss is.
    """

    arrays: tuple[str, ...] = ()
    validates = True
    keeps_last = False

    def __init__(self, model: Model, store: Store | None, settings: Settings) -> None:
        super().__init__()
        self.model = model
        self.module = model.module
        self.store = store
        self.settings = settings
        if not self.arrays:
            for_loss = ("rgb", "xyz") if model.method.output == "xyz" else ()
            self.arrays = tuple(dict.fromkeys((*model.method.inputs, *for_loss)))

    @property
    def is_a_mean_of_samples(self) -> bool:
        """Whether a batch's loss is the mean of independent losses of its samples.

        Only then may training split a batch to save memory. It is true for the default loss on a
        network without batch normalisation.
        """
        has_default_loss = type(self).forward is Objective.forward
        batch_norm = nn.modules.batchnorm._BatchNorm
        has_batch_norm = any(isinstance(layer, batch_norm) for layer in self.modules())
        return has_default_loss and not has_batch_norm

    def samples(self, training: StoreDataset) -> Samples | None:
        """Return the method's own training samples, if it has any.

        Parameters
        ----------
        training
            The store's training samples, with images as integer codes. It is None in a run
            without a store.

        Returns
        -------
        Samples or None
            None, the default, trains on the store's samples.
        """
        return None

    def sources(self) -> Sources | None:
        """Describe the spectra that `samples` takes from elsewhere than the store.

        Returns
        -------
        Sources or None
            What the run should record, or None if there is nothing. mscc calls `samples` first.
        """
        return None

    def optimiser(self, parameters: list[nn.Parameter]) -> torch.optim.Optimizer:
        """Make the optimiser.

        Parameters
        ----------
        parameters
            The parameters to train.

        Returns
        -------
        torch.optim.Optimizer
            Adam by default. It must have a single parameter group, whose learning rate the
            schedule sets before each step.
        """
        return torch.optim.Adam(parameters, self.settings.learning_rate, fused=True)

    def start(self, batches: Iterable[Batch]) -> None:
        """Initialise an untrained network from data, for example by a least-squares fit.

        It is called before the first step of a run without `--init`. The default does nothing.

        Parameters
        ----------
        batches
            Some training batches, which can be iterated once. They and the network are on the CPU.
        """

    def adapt(self, batches: Iterable[Batch]) -> None:
        """Refit whatever the weights of `--init` hold that was true only of their earlier data.

        It is called before the first step of a run with `--init`. The default does nothing.

        Parameters
        ----------
        batches
            Some training batches, which can be iterated once. They and the network are on the CPU.
        """

    def forward(self, batch: Batch) -> Tensor:
        """Compute the loss of a batch, in training and in validation.

        Parameters
        ----------
        batch
            Tensors by name, as a `StoreDataset` gives them, with images shaped (batch, channel,
            y, x) of 0..1. If the method has its own `samples`, a training batch comes from those.

        Returns
        -------
        Tensor
            A scalar. By default it is the mean angle in degrees for estimates of the illuminant,
            and the loss that `--loss` names for XYZ images.

        Raises
        ------
        MsccError
            If the network returns an image, but its method's `output` is not `xyz`.
        """
        output = self.model(batch)
        is_illuminant = output.ndim == 2
        if is_illuminant:
            return losses.angular_loss(output, batch["illuminant_rgb"])
        if "xyz" not in batch:
            raise MsccError(
                f'{self.model.name} returns images, but its `output` is not "xyz". Set `output` '
                'to "xyz", or return an illuminant shaped (batch, 3).'
            )
        if self.settings.loss == "released":
            return losses.released_loss(output, batch["xyz"], batch["valid"])
        return losses.delta_e76_loss(output, batch["xyz"], batch["valid"])
