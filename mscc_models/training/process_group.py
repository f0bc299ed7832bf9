"""The processes that train one run together.

`torchrun` starts several processes and numbers them from 0. A process's number is its rank.
Without `torchrun`, the group has a single process.
"""

import importlib
import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import torch
from torch import distributed, nn

from mscc_models.data.dataset import Key


@dataclass(frozen=True)
class ProcessGroup:
    """The group of training processes, as one of those processes sees it.

    Attributes
    ----------
    device
        The device that this process computes on.
    rank
        This process's number, from 0 to `size` - 1.
    size
        The number of processes.
    """

    device: torch.device
    rank: int = 0
    size: int = 1

    @property
    def is_rank_zero(self) -> bool:
        """Whether this is the first process, which is the only process that writes files."""
        return self.rank == 0

    def local_part(self, batch: Sequence[Key]) -> Sequence[Key]:
        """Return this process's samples of a batch, repeating samples to make all parts equal."""
        padded_length = math.ceil(len(batch) / self.size) * self.size
        positions = range(self.rank, padded_length, self.size)
        return [batch[position % len(batch)] for position in positions]

    def all_reduce_sum(self, *numbers: float) -> list[float]:
        """Sum each number over all processes. Every process must make the same call."""
        if self.size == 1:
            return list(numbers)
        device = self.device if self.device.type == "cuda" else "cpu"  # MPS has no float64.
        sums = torch.tensor(numbers, dtype=torch.float64, device=device)
        distributed.all_reduce(sums)
        return sums.tolist()

    def distribute(self, module: nn.Module) -> nn.Module:
        """Wrap a module so that its backward pass averages the gradients over all processes."""
        if self.size == 1:
            return module
        # A user's method may leave some of its parameters unused.
        return nn.parallel.DistributedDataParallel(module, find_unused_parameters=True)


@contextmanager
def join_process_group(device: torch.device) -> Iterator[ProcessGroup]:
    """Join the group that `torchrun` describes in the environment, and leave it afterwards."""
    if int(os.environ.get("WORLD_SIZE", 1)) == 1:
        yield ProcessGroup(device)
        return
    # If torch first imports this module while a group exists, the module's default arguments keep
    # that group alive. The group's threads then outlive Python, and may abort the process at exit.
    importlib.import_module("torch.distributed.nn.functional")
    distributed.init_process_group("nccl" if device.type == "cuda" else "gloo")
    try:
        yield ProcessGroup(device, distributed.get_rank(), distributed.get_world_size())
    finally:
        distributed.destroy_process_group()
