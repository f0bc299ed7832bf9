"""A batch's gradient, gathered in parts if the whole would need too much memory."""

from contextlib import nullcontext

import torch
from torch import Tensor, nn
from torch.multiprocessing.reductions import StorageWeakRef

from mscc_data import MsccError
from mscc_data.runtime.progress import log
from mscc_data.runtime.text import byte_count, counted
from mscc_models.data.dataset import Batch
from mscc_models.devices import own_memory
from mscc_models.methods.objective import Objective
from mscc_models.training.process_group import ProcessGroup

_SMALL_BATCH = 2**20  # Values. No method needs much memory for so few.
_SHARE = 0.6  # Of the memory, for what the backward pass keeps; the rest is for its work.
_MOST_ON_A_CPU = 2**31  # There, larger parts are no faster.


class Accumulator:
    """Runs the backward pass of an objective, with its gradients averaged over the group."""

    def __init__(self, objective: Objective, group: ProcessGroup) -> None:
        self._objective, self._device = objective, group.device
        self._synchronised = group.distribute(objective)
        self._part: int | None = None

    def backward(self, batch: Batch) -> Tensor:
        """Add the batch's gradients to the parameters', and give its loss."""
        if self._part is None and sum(tensor.numel() for tensor in batch.values()) > _SMALL_BATCH:
            self._part = self._samples_that_fit(batch)
        count = len(next(iter(batch.values())))
        if not self._part or self._part >= count:
            (loss := self._synchronised(batch)).backward()
            return loss.detach()
        losses, alone = [], getattr(self._synchronised, "no_sync", nullcontext)
        for start in range(0, count, self._part):
            end = min(start + self._part, count)
            with alone() if end < count else nullcontext():
                part = {name: tensor[start:end] for name, tensor in batch.items()}
                (loss := self._synchronised(part) * ((end - start) / count)).backward()
            losses.append(loss.detach())
        return torch.stack(losses).sum()

    def _samples_that_fit(self, batch: Batch) -> int:
        """0 for all of them."""
        objective, count = self._objective, len(next(iter(batch.values())))
        if "index" not in batch or any(t.shape[:1] != (count,) for t in batch.values()):
            return 0  # A method's own samples need not be rows, nor fit for validation.
        each, memory = kept_for_a_sample(objective, batch), own_memory(self._device)
        name, room = objective.model.name, _SHARE * memory
        whole = f"{name} needs about {byte_count(count * each)} for a batch of {count}"
        if not objective.is_a_mean_of_samples:
            if count * each > room:
                log.warning("%s, of %s. Lower --batch-size or --crop.", whole, byte_count(memory))
            return 0
        if each > memory:
            raise MsccError(
                f"{name} needs about {byte_count(each)} for one sample, and this process has "
                f"{byte_count(memory)}. Train on smaller squares, with --crop."
            )
        room = min(room, _MOST_ON_A_CPU) if self._device.type == "cpu" else room
        if (part := max(1, int(room // max(1, each)))) >= count:
            return 0
        told = counted(part, "sample"), byte_count(part * each)
        log.info("%s. It takes %s at a time, in %s, for the same gradient.", whole, *told)
        return part


def kept_for_a_sample(objective: nn.Module, batch: Batch) -> int:
    """The bytes that the backward pass needs of a sample. Counting them keeps none."""
    sizes: dict[StorageWeakRef, int] = {}

    def count(tensor: Tensor) -> None:
        sizes[StorageWeakRef(tensor.untyped_storage())] = tensor.untyped_storage().nbytes()

    modes = {module: module.training for module in objective.modules()}
    objective.eval()  # So that no statistics move, and no random number is drawn.
    with torch.autograd.graph.saved_tensors_hooks(count, lambda nothing: nothing):
        objective({name: tensor[:1].clone() for name, tensor in batch.items()})
    for module, is_training in modes.items():
        module.training = is_training
    weights = {StorageWeakRef(weight.untyped_storage()) for weight in objective.parameters()}
    return sum(size for storage, size in sizes.items() if storage not in weights)
