"""The device that a process computes on, and the process's share of the cores and the memory.

`torchrun` may start several processes on a machine. It describes them in environment variables:
`WORLD_SIZE` is their number on all machines, `LOCAL_WORLD_SIZE` their number on this machine, and
`LOCAL_RANK` this process's number among those.
"""

import os
from collections.abc import Iterator
from pathlib import Path

import psutil
import torch
from torch import Tensor

from mscc_data import MsccError

# Linux limits the memory of a container or a cluster job through control groups (cgroups). These
# are the root folder and the name of the limit's file in version 2 and in version 1.
_CGROUP_LIMIT_FILES = (
    ("/sys/fs/cgroup", "memory.max"),
    ("/sys/fs/cgroup/memory", "memory.limit_in_bytes"),
)


def choose_device(name: str | None) -> torch.device:
    """Choose a device, and check that it works.

    Parameters
    ----------
    name
        A torch device, such as `cpu` or `cuda:1`. None takes a GPU if there is one.

    Returns
    -------
    torch.device
        The device. Under `torchrun`, a CUDA device is always the GPU of the local rank.
    """
    try:
        device = torch.device(name or _default_device_type())
        if device.type == "cuda" and int(os.environ.get("WORLD_SIZE", 1)) > 1:
            device = _gpu_of_local_rank()
        if device.type == "cuda" and device.index is not None:
            torch.cuda.set_device(device)  # Before any tensor, or GPU 0 gets a context too.
        # The copy to the CPU fails for the device `meta`, whose tensors have no values.
        torch.zeros(1, device=device).cpu()
    except (RuntimeError, AssertionError, ImportError, AttributeError) as error:
        raise MsccError(
            f'the device "{name or _default_device_type()}" cannot be used here. Give --device cpu.'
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


def cores_per_process() -> int:
    """Return this process's share of the CPU cores that it is allowed to run on."""
    get_affinity = getattr(psutil.Process(), "cpu_affinity", None)  # macOS has none.
    cores = len(get_affinity()) if get_affinity else (os.cpu_count() or 1)
    return max(1, cores // _local_process_count())


def memory_per_process(device: torch.device) -> int:
    """Return this process's share of a device's memory.

    Returns
    -------
    int
        Bytes, whether they are in use or free. The free memory varies, and a resumed run has to
        split its batches as it did before.
    """
    if device.type == "cuda":
        return int(torch.cuda.get_device_properties(device).total_memory)
    limits = [psutil.virtual_memory().total, *_read_cgroup_limits()]
    return min(limits) // _local_process_count()


def _read_cgroup_limits() -> Iterator[int]:
    """Yield the memory limits, in bytes, of this process's control groups and their parents."""
    try:
        lines = Path("/proc/self/cgroup").read_text("utf-8").splitlines()
    except OSError:  # Only Linux has this file.
        return
    for line in lines:  # Each line is `ID:CONTROLLERS:/PATH`.
        cgroup = Path(line.rpartition(":")[2].lstrip("/"))
        for folder in (cgroup, *cgroup.parents):
            for root, file_name in _CGROUP_LIMIT_FILES:
                if limit := _read_limit(Path(root, folder, file_name)):
                    yield limit


def _read_limit(file: Path) -> int | None:
    """Read the number in a file, or return None if the file is missing or says `max`."""
    try:
        return int(file.read_text("utf-8"))
    except (OSError, ValueError):
        return None


def _local_process_count() -> int:
    return int(os.environ.get("LOCAL_WORLD_SIZE", 1))


def _default_device_type() -> str:
    """Return `cuda` if it is available, else Apple's `mps` for a single process, else `cpu`."""
    if torch.cuda.is_available():
        return "cuda"
    if torch.backends.mps.is_available() and _local_process_count() == 1:
        return "mps"
    return "cpu"


def _gpu_of_local_rank() -> torch.device:
    """Return the GPU whose number is this process's local rank."""
    rank = int(os.environ.get("LOCAL_RANK", 0))
    gpu_count = torch.cuda.device_count()
    if gpu_count and rank >= gpu_count:
        raise MsccError(
            f"torchrun started more processes than this machine has GPUs ({gpu_count}). Run "
            f"torchrun with --nproc-per-node {gpu_count}."
        )
    return torch.device("cuda", rank)
