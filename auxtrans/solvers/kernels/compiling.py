"""How the kernels are compiled and cached."""

from __future__ import annotations

import functools
import hashlib
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

from ...families import KERNEL_CONSTANTS
from ...runtime import ForkSafeLock, paused_collection

F = TypeVar("F", bound=Callable[..., Any])

#: The span of numba's versions whose private names have been tried. Any other gets the public
#: options alone, which compile and run more slowly.
OLDEST_TESTED = (0, 62)
NEWEST_TESTED = (0, 68)
_VERSION = tuple(map(int, re.findall(r"\d+", numba.__version__)[:2]))
_TUNED = OLDEST_TESTED <= _VERSION <= NEWEST_TESTED and not numba.config.DISABLE_JIT
# Sums may be reordered, which SIMD needs, but infinity keeps its meaning.
_PUBLIC = {"fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy"}

if _TUNED:
    from .numba_internals import HELPER_OPTIONS, KERNEL_OPTIONS, load_from_cache, never_inline
else:
    HELPER_OPTIONS = KERNEL_OPTIONS = {}
    never_inline = register_jitable(lambda: None)

#: For passing to a helper. A plain 0 has a type of its own, and would compile the helper twice.
ZERO: Any = np.int64(0)


def helper(function: F) -> F:
    """Compile a function that only kernels call."""
    return numba.njit(**_PUBLIC, **HELPER_OPTIONS)(function)


def optional(function: F) -> F:
    """Compile a helper whose argument may be None. What it tests to be otherwise is then left out.

    So a fit compiles the steps of a baseline only if its family has one.
    """
    options = {name: value for name, value in HELPER_OPTIONS.items() if name != "no_rewrites"}
    return numba.njit(**_PUBLIC, **options)(function)


def inlined(function: F) -> F:
    """Compile a step inside its one caller, so that it is not optimised twice.

    Choosing this or ``helper`` changes the time to compile, and may reorder a sum.
    """
    return numba.njit(inline="always", **_PUBLIC)(function)


class _Announcer(event.Listener):
    """Says why the first call is slow. A load from the cache raises no event."""

    said = False

    def on_start(self, _: event.Event) -> None:
        if not self.said:
            self.said = True
            print("auxtrans: compiling the solver; this happens once.", file=sys.stderr, flush=True)

    def on_end(self, _: event.Event) -> None:
        pass


@functools.cache
def _fingerprint() -> str:
    """Hash all that the kernels are made from. numba alone would look at a kernel's own file."""
    sources = (file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py")))
    constants = repr((_TUNED, KERNEL_CONSTANTS)).encode()
    return hashlib.sha256(b"".join(sources) + constants).hexdigest()[:12]


def _load_or_compile(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    jit = functools.partial(numba.njit, nogil=True, **_PUBLIC, **KERNEL_OPTIONS)
    signature = tuple(map(numba.typeof, arguments))
    function.__qualname__ = f"{function.__name__}_{_fingerprint()}"  # names the cache's files
    for damaged in (False, True):
        compiled = None
        try:
            compiled = jit(cache=True)(function)
            if damaged:
                compiled.recompile()  # empties the cache's index
            if not (_TUNED and load_from_cache(compiled, signature)):
                compiled.compile(signature)
            return compiled
        except Exception:  # a cache can fail in any way, and none of them need stop a fit
            if compiled is not None and compiled.signatures:  # it only could not be written
                return compiled
    compiled = jit()(function)
    compiled.compile(signature)
    return compiled


_first_call = ForkSafeLock()


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile an entry point that runs without the GIL and is cached on disk."""
    if numba.config.DISABLE_JIT:
        return np.errstate(all="ignore")(function)
    ready: dict[bool, Any] = {}  # by whether the last argument, which may be optional, is left out

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        form = not arguments or arguments[-1] is None
        if form not in ready:
            announcing = event.install_listener("numba:compile", _Announcer())
            with _first_call, announcing, paused_collection():
                if form not in ready:  # another thread may have held the lock
                    ready[form] = _load_or_compile(function, arguments)
        return ready[form](*arguments)

    return call
