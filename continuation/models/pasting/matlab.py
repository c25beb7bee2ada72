"""The body of a MATLAB function for `ode45`, rewritten with one named state for each element of its vector."""

import re

from continuation.models.syntax import has_elementwise_signs

_FRAME = re.compile(r"(?m)^[ \t]*(function\s.*|end;?[ \t]*|\w+[ \t]*=[ \t]*zeros\(.*)$")
_HEADING = re.compile(r"(?m)^[ \t]*function\s+\[?(\w+)\]?\s*=\s*\w+\s*\(\s*[\w~]+\s*,\s*(\w+)")
_ELEMENT = r"\(\s*(\d+)\s*(?:,\s*[1:]\s*)?\)"


def is_matlab(text: str) -> bool:
    """Tell whether text has MATLAB's elementwise signs, or its semicolons at the ends of lines."""
    return has_elementwise_signs(text) or re.search(r"(?m)(?<!\\);[ \t]*$", text) is not None


def without_vectors(text: str) -> str:
    """Turn `dydt(1) = ... y(2)` or `dydt = [...; ...]` into rates of named states. Other text comes back as it is."""
    found = _HEADING.search(text) or re.search(
        r"\b(d(\w+?)(?:dt)?)\s*(?:\(\s*1\s*(?:,\s*1\s*)?\)\s*=|=\s*\[[^\]]*;)", text
    )
    if found is None:
        return text
    rates, vector = found.groups()
    alias = re.compile(rf"\b(\w+)[ \t]*=[ \t]*{vector}{_ELEMENT}[ \t]*(;|,|$)", re.MULTILINE)
    names = {int(own[2]): own[1] for own in alias.finditer(text)}

    def state(index: int | str) -> str:
        return names.get(int(index), f"{vector}{index}")

    def column(whole: re.Match[str]) -> str:
        """Elements that only repeat a rate given before, as [dxdt; dydt] does, are dropped."""
        parts, count = re.split(r"(;\s*|(?<!\.\.\.)\n\s*)", whole[1]), 0
        for i, part in list(enumerate(parts))[::2]:
            count += bool(part.strip(". \n"))
            is_repeated = not part.strip(". \n") or re.fullmatch(rf"\s*d{state(count)}(dt)?\s*", part)
            parts[i] = "\n" * part.count("\n") if is_repeated else f"d{state(count)}/dt = {part.removeprefix('...')}"
        return "".join(parts)

    text = re.sub(rf"\b{rates}[ \t]*=[ \t]*\[([^\]]*)\]", column, alias.sub("", _FRAME.sub("", text)))
    text = re.sub(rf"\b{rates}{_ELEMENT}", lambda own: f"d{state(own[1])}/dt", text)
    for name in names.values():
        text = re.sub(rf"(?m)^[ \t]*d{name}(?=[ \t]*=)", f"d{name}/dt", text) if f"d{name}/dt" not in text else text
    return re.sub(rf"\b{vector}{_ELEMENT}", lambda own: state(own[1]), text)
