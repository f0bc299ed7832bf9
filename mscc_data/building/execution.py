"""Running independent tasks with dask: on this machine's threads, or on a cluster.

A task reads and writes files itself and returns a few checksums, so no pixel passes through a
scheduler. Threads suffice here, since BLAS, Blosc and the hashes release the interpreter's lock;
they also end with their process, however it is stopped.
"""

import functools
import itertools
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.progress import progress

Task = TypeVar("Task")
Result = TypeVar("Result")
_Work = Callable[[Any], Any]

_TASKS_IN_A_GRAPH = 4096
_CONNECT_SECONDS = 10
_WORKER_SECONDS = 600


class Pool(ABC):
    """Workers that take tasks."""

    def run(
        self,
        work: Callable[[Task], Result],
        tasks: Sequence[Task],
        shown_as: tuple[str, str],
        done: Callable[[Task, Result], None] = lambda task, result: None,
        size: Callable[[Task], int] = lambda task: 1,
    ) -> None:
        """Call `work` on every task, and `done` here as each one ends.

        `shown_as` is the progress's label, and the unit of a task's `size`.
        """
        with progress(shown_as[0], sum(map(size, tasks)), shown_as[1]) as advance:

            def ended(task: Task, result: Result) -> None:
                done(task, result)
                advance(size(task))

            self._run(work, tasks, ended)

    @abstractmethod
    def _run(self, work: _Work, tasks: Sequence[Any], done: Callable[[Any, Any], None]) -> None:
        """As `run`, without the progress."""


@contextmanager
def open_pool(workers: int | None = None, scheduler: str | None = None) -> Iterator[Pool]:
    """The cluster at `scheduler`, or else `workers` threads: by default, one a core."""
    if scheduler is None:
        from threadpoolctl import threadpool_limits

        threads = ThreadPoolExecutor(workers or core_count())
        try:
            with threadpool_limits(1):
                yield _Threads(threads)
        finally:
            threads.shutdown(cancel_futures=True)
    else:
        with _connect(scheduler) as client:
            yield _Cluster(client)


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Threads(Pool):
    def __init__(self, threads: ThreadPoolExecutor) -> None:
        self._threads = threads

    def _run(self, work: _Work, tasks: Sequence[Any], done: Callable[[Any, Any], None]) -> None:
        from dask.threaded import get

        def ended(key: tuple[str, int], result: object, *_: object) -> None:
            done(tasks[key[1]], result)

        for start in range(0, len(tasks), _TASKS_IN_A_GRAPH):
            # dask takes unrelated tasks by their names, last first.
            graph = {
                (f"{len(tasks) - index:012d}", index): (functools.partial(work, task),)
                for index, task in enumerate(tasks[start : start + _TASKS_IN_A_GRAPH], start)
            }
            try:
                get(graph, list(graph), pool=self._threads, callbacks=[(None,) * 3 + (ended, None)])
            except BaseException:
                # Tasks under way must not write once the caller has let go of the store.
                self._threads.shutdown(cancel_futures=True)
                raise


class _Cluster(Pool):
    def __init__(self, client: Any) -> None:
        self._client = client

    def _run(self, work: _Work, tasks: Sequence[Any], done: Callable[[Any, Any], None]) -> None:
        from distributed import KilledWorker, as_completed

        client, waiting = self._client, iter(tasks)
        running = as_completed(loop=client.loop)
        # A task, not scattered data, so that it outlives the worker that holds it.
        shared = client.submit(functools.partial(_arrive, work), pure=False)
        submitted: dict[Any, Any] = {}

        def submit(count: int) -> None:
            for task in itertools.islice(waiting, count):
                future = client.submit(functools.partial(_call, task), shared, pure=False)
                submitted[future] = task
                running.add(future)

        try:
            submit(_TASKS_IN_A_GRAPH)
            for future in running:
                done(submitted[future], future.result())
                del submitted[future]
                submit(1)
        except KilledWorker as error:
            raise MsccError(
                "one task has killed several workers, most likely by taking all their memory. "
                "Start them with more memory or fewer threads, and run the command again."
            ) from error
        except Exception as error:
            if client.status == "running" and not any(f.cancelled() for f in submitted):
                raise
            raise MsccError(
                "the scheduler was lost. Start it, and run the command again."
            ) from error
        finally:
            if client.status == "running":
                client.cancel(list(submitted))


def _arrive(work: _Work) -> _Work:
    return work


def _call(task: object, work: _Work) -> object:
    _use_one_blas_thread()
    return work(task)


@functools.cache
def _use_one_blas_thread() -> None:
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise MsccError(
            '--scheduler needs dask.distributed: pip install "mscc[cluster]".'
        ) from error
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise MsccError(
            f"no dask scheduler answers at {address}. Start one with `dask scheduler`, and give "
            "the address that it prints."
        ) from error
    try:
        client.wait_for_workers(1, timeout=_WORKER_SECONDS)
    except TimeoutError as error:
        client.close()
        raise MsccError(f"the scheduler has no worker. Run `dask worker {address}`.") from error
    return client
