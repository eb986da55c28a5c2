"""Threads, seeds, progress and interruption."""

from __future__ import annotations

import functools
import gc
import numbers
import os
import secrets
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from .errors import OptionError, check_count, check_flag

T = TypeVar("T")
R = TypeVar("R")

#: Waiting in spells of this many seconds lets Ctrl-C in on every platform.
_WAIT_SECONDS = 0.2
#: A bar that was not asked for shows only on work that takes more seconds than this.
_BAR_DELAY_SECONDS = 2


def resolve_seed(random_state: Any) -> int:
    """Turn a ``random_state`` into a whole number that reproduces the work."""
    if random_state is None:
        return secrets.randbelow(2**31)
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31 - 1))
    check_count("random_state", random_state, 0)
    return int(random_state)


def resolve_jobs(n_jobs: Any) -> int:
    """Count workers: None and -1 mean every core that may be used, -2 all but one."""
    if n_jobs is None:
        n_jobs = -1
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, numbers.Integral) or n_jobs == 0:
        raise OptionError(f"n_jobs must be None or a whole number other than 0; got {n_jobs!r}.")
    if int(n_jobs) > 0:
        return int(n_jobs)
    import joblib  # slow to import; unlike os, it knows a container's CPU quota

    return max(1, joblib.cpu_count() + 1 + int(n_jobs))


def _is_watched() -> bool:
    """Tell whether this is a notebook or a terminal."""
    if "ipykernel" in sys.modules:
        return True
    return hasattr(sys.stderr, "isatty") and sys.stderr.isatty()


@contextmanager
def progress_bar(progress: bool | None, label: str, **options: Any) -> Iterator[Any]:
    """Open a bar, or give None. By default it shows only on long work that someone is watching."""
    if progress is None:
        progress = _is_watched()
        options |= {"delay": _BAR_DELAY_SECONDS, "leave": False}
    check_flag("progress", progress)
    if not progress:
        yield None
        return
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # its monitor is a thread that never ends, and would rule out a fork

    with Bar(desc=label, **options) as bar:
        yield bar


@contextmanager
def paused_collection() -> Iterator[None]:
    """Pause the garbage collector, while an import or numba makes many objects that will stay."""
    if not gc.isenabled():  # whoever paused it, perhaps another thread, will resume it
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


class ForkSafeLock:
    """A lock that a forked child finds open, since the thread that held it is not there."""

    def __init__(self) -> None:
        self._reset()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._reset)

    def _reset(self) -> None:
        self._lock = threading.Lock()

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        if self._lock.locked():
            self._lock.release()


@functools.cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own, which must be found too)

    return ThreadpoolController()


def _one_blas_thread() -> Any:
    return _thread_pools().limit(limits=1, user_api="blas")


class _BlasKeeper:
    """Holds a process-wide BLAS to one thread from the first fit's start to the last one's end.

    Only the thread that set that limit may lift it, and overlapping fits end in any order. So a
    thread of its own does both.
    """

    def __init__(self) -> None:
        self._lock = ForkSafeLock()
        self._users: list[int] = []  #: the thread of each fit that is running
        self._limit: Any = None
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._forget_other_threads)

    def _forget_other_threads(self) -> None:
        self._users = [user for user in self._users if user == threading.get_ident()]
        if self._limit is not None:
            with self._limit:  # leaving it restores the threads
                self._limit = None

    def _hold(self, started: threading.Event) -> None:
        try:
            with _one_blas_thread() as self._limit:
                started.set()
                self._finished.wait()
        finally:
            self._limit = None
            started.set()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                started = threading.Event()
                self._finished = threading.Event()
                self._thread = threading.Thread(target=self._hold, args=[started], daemon=True)
                self._thread.start()
                started.wait()
            self._users.append(threading.get_ident())

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users.remove(threading.get_ident())
            if not self._users:
                self._finished.set()
                self._thread.join()


_keeper = _BlasKeeper()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Run BLAS on one thread, so that sums come out the same every time."""
    with _keeper, _one_blas_thread():  # the second is for a BLAS whose limit is per thread
        yield


def _wait_for(futures: list[Future[R]]) -> None:
    """Wait until all are done, unless one fails while others are still running."""
    while True:
        done, running = wait(futures, _WAIT_SECONDS, FIRST_EXCEPTION)
        if not running:
            return
        for future in done:
            future.result()  # raises its error, if it had one


class Workers:
    """Runs independent pieces of one fit on threads, and lets Ctrl-C reach them."""

    def __init__(self, threads: int = 1, bar: Any = None) -> None:
        self._threads = threads
        self._bar = bar
        self._lock = threading.Lock()
        self._cancelled = False

    def __reduce__(self) -> tuple[Any, ...]:
        return Workers, (self._threads,)  # a lock and a bar belong to one process

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> list[R]:
        """Apply ``function`` to each item, keeping their order."""
        work = list(items)
        if min(self._threads, len(work)) <= 1:
            return [function(item) for item in work]
        with ThreadPoolExecutor(self._threads) as pool:
            try:
                futures = [pool.submit(function, item) for item in work]
                _wait_for(futures)
                return [future.result() for future in futures]
            except BaseException:
                self._cancelled = True
                pool.shutdown(cancel_futures=True)
                raise

    def check(self) -> None:
        """End this thread's work if the fit has been given up."""
        if self._cancelled:
            raise KeyboardInterrupt

    def advance(self, done: int = 0, planned: int = 0) -> None:
        """Add to the steps done and to those planned."""
        if self._bar is not None:
            with self._lock:
                self._bar.total = (self._bar.total or 0) + planned
                self._bar.update(done)


@contextmanager
def workers(n_jobs: int | None, progress: bool | None, label: str) -> Iterator[Workers]:
    """Set up threads and a progress bar for one piece of work."""
    threads = resolve_jobs(n_jobs)
    with serial_blas(), progress_bar(progress, label, unit="step") as bar:
        yield Workers(threads, bar)
