"""Sorting the statements of an XPPAUT file by what they declare. Formulas stay as text."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from continuation.models.syntax import NAME, canonical, is_name
from foldline._importers.xpp_lines import Line

# XPPAUT knows a keyword by its first letters. More of them are asked for here, lest prose be taken for one.
_UNSUPPORTED = {
    "markov": "Markov variables (markov)",
    "volt": "Volterra integral equations (volterra)",
    "special": "network sums (special)",
    "solv": "algebraic equations (solve)",
    "mksol": "chemical solutions of pHtools (mksol)",
    "export": "calls to compiled libraries (export)",
}
# A name that XPPAUT takes though it begins with a digit or holds a dot.
_ODD_NAME = re.compile(r"(?<![^\s,!])(?!d\w+/dt)(?=[\d.]*[A-Za-z_])(\d[\w.]*|\w+\.[\w.]*)(?='?\s*=)")
_KEYWORD = re.compile(r"([A-Za-z]+)\s+(?![\s='(/])(.*)")
_RATE = re.compile(rf"({NAME})'|[dD]({NAME})/[dD][tT]|({NAME})\([tT]\+1\)")
_CALL = re.compile(rf"({NAME})\((.*)\)")
_RULE = re.compile(r"([-+]?[01])(\s[^{}]*|\s*\{[^{}]*\}\s*)\{([^{}]*)\}")
_START = re.compile(r"\w+\(0\)\s*=\s*[^\s,]+")
_INTEGRAL = re.compile(r"\bint\s*[\[{]", re.IGNORECASE)


class Entry(NamedTuple):
    """A `name` as it was spelt, and the `formula` that a `line` gives it. `sort` is the kind of declaration."""

    sort: str
    name: str
    formula: str
    line: Line
    arguments: tuple[str, ...] = ()


class Flag(NamedTuple):
    """A `global` statement."""

    sign: int
    condition: str
    assignments: list[Entry]
    line: Line


def key(name: str) -> str:
    """Return what identifies a name, whose letter case does not count."""
    return canonical(name).lower()


class Declarations:
    """All that a file declares. `names` holds the states, parameters, numbers, derived, fixed and functions by key."""

    def __init__(self, lines: Iterable[Line]) -> None:
        self.names: dict[str, Entry] = {}
        self.initial: list[Entry] = []
        self.auxiliary: list[Entry] = []
        self.options: list[Entry] = []
        self.sets: dict[str, list[Entry]] = {}
        self.flags: list[Flag] = []
        self.boundary: list[Line] = []
        self.tables: list[Entry] = []
        self.notes: dict[str, str] = {}
        self.is_map = False
        for line in self._renamed(list(lines)):
            if _INTEGRAL.search(line.text):
                raise line.unsupported("Volterra integral equations (int)")
            if line.text.startswith("@"):
                self.options += _pairs("option", line.text[1:], line)
            elif keyword := _KEYWORD.fullmatch(line.text):
                self._directive(keyword[1].lower(), keyword[2], line)
            elif "=" in line.text or _RATE.match(line.text):
                self._equation(line)
            else:
                self._skip(line)

    def _renamed(self, lines: list[Line]) -> list[Line]:
        declaring = (line for line in lines if not line.text.lower().startswith(("a", "@")) or " " not in line.text)
        for name, line in {name: each for each in declaring for name in _ODD_NAME.findall(each.text)}.items():
            new = "_" * name[0].isdigit() + name.replace(".", "_")
            self.notes[name] = f"{line.place}: '{name}' is called {new}"
            word = re.compile(rf"(?<![\w.]){re.escape(name)}(?![\w.])", re.IGNORECASE)
            lines = [each._replace(text=word.sub(new, each.text)) for each in lines]
        return lines

    def _skip(self, line: Line, why: str = "it is no statement of XPPAUT's") -> None:
        self.notes[line.place] = f"{line.place}: skipped, as {why}: {line.text[:40]}"

    def of(self, *sorts: str) -> list[Entry]:
        """Return the declarations of these sorts: sort by sort, and in the order of the file."""
        return [entry for sort in sorts for entry in self.names.values() if entry.sort == sort]

    def option(self, prefix: str) -> Entry | None:
        """Return the last option whose name begins with `prefix`."""
        return next((entry for entry in reversed(self.options) if key(entry.name).startswith(prefix)), None)

    def _declare(self, entry: Entry) -> None:
        if not all(map(is_name, (entry.name, *entry.arguments))):
            raise entry.line.error("a name is made of letters, digits and '_', a letter first")
        if key(entry.name) == "t":
            raise entry.line.error("'t' is the time, and cannot be declared")
        if earlier := self.names.get(key(entry.name)):
            raise entry.line.error(
                f"'{entry.name}' is already declared on {earlier.line.place} (letter case does not count)"
            )
        self.names[key(entry.name)] = entry

    def _directive(self, word: str, rest: str, line: Line) -> None:
        for feature in (feature for stem, feature in _UNSUPPORTED.items() if word.startswith(stem)):
            raise line.unsupported(feature)
        if word == "w" or word.startswith(("wien", "wein")):
            for entry in _pairs("number", rest, line):
                self._declare(entry._replace(formula="0"))
            self.notes["wiener"] = f"{line.place}: the noise is set to zero"
        elif word.startswith("tab") and len(parts := rest.split(None, 1)) == 2:
            self.tables.append(Entry("table", parts[0], parts[1], line, ("x",)))
            self._declare(self.tables[-1])
        elif word.startswith("op"):
            self._skip(line, "an option file only steers XPPAUT's own methods")
        elif "=" not in rest and not any(full.startswith(word) for full in ("parameters", "params", "numbers", "bdry")):
            self._skip(line, "it only chooses XPPAUT's output") if word.startswith("on") else self._skip(line)
        elif word[0] in "pn":
            if _START.search(rest):
                self.notes[line.place] = f"{line.place}: as in XPPAUT, x(0)= among parameters does not set a start"
            for entry in _pairs("parameter" if word[0] == "p" else "number", _START.sub("", rest), line):
                self._declare(entry)
        elif word[0] == "i":
            self.initial += _pairs("initial", rest, line)
        elif word[0] == "a":
            self.auxiliary.append(_assignment("auxiliary", rest, line))
        elif word[0] == "b":
            self.boundary.append(line)
        elif word[0] == "g":
            self.flags.append(_flag(rest, line))
        elif word.startswith("se"):
            if not (named := re.fullmatch(r"([^{}]+)\{([^{}]*)\}", rest)):
                raise line.error("expected set name {a=1, b=2}")
            self.sets[named[1].strip()] = list(_pairs("set", named[2].replace(";", ","), line))
        else:
            self._skip(line)

    def _equation(self, line: Line) -> None:
        entry = _assignment("fixed", line.text, line)
        if entry.name == "0":
            raise line.unsupported("algebraic equations (0=)")
        if rate := _RATE.fullmatch(entry.name):
            self.is_map |= bool(rate[3])
            entry = entry._replace(sort="state", name=rate[1] or rate[2] or rate[3])
        elif entry.name.startswith("!"):
            entry = entry._replace(sort="derived", name=entry.name[1:])
        elif call := _CALL.fullmatch(entry.name):
            if call[2] == "0":
                self.initial.append(entry._replace(sort="history", name=call[1]))
                return
            entry = entry._replace(sort="function", name=call[1], arguments=tuple(call[2].split(",")))
        self._declare(entry)


def _assignment(sort: str, text: str, line: Line) -> Entry:
    name, _, formula = text.partition("=")
    if not name.strip() or not formula.strip():
        raise line.error("expected name=formula")
    return Entry(sort, canonical("".join(name.split())), formula.strip(), line)


def _pairs(sort: str, text: str, line: Line) -> Iterator[Entry]:
    """Read name=value pairs between commas or spaces. A name alone has the value zero."""
    tight = "=".join(part.strip() for part in text.split("="))
    for item in re.sub(r";\S*", " ", tight).replace(",", " ").split():
        name, equals, value = item.partition("=")
        if sort != "option" and not is_name(name):
            decimal = name[:1].isdigit() and f",{name}" in text
            advice = "write decimals with a point" if decimal else "a value has no spaces in it"
            raise line.error(f"expected name=value, not '{item[:30]}'; {advice}")
        yield Entry(sort, canonical(name), value.strip("\"'“”") if equals else "0", line)


def _flag(text: str, line: Line) -> Flag:
    if not (rule := _RULE.fullmatch(text)):
        raise line.error("expected global sign condition {name=formula; ...}, with a sign of 1 or -1")
    assignments = [_assignment("jump", part, line) for part in rule[3].split(";") if part.strip()]
    return Flag(int(rule[1]), rule[2].strip().strip("{}"), assignments, line)
