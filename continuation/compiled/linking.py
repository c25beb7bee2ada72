"""Two short cuts through Numba: in compiling the functions that only kernels call, and in loading kernels.

Numba optimises and assembles every function together with all that it calls, and then again within each caller. For
functions several levels deep, that is most of the first run's wait. Here they stay unoptimised LLVM modules until the
kernel that Python calls links them in. This leans on Numba's internals, so it is used only with releases that were
tested.
"""

import contextlib
import functools
import pickle
import sys
from types import SimpleNamespace
from typing import Any

import numba
from numba.core import codegen, compiler
from numba.core.runtime import rtsys

_Library: Any = codegen.JITCodeLibrary
# The releases of Numba with which the tests have passed.
_TESTED = ((0, 68),)


class _ModuleOnly(_Library):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        # Once it is finished, Numba would write the function's environment into the machine code.
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen


class _Apart(_ModuleOnly):
    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        super().add_ir_module(module)


class _Linked(compiler.Compiler):
    library = _ModuleOnly

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _Called(_Linked):
    library = _Apart


#: Options for `numba.njit`; and further ones, for a function that is never copied into its callers.
LINKED_ONLY: dict[str, Any] = {"no_cpython_wrapper": True}
NOT_INLINED: dict[str, Any] = {}
if numba.version_info.short in _TESTED:
    LINKED_ONLY["pipeline_class"], NOT_INLINED["pipeline_class"] = _Linked, _Called


def guard_cache(dispatcher: Any) -> None:
    """Let a kernel be compiled anew if its cache is damaged, and run on if that cannot be written.

    It also loads without first importing all of the compiler, which takes a seventh of a second.
    """
    cache = dispatcher._cache  # noqa: SLF001
    load_as_usual, save_as_usual = cache.load_overload, cache.save_overload

    def load(signature: Any, context: Any) -> Any:
        try:
            if numba.version_info.short not in _TESTED:
                return load_as_usual(signature, context)
            rtsys.initialize(context)
            return cache._load_overload(signature, context)  # noqa: SLF001
        except Exception:  # Unpickling damaged bytes can raise anything.
            with contextlib.suppress(OSError):
                cache.flush()
            return None

    def save(signature: Any, compiled: Any) -> None:
        try:
            save_as_usual(signature, compiled)
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            _tell_unsaved(getattr(error, "strerror", None) or "it is damaged")

    cache.load_overload, cache.save_overload = load, save


@functools.cache
def _tell_unsaved(cause: str) -> None:
    print(
        f"foldline: compiled code cannot be kept ({cause}); free some space, or set FOLDLINE_CACHE_DIR", file=sys.stderr
    )
