"""LaTeX to plain mathematics. Fractions get brackets, commands become words or signs, and lines keep their numbers."""

import re

from continuation.errors import InputError
from continuation.models.functions import FUNCTIONS
from continuation.models.syntax import MAX_NESTING

#: Ends a row, as a double backslash does, without beginning a new line of the file.
ROW = "\v"
GREEK = [
    "alpha",
    "beta",
    "gamma",
    "delta",
    "epsilon",
    "zeta",
    "eta",
    "theta",
    "iota",
    "kappa",
    "lambda",
    "mu",
    "nu",
    "xi",
    "pi",
    "rho",
    "sigma",
    "tau",
    "upsilon",
    "phi",
    "chi",
    "psi",
    "omega",
]
# A column mark or a wide space. It parts two statements, unless it stands beside an operator.
_GAP = "\f"
_SIGNS = {
    "cdot": "*", "times": "×", "ast": "*", "div": "/", "neq": "≠", "ne": "≠", "le": "≤", "leq": "≤", "leqslant": "≤",
    "ge": "≥", "geq": "≥", "geqslant": "≥", "lt": "<", "gt": ">", "in": "∈", "to": "→", "rightarrow": "→",
    "mapsto": "→", "leftarrow": "←", "gets": "←", "equiv": "=", "coloneqq": "=", "triangleq": "=", "partial": "d",
    "prime": "'", "dots": "…", "ldots": "…", "cdots": "…", "lvert": " abs(", "rvert": ")", "ell": " l", "{": "(",
    "}": ")", "lbrace": "(", "rbrace": ")", "lbrack": "(", "rbrack": ")", "lfloor": " floor(", "rfloor": ")",
    "_": "_", "%": "%", "quad": _GAP, "qquad": _GAP, "cr": ROW, "triangle": " Delta", "infty": "∞",
}  # fmt: skip
_SPACES = {*",;:! ()[]", "displaystyle", "textstyle", "nonumber", "notag", "hfill", "rm", "it", "bf", "limits"}
_FONTS = {"mathrm", "mathit", "mathbf", "mathbb", "mathcal", "boldsymbol", "operatorname"}
_TEXTS = {"text", "mbox", "textrm", "textit", "hbox"}
_DROPPED = {"tag", "label", "hspace", "vspace", "phantom"}
_ACCENTS = {"bar": "bar", "overline": "bar", "hat": "hat", "widehat": "hat", "tilde": "tilde", "widetilde": "tilde"}
_TOKEN = re.compile(r"\\\\(?:\[[^\]\n]*\])?|\\[A-Za-z]+|\\.|.", re.DOTALL)
_SIZE = re.compile(r"left|right|[bB]igg?[lr]?")
# The brace round a system, and the unseen bracket that matches it.
_SYSTEM_BRACE = re.compile(
    r"\\left\s*\\(?:\{|lbrace)(?=[\s{]*\\begin)|\\(?:left|right)\s*\.|(?P<end>\\end\{\w+\*?\}[\s}]*)\\right\s*\\(?:\}|rbrace)"
)
_NUMBERED = re.compile(r"(?m)(?:[\f,.]|  |\t|^) *\(\d+(?:\.\d+)*[a-z]?\)(?=[ \f]*(?:\v|$))")


def plain(text: str) -> str:
    """Return `text` without LaTeX and without the numbers of its equations."""
    text = _SYSTEM_BRACE.sub(lambda found: found["end"] or "\n" * found[0].count("\n"), text)
    text = _NUMBERED.sub("", _Translator(text).sequence(""))
    text = re.sub(r"\f[ \f]*(?=[-+*×/=<>≤≥≠])(?![-+][^\n\v]*=)|(?<=[-+*×/=])[ \f]*\f", " ", text)
    return text.replace(_GAP, ",")


class _Translator:
    """Recursive descent over TeX's tokens. A line break within a group is put off to the end of its row."""

    def __init__(self, text: str) -> None:
        self.tokens: list[str] = _TOKEN.findall(text)
        self.at = self.depth = self.owed = 0

    def error(self, cause: str) -> InputError:
        line = 1 + "".join(self.tokens[: self.at - 1]).count("\n")
        return InputError(f"line {line}: {cause}")

    def peek(self) -> str:
        return self.tokens[self.at] if self.at < len(self.tokens) else ""

    def sequence(self, end: str, *, is_flat: bool = False) -> str:
        """Translate up to the token `end`. What `is_flat` stays on one line."""
        parts, opened = [""], self.at
        if (depth := self.depth) > MAX_NESTING:
            raise self.error(f"nested deeper than the limit of {MAX_NESTING}")
        self.depth += 1
        while (token := self.peek()) != end:
            if not token:
                self.at = opened
                raise self.error(f"the closing {end} is missing")
            self.at += 1
            if token == "\n":
                parts.append(" " if is_flat else "\n" * (1 + self.owed))
                self.owed = self.owed + 1 if is_flat else 0
            elif token == "\\begin":
                parts.append(self.environment("".join(parts[-20:])))
            else:
                parts.append(self.item(token, is_flat=is_flat))
        self.at, self.depth = self.at + 1, depth
        return "".join(parts)

    def argument(self) -> str:
        while self.peek().isspace():
            self.owed += self.peek() == "\n"
            self.at += 1
        token, self.at = self.peek(), self.at + 1
        if token in ("", "}"):
            raise self.error("a command of LaTeX lacks its argument")
        return (self.sequence("}", is_flat=True) if token == "{" else self.item(token)).strip()

    def item(self, token: str, *, is_flat: bool = False) -> str:
        if token.startswith("\\\\"):
            return ROW
        if token[0] == "\\" and len(token) > 1:
            return self.command(token[1:])
        if token == "{":
            inner = self.sequence("}", is_flat=is_flat)
            return f"({inner})" if re.search("[-+]", inner) and not re.search("[=\n\v]", inner) else inner
        if token in "_^" and (self.peek() == "{" or self.peek().startswith("\\")):
            return _subscript(self.argument()) if token == "_" else _superscript(self.argument())
        if token == "&" and self.peek() == "&" and self.depth == 1:
            self.at += 1
            return " and "
        return {"$": " ", "~": " ", "&": _GAP if self.depth > 1 else "&"}.get(token, token)

    def command(self, name: str) -> str:
        letter = name.removeprefix("var")
        if letter.lower() in GREEK or (name in FUNCTIONS and name != "sqrt"):
            return f" {letter}" + ("" if self.peek() == "_" else " ")
        if name in _SIGNS or name in _SPACES:
            return _SIGNS.get(name, " ")
        if name == "\n":
            return "\\\n"
        if _SIZE.fullmatch(name):
            bracket = self.argument()
            return bracket if bracket != "|" else ")" if name.endswith(("right", "r")) else " abs("
        if name in ("frac", "dfrac", "tfrac", "cfrac"):
            return _fraction(self.argument(), self.argument())
        if name == "sqrt":
            if self.peek() != "[":
                return f" sqrt({self.argument()})"
            self.at += 1
            degree = self.sequence("]", is_flat=True)
            return f"(({self.argument()})^(1/({degree})))"
        return self.decorated(name)

    def decorated(self, name: str) -> str:
        """Translate a command that changes how its argument looks."""
        if name in _FONTS | _TEXTS | _DROPPED:
            inner = self.argument()
            return "" if name in _DROPPED else inner if name in _FONTS else f" {inner} "
        if name not in ("dot", "ddot", "dddot", *_ACCENTS):
            raise self.error(f"the LaTeX command \\{name} cannot be part of a model")
        symbol = self.argument()
        if self.peek() == "_":
            self.at += 1
            symbol += _subscript(self.argument()).rstrip()
        return f" {symbol}_{_ACCENTS[name]} " if name in _ACCENTS else " " + symbol + "'" * name.count("d")

    def environment(self, before: str) -> str:
        """Translate a system of rows or, after a sign, the cases of one value."""
        if self.argument() in ("array", "alignat", "alignedat"):
            self.argument()
        is_value = bool(re.search(r"[-+*(=][ \f]*$", before))
        body = self.sequence("\\end", is_flat=is_value)
        self.argument()
        if not is_value:
            return ROW + body + ROW
        rows = [row.partition(_GAP) for row in body.split(ROW) if row.strip()]
        if not all(gap for _, gap, _ in rows):
            raise self.error("each of these cases needs a value, then &, then its condition")
        value = rows[-1][0].strip(" ,.")
        for own, _, condition in reversed(rows[:-1]):
            test = re.sub(r"^\s*(if|for|when)\b", "", condition.replace(_GAP, " ")).strip(" ,.;")
            value = f"if({re.sub(r'(?<![<>=!])=(?!=)', '==', test)}, {own.strip(' ,')}, {value})"
        return f" {value}"


def _fraction(top: str, bottom: str) -> str:
    if re.fullmatch(r"d\s*(t|tau|τ)\s*(\^\(?\d\)?)?", bottom) and top.startswith("d"):
        return f" {top}/{bottom} "
    return f"(({top})/({bottom}))"


def _subscript(inner: str) -> str:
    """A subscript is part of the name, unless it counts iterations, as n + 1 does."""
    label, _, last = inner.replace(" ", "").rpartition(",")
    if re.search(r"\w[-+]\d", last):
        return (f"_{label}" if label else "") + f"({last})"
    return f"_{label.replace(',', '')}{last} "


def _superscript(inner: str) -> str:
    marks = {"+": "⁺", "-": "⁻", "*": "_star ", "'": "'", "''": "''"}
    return marks.get(inner.replace(" ", ""), f"^({inner})")
