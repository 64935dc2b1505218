"""How Numba turns a kernel into machine code: once, and with its own copy of all that it calls.

Left alone, Numba optimises and assembles a function again inside each of its callers, and the body
of a `prange` loop four times over. That is up to half of a first run's wait.

This is the one file that uses Numba's private names. `runtime.py` does without it if need be.
"""

from collections.abc import Callable
from typing import Any

from llvmlite.binding import Linkage, parse_assembly
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# In the names of the libraries that Numba makes for a `prange` loop. Were it to rename them,
# compiling would only be slower.
_OF_A_PRANGE = "gufunc"
_RELIED_ON = [
    (JITCodeLibrary, "_optimize_final_module"),
    (JITCodeLibrary, "_finalize_final_module"),
    (JITCodeLibrary, "enable_object_caching"),
    (Compiler, "compile_extra"),
]


def options() -> tuple[dict[str, Any], dict[str, Any]]:
    """For `njit`: of whole kernels, and of inner ones. Raises AttributeError if a name is gone."""
    for owner, name in _RELIED_ON:
        getattr(owner, name)
    whole = {"pipeline_class": _WholeCompiler, "no_cfunc_wrapper": True}
    return whole, whole | {"pipeline_class": _PartCompiler}


class _Whole(JITCodeLibrary):
    """Machine code that calls only its own copies of other kernels.

    Optimising a copy may reorder its sums. Numba binds all the copies to whichever was loaded
    first, which depends on what its cache held. So a first run would differ in its last digits.
    A private copy has no symbol, to which other code could be bound.
    """

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            shared = function.linkage in (Linkage.linkonce_odr, Linkage.weak_odr)
            # Numba prunes reference counts by their functions' names, which must stay.
            if shared and not function.name.startswith("NRT_"):
                function.linkage = Linkage.private
        super()._optimize_final_module()


class _Part(JITCodeLibrary):
    """Code that runs only as a copy inside a `_Whole`, which optimises and assembles it."""

    _final_module: Any

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        code = self._final_module
        # Numba writes the address of each function's environment to one of these.
        variables = [each for each in code.global_variables if each.linkage == Linkage.common]
        self._final_module = parse_assembly("\n".join(map(str, variables)))
        super()._finalize_final_module()
        self._variables, self._final_module = self._final_module, code


class _WholeCompiler(Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        codegen = self.state.targetctx.codegen()
        self.state.library = _Whole(codegen, function.__qualname__)
        self.state.library.enable_object_caching()
        usual = codegen.create_library

        def create_library(name: str) -> JITCodeLibrary:
            return _Part(codegen, name) if _OF_A_PRANGE in name.lower() else usual(name)

        codegen.create_library = create_library  # Numba compiles on one thread at a time
        try:
            return super().compile_extra(function)
        finally:
            codegen.create_library = usual


class _PartCompiler(Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _Part(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)
