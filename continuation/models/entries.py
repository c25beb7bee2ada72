"""Checks on the entries of a model, whether they come from a file or from Python."""

import math
import numbers
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

from continuation.errors import InputError, shorten, suggestion
from continuation.models.expressions import constant
from continuation.models.from_sympy import is_sympy, sympy_text
from continuation.models.syntax import TYPOGRAPHY, canonical, is_name

T = TypeVar("T")
Interval = tuple[float, float]
MAX_STATES = 100_000


def number(value: object, place: str, *, infinite: bool = False) -> float:
    """Read a number, given as such or as a constant expression."""
    if is_sympy(value):
        value = str(float(value)) if str(value) in ("oo", "-oo") else sympy_text(value, place)  # type: ignore[arg-type]
    if isinstance(value, str):
        bare = value.translate(TYPOGRAPHY).strip().lower()
        if re.fullmatch(r"[-+]?(inf|infinity|∞)", bare):
            value = -math.inf if bare[0] == "-" else math.inf
        else:
            value = constant(value, place)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{place}: expected a number, not {shorten(value)}")
    try:
        result = float(value)
    except OverflowError:
        raise InputError(f"{place}: the number is too large") from None
    if math.isnan(result) or (math.isinf(result) and not infinite):
        raise InputError(f"{place}: expected a finite number, not {result}")
    return result


def count(value: object, place: str, most: int) -> int:
    """Read a whole number from 1 to `most`."""
    result = number(value, place)
    if not result.is_integer() or not 1 <= result <= most:
        raise InputError(f"{place}: expected a whole number from 1 to {most:,}, not {shorten(value)}")
    return int(result)


def interval(value: object, place: str, *, infinite: bool = False) -> Interval:
    """Read two distinct numbers, in either order, as (low, high)."""
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != 2:
        advice = "; write decimals with a point" if isinstance(value, list) and len(value) in (3, 4) else ""
        raise InputError(f"{place}: expected two numbers, [low, high], not {shorten(value)}{advice}")
    low, high = sorted(number(end, place, infinite=infinite) for end in value)
    if low == high or (math.isfinite(low) and high - low <= 1e-12 * abs(low)):
        raise InputError(f"{place}: the range from {low:g} to {high:g} is empty")
    return low, high


def text(value: object, place: str) -> str:
    """Read a piece of text."""
    if not isinstance(value, str):
        raise InputError(f"{place}: expected text in quotes, not {shorten(value)}")
    return value


def texts(value: object, place: str) -> tuple[str, ...]:
    """Read a list of pieces of text, or a single one."""
    return tuple(text(item, place) for item in (value if isinstance(value, list | tuple) else [value]))


def expression(value: object, place: str) -> str:
    """Read the text of an expression; a bare number will do, and so will a SymPy expression."""
    if isinstance(value, str):
        return value
    if is_sympy(value):
        return sympy_text(value, place)
    if isinstance(value, numbers.Real):
        return repr(number(value, place))
    raise InputError(f"{place}: expected an expression in quotes, not {shorten(value)}")


def option(value: object, place: str, options: Iterable[str]) -> str:
    """Read one of a few words, in any letter case."""
    word = text(value, place).strip().lower()
    if word not in options:
        raise InputError(f"{place}: {shorten(value)} is not one of {', '.join(options)}")
    return word


def mapping(value: Any, place: str) -> Mapping[str, Any]:
    """Read a table with text or SymPy symbols for keys, or one row of a data frame. None is an empty table."""
    if value is None:
        return {}
    if hasattr(value, "iloc") and (len(value.shape) == 1 or len(value) == 1):
        value = dict((value if len(value.shape) == 1 else value.iloc[0]).items())
    elif hasattr(value, "_asdict"):
        value = {key: entry for key, entry in value._asdict().items() if key != "Index"}
    if isinstance(value, Mapping) and not all(isinstance(key, str) for key in value):
        value = {sympy_text(key, place) if is_sympy(key) else key: entry for key, entry in value.items()}
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise InputError(f"{place}: expected a table of name = value, not {shorten(value)}")
    return value


def table(
    value: object, place: str, read: Callable[[Any, str], T], known: Iterable[str] | None = None, what: str = "name"
) -> dict[str, T]:
    """Read a table whose keys are names, and are among `known` if that is given."""
    allowed = None if known is None else dict.fromkeys(known)
    result: dict[str, T] = {}
    for key, entry in mapping(value, place).items():
        name = canonical(key.strip())
        if allowed is not None and name not in allowed:
            raise InputError(f"{place}: unknown {what} {shorten(key)}{suggestion(name, allowed)}")
        if not is_name(name):
            raise InputError(f"{place}: {shorten(key)} is not a name; use letters, digits and '_', a letter first")
        if name in result:
            raise InputError(f"{place}: '{name}' is given twice")
        result[name] = read(entry, f"{place} {name}")
    return result


def keywords(value: object, place: str, known: Iterable[str]) -> dict[str, Any]:
    """Read a table whose keys are fixed words, in any letter case."""
    result: dict[str, Any] = {}
    for key, entry in mapping(value, place).items():
        word = re.sub(r"[ -]", "_", key.strip().lower())
        if word not in known:
            raise InputError(f"{place}: unknown key {shorten(key)}{suggestion(word, known)}")
        if word in result:
            raise InputError(f"{place}: '{word}' is given twice")
        result[word] = entry
    return result


def positive(value: object, place: str) -> float:
    """Read a number that is greater than zero."""
    if not (given := number(value, place)) > 0:
        raise InputError(f"{place}: expected a positive number, not {given:g}")
    return given
