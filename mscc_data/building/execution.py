"""Run independent tasks in parallel, on this machine's threads or on a dask cluster.

A task reads and writes its own files and returns only a few checksums, so no pixel passes through
the scheduler. On one machine, threads are enough, because BLAS, Blosc and the hash functions
release Python's global interpreter lock. Unlike child processes, threads also end when the main
process is killed.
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
_ResultCallback = Callable[[Any, Any], None]

_MAX_TASKS_AT_SCHEDULER = 4096
_CONNECT_SECONDS = 10
_WAIT_FOR_WORKER_SECONDS = 600


class Pool(ABC):
    """A set of workers that run tasks. Use `open_pool` to get one."""

    def run(
        self,
        work: Callable[[Task], Result],
        tasks: Sequence[Task],
        label: str,
        unit: str,
        on_result: Callable[[Task, Result], None] = lambda task, result: None,
        size_of: Callable[[Task], int] = lambda task: 1,
    ) -> None:
        """Run a function on every task, show the progress, and return when all tasks have ended.

        The first exception from `work` or `on_result` cancels the other tasks, and is passed on.

        Parameters
        ----------
        work
            The function that a worker calls with each task. For a cluster, the function, the tasks
            and the results must be picklable.
        tasks
            The arguments for `work`.
        label
            The label of the progress bar, such as "Rendering".
        unit
            What the progress bar counts, such as "images".
        on_result
            Called with each task and its result, in the order in which the tasks end. It runs on
            the caller's thread, so it needs no lock.
        size_of
            Returns how many of the `unit` a task stands for.
        """
        total_size = sum(size_of(task) for task in tasks)
        with progress(label, total_size, unit) as advance:

            def handle_result(task: Task, result: Result) -> None:
                on_result(task, result)
                advance(size_of(task))

            self._run(work, tasks, handle_result)

    @abstractmethod
    def _run(self, work: _Work, tasks: Sequence[Any], on_result: _ResultCallback) -> None:
        """Run the tasks as `run` describes, without showing the progress."""


@contextmanager
def open_pool(workers: int | None = None, scheduler: str | None = None) -> Iterator[Pool]:
    """Start threads or connect to a dask cluster, for the duration of a `with` block.

    Parameters
    ----------
    workers
        The number of threads, or None for one thread for each core. A cluster ignores this number.
    scheduler
        The address of a dask scheduler, or None to use threads.

    Yields
    ------
    Pool
        The workers.

    Raises
    ------
    MsccError
        If a cluster is requested, but dask is not installed, the scheduler does not answer, or no
        worker joins the cluster within 10 minutes.
    """
    if scheduler is not None:
        with _connect(scheduler) as client:
            yield _ClusterPool(client)
        return

    from threadpoolctl import threadpool_limits

    thread_count = workers or core_count()
    executor = ThreadPoolExecutor(thread_count)
    try:
        # The tasks already use every core, so BLAS must not start further threads.
        with threadpool_limits(1):
            yield _ThreadPool(executor, thread_count)
    finally:
        executor.shutdown(cancel_futures=True)


class _ThreadPool(Pool):
    """Threads of this process. A task is submitted only when a thread is free."""

    def __init__(self, executor: ThreadPoolExecutor, thread_count: int) -> None:
        self._executor = executor
        self._thread_count = thread_count

    def _run(self, work: _Work, tasks: Sequence[Any], on_result: _ResultCallback) -> None:
        unsubmitted = iter(tasks)
        running_tasks: dict[Future[Any], Any] = {}
        finished = SimpleQueue[Future[Any]]()

        def submit(count: int) -> None:
            for task in itertools.islice(unsubmitted, count):
                future = self._executor.submit(work, task)
                running_tasks[future] = task
                future.add_done_callback(finished.put)

        try:
            submit(self._thread_count)
            while running_tasks:
                future = finished.get()
                task = running_tasks.pop(future)
                on_result(task, future.result())
                submit(1)
        except BaseException:
            # Wait for the running tasks: they must not write after the caller unlocks the store.
            self._executor.shutdown(cancel_futures=True)
            raise


class _ClusterPool(Pool):
    """The workers of a dask cluster, reached through a `distributed.Client`."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def _run(self, work: _Work, tasks: Sequence[Any], on_result: _ResultCallback) -> None:
        from distributed import KilledWorker, as_completed

        client = self._client
        unsubmitted = iter(tasks)
        running_tasks: dict[Any, Any] = {}
        finished = as_completed(loop=client.loop)
        # `work` may be large, so it is sent once, as the result of a task. Unlike scattered data,
        # such a result is computed again if the worker that holds it dies.
        shared_work = client.submit(functools.partial(_identity, work), pure=False)

        def submit(count: int) -> None:
            for task in itertools.islice(unsubmitted, count):
                run_task = functools.partial(_run_on_worker, task)
                future = client.submit(run_task, shared_work, pure=False)
                running_tasks[future] = task
                finished.add(future)

        try:
            submit(_MAX_TASKS_AT_SCHEDULER)
            for future in finished:
                on_result(running_tasks[future], future.result())
                del running_tasks[future]
                submit(1)
        except KilledWorker as error:
            raise MsccError(
                "one task has killed several workers, most likely by taking all their memory. "
                "Start the workers with more memory or fewer threads, and run the command again."
            ) from error
        except Exception as error:
            is_connected = client.status == "running"
            if is_connected and not any(future.cancelled() for future in running_tasks):
                raise  # The cluster works, so the error is a task's own.
            raise MsccError(
                "the connection to the dask scheduler was lost, or the scheduler cancelled a task. "
                "Check that the scheduler is running, and run the command again."
            ) from error
        finally:
            if client.status == "running":
                client.cancel(list(running_tasks))


def _identity(work: _Work) -> _Work:
    """Return the argument, so that it becomes a task's result on the cluster."""
    return work


def _run_on_worker(task: object, work: _Work) -> object:
    """Run one task in a dask worker's process."""
    _limit_blas_to_one_thread()
    return work(task)


@functools.cache
def _limit_blas_to_one_thread() -> None:
    """Keep BLAS from starting threads in this process. Only the first call does any work."""
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)


def _connect(address: str) -> Any:
    """Connect to a dask scheduler, wait until it has a worker, and return the client."""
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
        client.wait_for_workers(1, timeout=_WAIT_FOR_WORKER_SECONDS)
    except TimeoutError as error:
        client.close()
        raise MsccError(f"the scheduler has no worker. Run `dask worker {address}`.") from error
    return client
