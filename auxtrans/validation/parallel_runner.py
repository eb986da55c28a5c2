"""The one runner of many fits: on local processes or on a Dask cluster."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from ..errors import OptionError, check_flag, warn_of_unused
from ..runtime import progress_bar, resolve_jobs, resolve_seed
from . import forking

T = TypeVar("T")
R = TypeVar("R")


def check_runner(n_jobs: int | None, progress: bool | None) -> None:
    """Check a runner's arguments, whether or not it will have anything to run."""
    resolve_jobs(n_jobs)
    if progress is not None:
        check_flag("progress", progress)


def check_idle_runner(
    random_state: Any, n_jobs: int | None, client: Any, progress: bool | None
) -> None:
    """Check a runner's arguments where nothing is refitted, and name those that ask for more."""
    resolve_seed(random_state)
    check_runner(n_jobs, progress)
    given = {
        "random_state": random_state,
        "n_jobs": None if n_jobs == 1 else n_jobs,
        "client": client,
        "progress": progress or None,
    }
    warn_of_unused(given, "nothing is refitted on new data")


def _on_processes(
    function: Callable[[T], R], tasks: Sequence[T], n_jobs: int | None
) -> Iterator[R]:
    import joblib  # slow to import

    processes = min(resolve_jobs(n_jobs), len(tasks))
    backend, _ = joblib.parallel.get_active_backend()
    is_usual_backend = type(backend) is joblib.parallel.LokyBackend and not backend.nesting_level
    if processes > 1 and is_usual_backend and forking.is_safe():
        return forking.run(function, tasks, processes)
    # -1 also means all of a cluster that was set with joblib.parallel_config.
    jobs = -1 if n_jobs is None else resolve_jobs(n_jobs)
    parallel = joblib.Parallel(jobs, return_as="generator_unordered")
    return parallel(joblib.delayed(function)(task) for task in tasks)


def _on_cluster(
    function: Callable[[T], R], tasks: Sequence[T], n_jobs: int | None, client: Any
) -> Iterator[R]:
    """Submit the tasks ourselves, since joblib keeps them at home if a cluster has one thread."""
    if not hasattr(client, "scheduler_info"):
        raise OptionError(f"client must be a dask.distributed.Client; got {type(client).__name__}.")
    from distributed import as_completed

    def submit(task: T) -> Any:
        # Dask would look inside a task that came as an argument, and run what it found there.
        return client.submit(functools.partial(function, task), pure=False)

    resolve_jobs(n_jobs)
    at_once = n_jobs if n_jobs is not None and n_jobs > 1 else len(tasks)
    waiting = iter(tasks)

    def submit_next(count: int) -> list[Any]:
        return [submit(task) for task in itertools.islice(waiting, count)]

    running = as_completed(submit_next(at_once), loop=client.loop)
    for future in running:
        running.update(submit_next(1))
        yield future.result()


def run_tasks(
    function: Callable[[T], R],
    tasks: Sequence[T],
    n_jobs: int | None,
    client: Any,
    progress: bool | None,
    label: str,
) -> Iterator[R]:
    """Yield each task's result as it finishes. Each fit must use one thread."""
    with progress_bar(progress, label, total=len(tasks)) as bar:
        if client is None:
            results = _on_processes(function, tasks, n_jobs)
        else:
            results = _on_cluster(function, tasks, n_jobs, client)
        for result in results:
            yield result
            if bar is not None:
                bar.update()
