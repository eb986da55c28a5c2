"""All that rests on numba's private names. It shortens the wait, and no result needs it.

numba optimises each helper and makes machine code of it, and then does both again inside the
kernel. Here a kernel is optimised once, with all its helpers. It then has its own copies of them,
so it rounds alike in the process that compiled it and in those that read the cache.
"""

from __future__ import annotations

from typing import Any

import numba
from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import intrinsic


class _Library(JITCodeLibrary):
    """Code whose functions are not optimised one by one."""

    _final_module: Any

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _HelperLibrary(_Library):
    """A helper's code, which is only ever linked into a kernel."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # keeps the whole code
        # numba stores a pointer in the helper's environment, so that variable alone is compiled.
        variables = map(str, self._final_module.global_variables)
        environments = [each for each in variables if each.startswith("@_ZN08NumbaEnv")]
        self._final_module = binding.parse_assembly("\n".join(environments))
        super()._finalize_final_module()


class _KernelLibrary(_Library):
    """A kernel's code, with its helpers."""

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr":  # or it would bind to another kernel's copy
                function.linkage = "internal"
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


def _compiler(library_class: type[_Library]) -> type[Compiler]:
    """Make a compiler that writes into this kind of library."""

    class WithLibrary(Compiler):
        def compile_extra(self, function: Any) -> Any:
            codegen = self.state.targetctx.codegen()
            self.state.library = library_class(codegen, function.__qualname__)
            self.state.library.enable_object_caching()
            return super().compile_extra(function)

    return WithLibrary


# Kernels allocate nothing, so reference counting is off.
_OPTIONS = {"_nrt": False, "no_rewrites": True, "no_cfunc_wrapper": True}
KERNEL_OPTIONS = {**_OPTIONS, "pipeline_class": _compiler(_KernelLibrary)}
HELPER_OPTIONS = {
    **_OPTIONS,
    "pipeline_class": _compiler(_HelperLibrary),
    "no_cpython_wrapper": True,
}


@intrinsic
def never_inline(_: Any) -> Any:
    """Keep the calling helper out of line, since each inlined loop is optimised all over again."""

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        builder.function.attributes.add("noinline")
        return context.get_dummy_value()

    return numba.void(), generate


def load_from_cache(dispatcher: Any, signature: tuple[Any, ...]) -> bool:
    """Give a kernel its cached code, if there is any.

    ``compile`` would first import all that numba can compile, which takes longer than the fit.
    """
    compiled = dispatcher._cache._load_overload(signature, dispatcher.targetctx)
    if compiled is not None:
        dispatcher.add_overload(compiled)
    return compiled is not None
