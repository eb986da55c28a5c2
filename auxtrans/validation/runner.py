"""The one runner of many fits, through joblib: on local processes, or on a Dask cluster."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import Any, TypeVar

from ..errors import OptionError
from ..runtime import progress_bar, resolve_jobs

T = TypeVar("T")
R = TypeVar("R")


def run_tasks(
    function: Callable[[T], R],
    tasks: Sequence[T],
    n_jobs: int | None,
    client: Any,
    progress: bool | None,
    label: str,
) -> Iterator[R]:
    """Yield each task's result as it finishes. Each fit must use one thread."""
    import joblib  # slow to import, and a single fit does not need it

    with ExitStack() as stack:
        jobs = resolve_jobs(n_jobs)
        if client is not None:
            if not hasattr(client, "scheduler_info"):
                raise OptionError(
                    f"client must be a dask.distributed.Client; got {type(client).__name__}."
                )
            stack.enter_context(joblib.parallel_config(backend="dask", client=client))
        # All of a cluster, whether it was passed or set with joblib.parallel_config.
        parallel = joblib.Parallel(-1 if n_jobs is None else jobs, return_as="generator_unordered")
        bar = stack.enter_context(progress_bar(progress, label, total=len(tasks)))
        for result in parallel(joblib.delayed(function)(task) for task in tasks):
            yield result
            bar.update()
