"""Running independent tasks: on this machine's threads, or on a dask cluster.

A task reads and writes files itself and returns a few checksums, so no pixel passes through a
scheduler. Threads suffice here, since BLAS, Blosc and the hashes release the interpreter's lock;
they also end with their process, however it is stopped.
"""

import functools
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from queue import SimpleQueue
from typing import Any, TypeVar

from mscc_data.runtime.cores import core_count
from mscc_data.runtime.errors import MsccError
from mscc_data.runtime.extras import install_advice
from mscc_data.runtime.progress import progress

Task = TypeVar("Task")
Result = TypeVar("Result")
_Work = Callable[[Any], Any]

_TASKS_AT_A_CLUSTER = 4096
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

        threads = ThreadPoolExecutor(count := workers or core_count())
        try:
            with threadpool_limits(1):
                yield _Threads(threads, count)
        finally:
            threads.shutdown(cancel_futures=True)
    else:
        with _connect(scheduler) as client:
            yield _Cluster(client)


class _Threads(Pool):
    def __init__(self, threads: ThreadPoolExecutor, count: int) -> None:
        self._threads, self._count = threads, count

    def _run(self, work: _Work, tasks: Sequence[Any], done: Callable[[Any, Any], None]) -> None:
        waiting, ended = iter(tasks), SimpleQueue[Future[Any]]()
        submitted: dict[Future[Any], Any] = {}

        def submit(count: int) -> None:
            for task in itertools.islice(waiting, count):
                submitted[future := self._threads.submit(work, task)] = task
                future.add_done_callback(ended.put)

        try:
            submit(self._count)
            while submitted:
                future = ended.get()
                done(submitted.pop(future), future.result())
                submit(1)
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
            submit(_TASKS_AT_A_CLUSTER)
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
        advice = install_advice("distributed")
        raise MsccError(f"--scheduler needs dask.distributed. {advice}") from error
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
