"""The device that a process works on, and its share of the machine."""

import os
from contextlib import suppress
from pathlib import Path

import psutil
import torch
from torch import Tensor

from mscc_data import MsccError

_MEMORY_LIMITS = ("memory.max", "memory/memory.limit_in_bytes")  # Of cgroups 2 and 1.


def choose_device(name: str | None) -> torch.device:
    """The device of that name; by default a GPU, if there is one. Under `torchrun`, its own GPU."""
    try:
        device = torch.device(name or _best_kind())
        if device.type == "cuda" and int(os.environ.get("WORLD_SIZE", 1)) > 1:
            device = _own_gpu()
        if device.type == "cuda" and device.index is not None:
            torch.cuda.set_device(device)  # Before any tensor, or GPU 0 gets a context too.
        torch.zeros(1, device=device).cpu()  # `meta` makes tensors, but without values.
    except (RuntimeError, AssertionError, ImportError, AttributeError) as error:
        raise MsccError(
            f'the device "{name or _best_kind()}" cannot be used here. Give --device cpu.'
        ) from error
    return device


def can_branch_on(values: Tensor) -> bool:
    """Tell whether code may take a shortcut that depends on a tensor's values.

    Returns
    -------
    bool
        False on a GPU, which would have to wait for the values, and during an ONNX export, which
        would record only the branch that was taken.
    """
    return values.is_cpu and not torch.compiler.is_exporting()


def split_for_cache(pixels: Tensor, length: int, dim: int) -> tuple[Tensor, ...]:
    """Split pixels into chunks that fit a CPU's cache, or keep them whole on a GPU or in export."""
    return pixels.split(length, dim) if can_branch_on(pixels) else (pixels,)


def own_cores() -> int:
    """This process's share of the cores that it may use."""
    affinity = getattr(psutil.Process(), "cpu_affinity", None)
    return max(1, (len(affinity()) if affinity else os.cpu_count() or 1) // _neighbours())


def own_memory(device: torch.device) -> int:
    """This process's share of the device's memory, used or not: so a run resumes as it began."""
    if device.type == "cuda":
        return int(torch.cuda.get_device_properties(device).total_memory)
    limits = [psutil.virtual_memory().total]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text("utf-8").splitlines():
            group = Path(line.rpartition(":")[2].lstrip("/"))
            for folder in (group, *group.parents):
                limits += filter(None, (_limit(folder, Path(name)) for name in _MEMORY_LIMITS))
    return min(limits) // _neighbours()


def _limit(group: Path, name: Path) -> int | None:
    with suppress(OSError, ValueError):
        return int(Path("/sys/fs/cgroup", name.parent, group, name.name).read_text("utf-8"))
    return None


def _neighbours() -> int:
    return int(os.environ.get("LOCAL_WORLD_SIZE", 1))


def _best_kind() -> str:
    if torch.cuda.is_available():
        return "cuda"
    return "mps" if torch.backends.mps.is_available() and _neighbours() == 1 else "cpu"


def _own_gpu() -> torch.device:
    rank, count = int(os.environ.get("LOCAL_RANK", 0)), torch.cuda.device_count()
    if count and rank >= count:
        raise MsccError(
            f"torchrun started more processes than the {count} GPUs here. Give it "
            f"--nproc-per-node {count}."
        )
    return torch.device("cuda", rank)
