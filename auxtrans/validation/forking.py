"""Running tasks on copies of this process, which start at once.

A new process takes longer to import the package than a small study takes to validate.
"""

from __future__ import annotations

import gc
import multiprocessing
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from typing import Any, TypeVar

T = TypeVar("T")
R = TypeVar("R")

#: In a worker, the function and the tasks. It inherits them, so they are never pickled.
_inherited: dict[str, Any] = {}


def is_safe() -> bool:
    """Tell whether to fork. A copy could wait for ever on a lock that another thread held."""
    is_only_thread = len(sys._current_frames()) == 1
    is_worker = multiprocessing.parent_process() is not None
    return sys.platform == "linux" and is_only_thread and not is_worker


def _inherit(function: Callable[[T], R], tasks: Sequence[T]) -> None:
    gc.freeze()  # a collection would touch every inherited object, and so copy all the memory
    _inherited.update(function=function, tasks=tasks)


def _run_task(position: int) -> Any:
    return _inherited["function"](_inherited["tasks"][position])


def run(function: Callable[[T], R], tasks: Sequence[T], processes: int) -> Iterator[R]:
    """Yield each task's result as it finishes. No process outlives the call."""
    others = set(multiprocessing.active_children())
    context = multiprocessing.get_context("fork")
    with ProcessPoolExecutor(processes, context, _inherit, (function, tasks)) as pool:
        try:
            # A finished task's result is let go once it has been yielded.
            for future in as_completed(pool.submit(_run_task, k) for k in range(len(tasks))):
                yield future.result()
        except BaseException:  # such as Ctrl-C, which should not wait for the running fits
            for process in set(multiprocessing.active_children()) - others:
                process.kill()
            raise
