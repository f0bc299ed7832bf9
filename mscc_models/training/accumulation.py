"""Gradient accumulation: a batch that would need too much memory is taken in micro-batches.

The gradients of the micro-batches add up to the gradient of the whole batch.
"""

from contextlib import nullcontext

import torch
from torch import Tensor, nn
from torch.multiprocessing.reductions import StorageWeakRef

from mscc_data import MsccError
from mscc_data.runtime.progress import log
from mscc_data.runtime.text import format_bytes, format_count
from mscc_models.data.dataset import Batch
from mscc_models.devices import memory_per_process
from mscc_models.methods.objective import Objective
from mscc_models.training.process_group import ProcessGroup

_SMALL_BATCH_VALUES = 2**20  # No method needs much memory for a batch of so few numbers.
# The part of the memory for the tensors that the forward pass saves. The backward pass needs the
# rest for its own work.
_SAVED_TENSOR_SHARE = 0.6
_MAX_SAVED_BYTES_ON_CPU = 2**31  # On a CPU, larger micro-batches are no faster.
_WHOLE_BATCH = 0  # The micro-batch size that means "do not split".


class GradientAccumulator:
    """Runs an objective's forward and backward pass, and averages the gradients over a group."""

    def __init__(self, objective: Objective, group: ProcessGroup) -> None:
        self._objective = objective
        self._device = group.device
        self._distributed = group.distribute(objective)
        self._micro_batch_size: int | None = None  # Chosen at the first batch that is not small.

    def backward(self, batch: Batch) -> Tensor:
        """Add a batch's gradients to the parameters' gradients, and return the batch's loss."""
        if self._micro_batch_size is None and _count_values(batch) > _SMALL_BATCH_VALUES:
            self._micro_batch_size = self._choose_micro_batch_size(batch)
        size = self._micro_batch_size or _WHOLE_BATCH
        sample_count = _count_samples(batch)
        if size == _WHOLE_BATCH or size >= sample_count:
            loss = self._distributed(batch)
            loss.backward()
            return loss.detach()
        # The processes need to exchange their gradients only after the last micro-batch.
        without_exchange = getattr(self._distributed, "no_sync", nullcontext)
        losses = []
        for start in range(0, sample_count, size):
            end = min(start + size, sample_count)
            micro_batch = {name: tensor[start:end] for name, tensor in batch.items()}
            share_of_batch = (end - start) / sample_count
            with without_exchange() if end < sample_count else nullcontext():
                loss = self._distributed(micro_batch) * share_of_batch
                loss.backward()
            losses.append(loss.detach())
        return torch.stack(losses).sum()

    def _choose_micro_batch_size(self, batch: Batch) -> int:
        """Return how many samples fit in memory at a time, or `_WHOLE_BATCH`."""
        sample_count = _count_samples(batch)
        has_row_per_sample = all(tensor.shape[:1] == (sample_count,) for tensor in batch.values())
        is_from_store = "index" in batch  # Only a store's samples have their number with them.
        if not is_from_store or not has_row_per_sample:
            # The method made this batch itself. It may be impossible to cut a sample out of it,
            # or to pass it through the objective in evaluation mode, as the measurement does.
            return _WHOLE_BATCH
        sample_bytes = saved_bytes_per_sample(self._objective, batch)
        batch_bytes = sample_count * sample_bytes
        memory = memory_per_process(self._device)
        budget = _SAVED_TENSOR_SHARE * memory
        name = self._objective.model.name
        need = (
            f"{name} needs about {format_bytes(batch_bytes)} of memory for a batch of "
            f"{sample_count}"
        )
        if not self._objective.is_a_mean_of_samples:
            if batch_bytes > budget:
                log.warning(
                    "%s, and this process has %s in total. Lower --batch-size or --crop.",
                    need,
                    format_bytes(memory),
                )
            return _WHOLE_BATCH
        if sample_bytes > memory:
            raise MsccError(
                f"{name} needs about {format_bytes(sample_bytes)} of memory for one sample, and "
                f"this process has {format_bytes(memory)}. Train on smaller crops with --crop."
            )
        if self._device.type == "cpu":
            budget = min(budget, _MAX_SAVED_BYTES_ON_CPU)
        size = max(1, int(budget // max(1, sample_bytes)))
        if size >= sample_count:
            return _WHOLE_BATCH
        log.info(
            "%s. To save memory, training takes %s at a time, which needs %s. The gradient is "
            "the same.",
            need,
            format_count(size, "sample"),
            format_bytes(size * sample_bytes),
        )
        return size


def saved_bytes_per_sample(objective: nn.Module, batch: Batch) -> int:
    """Measure the bytes that the forward pass of one sample saves for the backward pass.

    The measurement discards each tensor instead of saving it, so it needs little memory itself.

    Returns
    -------
    int
        The size of the saved tensors, without the parameters.
    """
    # Keyed by storage, so that views of the same memory count once.
    storage_bytes: dict[StorageWeakRef, int] = {}

    def record_size(tensor: Tensor) -> None:
        """Note a tensor's size. Autograd saves the result, None, in place of the tensor."""
        storage = tensor.untyped_storage()
        storage_bytes[StorageWeakRef(storage)] = storage.nbytes()

    training_modes = {module: module.training for module in objective.modules()}
    objective.eval()  # So that batch statistics do not move, and no random number is drawn.
    first_sample = {name: tensor[:1].clone() for name, tensor in batch.items()}
    with torch.autograd.graph.saved_tensors_hooks(record_size, unpack_hook=lambda saved: saved):
        objective(first_sample)
    for module, is_training in training_modes.items():
        module.training = is_training
    weights = {StorageWeakRef(weight.untyped_storage()) for weight in objective.parameters()}
    return sum(size for storage, size in storage_bytes.items() if storage not in weights)


def _count_samples(batch: Batch) -> int:
    first_tensor = next(iter(batch.values()))
    return len(first_tensor)


def _count_values(batch: Batch) -> int:
    return sum(tensor.numel() for tensor in batch.values())
