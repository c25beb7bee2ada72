"""Equations as people paste them from papers, MATLAB and LaTeX. What has one meaning is tidied; the rest is named."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from continuation.errors import InputError
from continuation.models.functions import FUNCTIONS
from continuation.models.syntax import NAME, NUMBER, TYPOGRAPHY, canonical

_PRIME = "['′’]"
#: The left side of a rate, or of a map's next value. One group holds the state.
RATE = re.compile(rf"d\s*({NAME})(?:\(t\))?\s*/\s*d\s*t|({NAME})\s*{_PRIME}(?:\(t\))?")
NEXT = re.compile(rf"({NAME})\s*[(\[]\s*[tnk]\s*\+\s*1\s*[)\]]")
_AT = re.compile(rf"({NAME})\s*\(\s*([t0])\s*\)")
_WORD = re.compile(rf"(?<![\w.]){NAME}")
# The commands of LaTeX whose first letter makes an escape in a TOML or a Python string.
_ESCAPED = {
    "\n": "nu|nabla|neq?", "\t": "tau|theta|times|tanh?|text|tfrac", "\r": "rho|right", "\b": "beta|bar|big",
    "\f": "frac", "\a": "alpha", "\v": "var[a-z]+",
}  # fmt: skip
_LETTERS = dict(zip(_ESCAPED, "ntrbfav"))
_MANGLED = re.compile(
    "|".join(f"{mark}{word[1:]}(?![A-Za-z])" for mark, words in _ESCAPED.items() for word in words.split("|"))
)
# A power of ten whose superscript was lost in copying: 2 × 10−3, 2 × 105, or a whole value such as 10-3.
_FLATTENED = re.compile(
    rf"(?<![\w.^])(?:({NUMBER})\s*×\s*10([-−–]\d\d?|[1-9]\d?)|({NUMBER})\s*[·⋅*]\s*10([−–]\d\d?))(?![\w.^⁰¹²³⁴⁵⁶⁷⁸⁹⁻]|\s*\^)"
)
_FLATTENED_VALUE = re.compile(rf"(?:^|(?<==))(\s*[-−]?)(?:({NUMBER})\s*[x*·⋅]\s*)?10([-−–]\d\d?)(?=\s*(?:[,;]|$))")


def restored_powers(text: str) -> str:
    """Write 2 × 10−3, whose superscript was lost, as 2e-3."""
    text = _FLATTENED.sub(lambda found: f"{found[1] or found[3]}e{(found[2] or found[4]).translate(TYPOGRAPHY)}", text)
    return _FLATTENED_VALUE.sub(lambda found: f"{found[1]}{found[2] or 1}e-{found[3][1:]}", text)


def state_of(heading: str, kind: str) -> str:
    """Return the state in the key of an equation, such as dx/dt or x'. Any other key comes back as it is."""
    key = heading.strip()
    found = (NEXT if kind == "map" else RATE).fullmatch(key)
    if found is None and (at := _AT.fullmatch(key)) and at[2] == "t":
        return at[1]
    return next(filter(None, found.groups())) if found else heading


def start_of(heading: str) -> str:
    """Return the state in a key such as x(0)."""
    return at[1] if (at := _AT.fullmatch(heading.strip())) and at[2] == "0" else heading


def equation_table(given: object, kind: str) -> object:
    """Turn lines such as `dx/dt = ...`, or a table with such keys or values, into a table by state."""
    if isinstance(given, str):
        given = statements(given)
    if isinstance(given, list | tuple) and all(isinstance(line, str) and "=" in line for line in given):
        pairs = [tuple(line.split("=", 1)) for line in given]
    elif isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        return given
    table: dict[Any, Any] = {}
    for key, text in pairs:
        state = state_of(key, kind) if isinstance(key, str) else key
        if state in table:
            raise InputError(f"[equations]: '{state}' is given twice")
        left, sign, right = text.partition("=") if isinstance(text, str) else ("", "", "")
        table[state] = right if sign and state_of(left, kind) == state != left.strip() else text
    return table


def statements(text: str) -> list[str]:
    """Split pasted text into statements: continued lines are joined, and lines that only comment are dropped."""
    return [line for line in joined(text).split("\n") if line.strip() and line.strip()[0] not in "#%"]


def joined(text: str) -> str:
    """Join each line that is continued, or that only continues a sum, to its statement. Lines keep their numbers."""
    lines, last = text.split("\n"), -1
    for i, line in enumerate(lines):
        before = lines[last].rstrip() if last >= 0 else ""
        is_open = "=" in before and not re.search("[#%]", before)
        goes_on = re.search(r"(\.\.\.|\\|[-+*/^(])$", before) or re.match(r"\s*[-+*/][^=]*$", line)
        if is_open and goes_on and line.strip():
            lines[last], lines[i] = f"{before.removesuffix('...').removesuffix(chr(92))} {line.strip()}", ""
        else:
            last = i
    return "\n".join(lines)


def tidied(text: str, names: Collection[str]) -> str:
    """Drop comments, marks of continuation and a closing semicolon. `names` are all that the model declares."""
    if not re.search(r"[#%;]|\.\.\.|\\\s*\n", text):
        return text
    lines = [re.sub(r"(\.\.\.|\\)\s*$", "", uncommented(line, names)) for line in text.split("\n")]
    return " ".join(line.strip() for line in lines).strip().removesuffix(";").rstrip()


def uncommented(line: str, names: Collection[str]) -> str:
    """Drop a comment. A percent sign opens one, unless what follows could be a divisor, as in Python's t % T."""
    code, sign, rest = line.partition("#")[0].partition("%")
    words = [canonical(word) for word in _WORD.findall(rest)]
    is_prose = re.search(r"\w\s+\w", rest) or any(word not in names and word not in FUNCTIONS for word in words)
    is_closed = not code.strip() or code.rstrip().endswith((";", "..."))
    return code if is_prose or is_closed or not rest.strip() else code + sign + rest


def mangled_latex(text: str) -> str | None:
    """Return a command of LaTeX, such as \\nu, whose backslash has been taken for an escape."""
    found = _MANGLED.search(text)
    return None if found is None else _LETTERS[found[0][0]] + found[0][1:]


def latex_advice(command: str) -> str:
    """Say what to write in place of a command of LaTeX."""
    instead = {"cdot": "*", "times": "*", "dot": "the state's name as the key", "sqrt": "sqrt(...)"}
    instead |= dict.fromkeys(("frac", "dfrac", "tfrac"), "(a)/(b)") | dict.fromkeys(
        ("left", "right"), "the bracket alone"
    )
    return f"\\{command} is LaTeX; write {instead.get(command, command)} for it, * in each product, and round brackets"


def doubts(texts: Mapping[str, str], names: Collection[str]) -> list[str]:
    """List what may not mean what it seems to. `texts` are expressions by their places."""
    found = []
    for place, text in texts.items():
        if "e" in names and re.search(r"(?<![\w.])e\s*(\^|\*\*)(?!\s*\d+(?![\w.]))", text.translate(TYPOGRAPHY)):
            found.append(f"{place}: e^... is a power of your own e; for the exponential, write exp(...)")
        if command := mangled_latex(text):
            found.append(f"{place}: a line break and '{command[1:]}' is read as that, and not as \\{command}")
    return found
