"""The decorator for compiled kernels, and their cache.

Numba's cache lives beside the source, which may be read-only. It freezes the constants that a kernel reads, and does
not notice a change in one, or in a kernel, that comes from another file. So each module gets a folder in the user's
cache, named by a digest of its own source, of the values that it imports, and of every kernel that it imports.
"""

import atexit
import contextlib
import functools
import gc
import hashlib
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from enum import EnumType
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import overload_method, register_jitable

from continuation.budget import pause
from continuation.compiled.linking import LINKED_ONLY, NOT_INLINED, guard_cache

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_digests: dict[str, str] = {}
_methods: dict[str, dict[type, Callable[..., Any]]] = {}
# Their constants, such as pi, do not change.
_LIBRARIES = {*sys.stdlib_module_names, "numpy", "scipy", "numba", "llvmlite", "symengine"}


def kernel(function: F) -> F:
    """Compile `function` on first use and keep the result on disk. Division by zero gives inf, as in NumPy."""
    with _setting("CACHE_DIR", str(folder := cache_root() / _digest(function))):
        dispatcher: Any = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    guard_cache(dispatcher)
    load_or_compile = dispatcher.compile

    def compile_in_turn(signature: Any) -> Any:
        with _turn(folder / f"{function.__name__}.lock"):
            return load_or_compile(signature)

    dispatcher.compile = compile_in_turn
    return cast(F, dispatcher)


@contextlib.contextmanager
def _turn(lock: Path) -> Iterator[None]:
    """Wait while another process compiles the same kernel, since it can then be loaded from the cache."""
    with contextlib.ExitStack() as stack:
        # Numba's own lock comes first, as it does for the kernels that this one calls.
        stack.enter_context(global_compiler_lock)
        with contextlib.suppress(ImportError, OSError):
            import fcntl

            began = time.monotonic()
            fcntl.flock(stack.enter_context(lock.open("a")), fcntl.LOCK_EX)
            pause((time.monotonic() - began) * (not NOTICE.depth))
        yield


def short_loops(function: F) -> F:
    """Like `kernel`, for loops over a few states. To set up vector instructions takes longer than they do."""
    dispatcher: Any = kernel(function)
    compile_as_usual = dispatcher.compile

    def compile_plainly(signature: Any) -> Any:
        with _setting("LOOP_VECTORIZE", False):
            return compile_as_usual(signature)

    dispatcher.compile = compile_plainly
    return cast(F, dispatcher)


def helper(function: F) -> F:
    """Like `kernel`, for a function that only other kernels call and that makes no arrays.

    It gets neither a Python entry nor reference counts, so it compiles and runs faster.
    """
    return _inner(function, counted=False)


def inlined(function: F) -> F:
    """Like `helper`, for a function that is called at every step with large tuples, which a call would copy."""
    return _inner(function, counted=False, forceinline=True)


def apart(function: F) -> F:
    """Like `helper`, for a long or a rare part of a hot loop, which would crowd the rest out of the registers."""
    return _inner(function, counted=False, **NOT_INLINED)


def allocating(function: F) -> F:
    """Like `helper`, for a function that makes arrays."""
    return _inner(function, counted=True)


def callable_from_python(function: F) -> F:
    """Return a kernel with the source of a `helper`. It is compiled only if Python does call it."""
    return cast(F, kernel(cast(Any, function).py_func))


def portable(function: F) -> F:
    """Leave `function` as it is for Python, and let kernels call it too."""
    _digest(function)
    return cast(F, register_jitable(**LINKED_ONLY, **_OPTIONS)(function))


def method(owner: type, name: str) -> Callable[[F], F]:
    """Make a function the method `name` of a named tuple, in compiled code."""

    def register(body: F) -> F:
        @functools.wraps(body)
        def select(self: Any, *_: Any) -> Any:
            return _methods[name].get(self.instance_class)

        # Numba asks only the first overload of a name, so that one serves every class.
        if name not in _methods:
            cast(Any, overload_method)(numba.types.BaseNamedTuple, name, jit_options=LINKED_ONLY | _OPTIONS)(select)
        _methods.setdefault(name, {})[owner] = body
        _digest(body)
        return body

    return register


def _inner(function: F, *, counted: bool, **more: Any) -> F:
    _digest(function)
    # Unless it is told otherwise, Numba would force inline all that an inlined function calls.
    options: dict[str, Any] = {"_nrt": counted, "forceinline": False, **LINKED_ONLY, **_OPTIONS, **more}
    dispatcher: Any = numba.njit(**options)(function)
    # Numba would compile it again for each constant that it is called with.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda types, named: template(tuple(map(numba.types.unliteral, types)), named)
    return cast(F, dispatcher)


@contextlib.contextmanager
def _setting(name: str, value: object) -> Iterator[None]:
    """Change one of Numba's global settings for a while."""
    settings = vars(numba.config)
    previous, settings[name] = settings[name], value
    try:
        yield
    finally:
        settings[name] = previous


def _digest(function: Callable[..., Any]) -> str:
    module = function.__module__
    if module not in _digests:
        source = Path(function.__code__.co_filename).read_bytes() + Path(__file__).read_bytes()
        imported = b"".join(_frozen(function.__globals__, follow=True))
        _digests[module] = hashlib.sha256(source + imported + numba.__version__.encode()).hexdigest()[:16]
    return _digests[module]


def _frozen(names: Mapping[str, Any], *, follow: bool) -> Iterator[bytes]:
    """Yield all that a kernel could take from `names` into its machine code; with `follow`, through modules too."""
    for name, value in names.items():
        if name.startswith("__"):
            continue
        if isinstance(value, ModuleType):
            if follow and value.__name__.partition(".")[0] not in _LIBRARIES:
                yield from _frozen(vars(value), follow=False)
        elif _is_data(value):
            yield name.encode() + _bytes_of(value)
        elif isinstance(value, EnumType):
            yield repr([(member.name, member.value) for member in cast(Any, value)]).encode()
        elif callable(value):
            # The fields of a named tuple are read by position.
            yield f"{_digests.get(getattr(value, '__module__', ''), '')}{getattr(value, '_fields', '')}".encode()


def _is_data(value: object) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_data, value))
    return isinstance(value, int | float | complex | str | np.generic | np.ndarray)


def _bytes_of(value: Any) -> bytes:
    if isinstance(value, tuple):
        return b"(" + b",".join(map(_bytes_of, value)) + b")"
    return (
        f"{value.dtype}{value.shape}".encode() + value.tobytes()
        if isinstance(value, np.ndarray)
        else repr(value).encode()
    )


@functools.cache
def cache_root() -> Path:
    """Return the folder of the kernels."""
    chosen = os.environ.get("FOLDLINE_CACHE_DIR")
    folder = Path(chosen) if chosen else platformdirs.user_cache_path("foldline")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        print(f"foldline: cannot write to {folder}; set FOLDLINE_CACHE_DIR to keep compiled code", file=sys.stderr)
        folder = Path(tempfile.mkdtemp(prefix="foldline-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


class _Notice(event.Listener):
    """Tells the user, once, why a first run is slow, and `then` does whatever else was asked for."""

    told = False
    then: Callable[[], None] | None = None

    collecting, depth, began = False, 0, 0.0

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__module__ not in _digests:
            return
        if not self.told:
            self.told = True
            print("foldline: compiling numerical kernels; later runs reuse them", file=sys.stderr, flush=True)
            if self.then is not None:
                self.then()
        # The compiler makes millions of objects, and searching them for garbage would take much of its time.
        self.collecting, self.depth = gc.isenabled() if self.depth == 0 else self.collecting, self.depth + 1
        self.began = time.monotonic() if self.depth == 1 else self.began
        gc.disable()

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"].py_func.__module__ in _digests:
            self.depth -= 1
            if self.depth == 0:
                pause(time.monotonic() - self.began)
            if self.depth == 0 and self.collecting:
                gc.enable()


NOTICE = _Notice()
event.register("numba:compile", NOTICE)
