"""How the kernels are compiled and cached."""

from __future__ import annotations

import functools
import gc
import sys
import threading
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.extending import intrinsic

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, which SIMD needs, but infinity keeps its meaning.
# Kernels allocate nothing, so reference counting is off.
_OPTIONS = {
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
    "_nrt": False,
    "no_rewrites": True,
}


def helper(function: F) -> F:
    """Compile a function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


@intrinsic
def never_inline(_: Any) -> tuple[Any, Callable[..., Any]]:
    """Keep the calling helper out of line, since each inlined loop is optimised all over again."""

    def mark(context: Any, builder: Any, *_: Any) -> Any:
        builder.function.attributes.add("noinline")
        return context.get_dummy_value()

    return numba.void(), mark


@intrinsic
def own_helpers(_: Any) -> tuple[Any, Callable[..., Any]]:
    """Make the calling kernel use its own copies of the helpers.

    Otherwise it binds to whichever copies the process met first. Those order their sums
    differently, so the process that compiled would round unlike those that read the cache.
    """

    def mark(context: Any, *_: Any) -> Any:
        library = context.active_code_library
        optimise = getattr(library, "_optimize_final_module", None)

        def optimise_and_hide() -> None:
            optimise()  # type: ignore[misc]
            for function in library._final_module.functions:
                if function.linkage.name == "linkonce_odr":
                    function.linkage = "internal"

        if optimise is not None:  # numba's private name; without it only the last bit is at stake
            library._optimize_final_module = optimise_and_hide
        return context.get_dummy_value()

    return numba.void(), mark


class _Announcer(event.Listener):
    """Says why the first call is slow. A load from the cache raises no event."""

    said = False

    def on_start(self, _: event.Event) -> None:
        if not self.said:
            self.said = True
            print("auxtrans: compiling the solver; this happens once.", file=sys.stderr, flush=True)

    def on_end(self, _: event.Event) -> None:
        pass


_first_call = threading.Lock()


def _load_or_compile(compiled: Any, arguments: tuple[Any, ...]) -> None:
    with _first_call, event.install_listener("numba:compile", _Announcer()):
        collecting = gc.isenabled()
        gc.disable()  # numba makes millions of objects, and sweeping them is slow
        try:
            compiled.compile(tuple(numba.typeof(argument) for argument in arguments))
        finally:
            if collecting:
                gc.enable()


def kernel(function: Callable[..., None]) -> Callable[..., None]:
    """Compile an entry point that runs without the GIL and is cached on disk."""
    jit = functools.partial(numba.njit, nogil=True, no_cfunc_wrapper=True, **_OPTIONS)
    try:
        compiled = jit(cache=True)(function)
    except RuntimeError:  # no writable cache folder: compile in each process
        compiled = jit()(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> None:
        if not compiled.overloads:
            _load_or_compile(compiled, arguments)
        compiled(*arguments)

    return call
