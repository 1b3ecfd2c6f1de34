"""Read the values of options: numbers, axes and boundary conditions."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any

from conslaw.runtime.core.errors import InputError, unknown_name
from conslaw.runtime.core.grid import Dirichlet, Grid, Periodic

_AXES: dict[str, Any] = {"periodic": Periodic, "dirichlet": Dirichlet}


def pairs(given: Sequence[str], flag: str, form: str = "NAME=VALUE") -> dict[str, str]:
    pairs = [each.partition("=") for each in given]
    if bad := [name for name, sign, value in pairs if not (name and sign and value)]:
        raise InputError(f"{flag} takes {form}, not {bad[0]!r}.")
    values = {name: value for name, _, value in pairs}
    if twice := [name for name, _, value in pairs if values[name] != value]:
        raise InputError(f"{flag} gives {twice[0]} two values.")
    return values


def number(text: str, what: str) -> float:
    """Parse a number, which may be written as a product or a quotient, such as -2*pi/3."""
    value, parts = 1.0, re.split(r"([*/])", "*" + re.sub(r"^-(?=pi)", "-1*", text))
    try:
        for operation, part in zip(parts[1::2], parts[2::2], strict=True):
            factor = math.pi if part == "pi" else float(part)
            value = value * factor if operation == "*" else value / factor
    except (ValueError, ZeroDivisionError):
        raise InputError(f"{what} must be a number, such as 0.5, -1/12 or 2*pi, not {text!r}.") from None
    return value


def grid(given: Sequence[str], usual: Grid | None) -> Grid:
    axes = dict(usual.axes) if usual else {}
    for name, text in pairs(given, "--grid", "x=START:END:NODES").items():
        parts, old = text.split(":"), axes.get(name)
        if usual and old is None:
            raise unknown_name("axis", name, axes)
        if len(parts) == 1 and old and "," not in text:
            parts = [repr(old.a), repr(old.b), *parts]
        if len(parts) not in (3, 4):
            raise InputError(f"--grid takes {name}=START:END:NODES, and then perhaps :dirichlet, not {name}={text}.")
        if len(parts) == 4 and parts[3].lower() not in _AXES:
            raise unknown_name("kind of axis", parts[3], _AXES)
        kind: Any = _AXES[parts[3].lower()] if len(parts) == 4 else type(old) if old else Periodic
        start, end, nodes = (number(part, f"Each part of --grid {name}") for part in parts[:3])
        axes[name] = kind(start, end, nodes)
    return Grid(**axes)


def number_or_path(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
