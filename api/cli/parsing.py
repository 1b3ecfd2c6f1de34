"""Read the values of options: numbers, axes and boundary conditions."""

from __future__ import annotations

import ast
import math
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from conslaw.runtime.core.conditions import Condition, Even, Odd, Robin, Slope, Value
from conslaw.runtime.core.errors import InputError, unknown_name
from conslaw.runtime.core.grid import Grid, Periodic
from conslaw.storage.result_reader import KINDS

BOUNDARY_HELP = "as in Python: u=Even, u=Even,Odd, 'u=Value(1),Robin(3,1)' or u=0.5; u.x=... for one axis"
_CONDITIONS: dict[str, Any] = {"Even": Even, "Odd": Odd} | {k.__name__: k for k in (Value, Slope, Robin, Condition)}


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
            raise InputError(
                f"--grid takes {name}=START:END:NODES, and then perhaps :interval, :cells or :dirichlet, "
                f"not {name}={text}."
            )
        if len(parts) == 4 and parts[3].lower() not in KINDS:
            raise unknown_name("kind of axis", parts[3], KINDS)
        kind: Any = KINDS[parts[3].lower()] if len(parts) == 4 else type(old) if old else Periodic
        start, end, nodes = (number(part, f"Each part of --grid {name}") for part in parts[:3])
        axes[name] = kind(start, end, nodes)
    return Grid(**axes)


def datum(text: str) -> complex:
    """Parse a number, which may be complex, as 1+2j is."""
    try:
        return number(text, "It")
    except InputError:
        return complex(text)


def number_or_path(text: str) -> complex | str:
    with suppress(ValueError):
        return float(text)
    with suppress(ValueError):
        return text if os.path.exists(text) else datum(text)
    return text


def boundary(given: Sequence[str]) -> dict[str, Any]:
    """Parse FIELD=CONDITIONS and FIELD.AXIS=CONDITIONS into the `boundary` argument of a run."""
    texts, found = pairs(given, "--boundary", "FIELD=CONDITIONS"), dict[str, Any]()
    for key, text in texts.items():
        try:
            conditions = _conditions(text)
        except InputError as error:
            raise InputError(f"--boundary {key}={text}: {error}") from None
        except (SyntaxError, TypeError, ValueError, RecursionError):
            raise InputError(
                f"--boundary {key} must be a number or conditions, such as 0.5, Even, Even,Odd or "
                f"'Value(1),Robin(3,1,0)', not {text!r}. Put data that vary in a spec's Problem."
            ) from None
        field, _, axis = key.rpartition(".")
        if field in texts:
            raise InputError(f"--boundary gives {field} both for all axes and for {axis}. Give it for each axis.")
        if field:
            found.setdefault(field, {})[axis] = conditions
        else:
            found[key] = conditions
    return found


def _conditions(text: str) -> Any:
    """Conditions are written as in Python. The text is only parsed, and never run."""
    with suppress(ValueError):
        return datum(text)
    if re.fullmatch(r"[+-]?\d+,\d+", text) and text != "0,0":
        raise InputError(
            f"That could be one number with a decimal comma. Write {text.replace(',', '.')} or '({text})'."
        )

    def value(node: ast.expr) -> Any:
        match node:
            case ast.Tuple(items):
                return tuple(map(value, items))
            case ast.List(items):
                return list(map(value, items))
            case ast.Dict(keys, items):
                return {ast.unparse(k).strip("'"): value(item) for k, item in zip(keys, items, strict=True) if k}
            case ast.Constant(None):
                return None
            case ast.Call(ast.Name(name), arguments, keywords):
                return _condition(name)(*map(value, arguments), **{str(k.arg): value(k.value) for k in keywords})
            case ast.Name(name) if name != "pi":
                return _condition(name)()
        return datum(ast.unparse(node).replace(" ", ""))

    return value(ast.parse(text.strip(), mode="eval").body)


def _condition(name: str) -> Any:
    if name.capitalize() not in _CONDITIONS:
        raise InputError(f"{unknown_name('condition', name, _CONDITIONS)} Put data that vary in a spec's Problem.")
    return _CONDITIONS[name.capitalize()]
