"""The processes that `torchrun` starts for one run; without it, a team of one."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import torch
from torch import distributed, nn

from mscc_models.data.dataset import Key


@dataclass(frozen=True)
class Team:
    """This process among the others. The leader alone writes files."""

    device: torch.device
    rank: int = 0
    size: int = 1

    @property
    def leads(self) -> bool:
        """Whether this is the first process."""
        return self.rank == 0

    def share(self, batch: Sequence[Key]) -> Sequence[Key]:
        """This process's part of a batch. Samples are repeated until all parts are equal."""
        length = -(-len(batch) // self.size) * self.size
        return [batch[place % len(batch)] for place in range(self.rank, length, self.size)]

    def total(self, *numbers: float) -> list[float]:
        """Each number summed over the processes."""
        if self.size == 1:
            return list(numbers)
        place = self.device if self.device.type == "cuda" else "cpu"  # MPS has no float64.
        summed = torch.tensor(numbers, dtype=torch.float64, device=place)
        distributed.all_reduce(summed)
        return summed.tolist()

    def synchronised(self, module: nn.Module) -> nn.Module:
        """The module, with its gradients averaged over the processes."""
        if self.size == 1:
            return module
        # A user's method may leave some of its parameters unused.
        return nn.parallel.DistributedDataParallel(module, find_unused_parameters=True)


@contextmanager
def joined(device: torch.device) -> Iterator[Team]:
    """Join the processes that `torchrun` describes in the environment."""
    if int(os.environ.get("WORLD_SIZE", 1)) == 1:
        yield Team(device)
        return
    distributed.init_process_group("nccl" if device.type == "cuda" else "gloo")
    try:
        yield Team(device, distributed.get_rank(), distributed.get_world_size())
    finally:
        distributed.destroy_process_group()
