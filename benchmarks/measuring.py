"""Time, memory and size of whole runs."""

import contextlib
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import psutil

IS_SMOKE_RUN = bool(os.environ.get("MSCC_BENCHMARK_SMOKE"))
"""A smoke run takes every step at a tiny size, to show that it works. Its figures mean nothing."""


def workload(full, smoke):
    """Return the size or count for a real measurement, or the small one for a smoke run."""
    return smoke if IS_SMOKE_RUN else full


class Cost(NamedTuple):
    seconds: float
    peak_bytes: int


def command(name: str, *arguments: object) -> list[str]:
    """The command line of one of this environment's programs."""
    return [str(Path(sys.executable).with_name(name)), *map(str, arguments)]


def run(*lines: Sequence[str], env: dict[str, str] | None = None, memory: bool = False) -> Cost:
    """Run command lines side by side. With `memory`, sample that of all their processes."""
    os.sync()
    start = time.perf_counter()
    peak = 0
    surroundings = os.environ | (env or {})
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    processes = [psutil.Popen(line, env=surroundings, text=True, **quiet) for line in lines]
    while memory and any(process.poll() is None for process in processes):
        with contextlib.suppress(psutil.Error):
            family = [p for parent in processes for p in (parent, *parent.children(recursive=True))]
            peak = max(peak, sum(process.memory_info().rss for process in family))
        time.sleep(0.02)
    for process in processes:
        messages = process.communicate()[1]
        if process.returncode:
            raise SystemExit(messages)
    return Cost(time.perf_counter() - start, peak)


def median_seconds(*functions: Callable[[], object], repeats: int = 7) -> list[float]:
    """Each function's median time. They take turns, so that a busy moment hits them alike."""
    times: list[list[float]] = [[] for _ in functions]
    for _ in range(workload(repeats, smoke=1) + 1):  # The first round only warms the caches.
        for own, function in zip(times, functions, strict=True):
            start = time.perf_counter()
            function()
            own.append(time.perf_counter() - start)
    return [statistics.median(own[1:]) for own in times]


def folder_bytes(folder: Path) -> int:
    """The size of all files in and below a folder."""
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
