"""Read the `boundary` argument into the conditions for each real field at each wall."""

from __future__ import annotations

import cmath
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Number
from typing import Any, NamedTuple

from conslaw.runtime.core.arrays import formula_hint, glimpse
from conslaw.runtime.core.conditions import Condition, Parity, Slope, Value
from conslaw.runtime.core.errors import InputError, unknown_name
from conslaw.runtime.core.manifest import Manifest


@dataclass(frozen=True, eq=False)
class Moving:
    """A datum that a user's function gives."""

    function: Callable[..., Any]
    field: str  # whose conditions hold the function
    part: str | None  # "real" or "imag" if that field is complex
    is_rate: bool = False  # the datum is the function's time derivative


class Linear(NamedTuple):
    """A `Condition` on one real field."""

    weights: tuple[float, ...]
    datum: float | Moving


End = Parity | tuple[Linear, ...] | None  # None if the field was left out
Ends = dict[
    tuple[int, int], tuple[End, ...]
]  # by axis and inward direction, which is 1 at the first end; then by field


def read_boundary(
    manifest: Manifest, boundary: Any, axes: Collection[int], rates: Sequence[Sequence[int]]
) -> tuple[Ends, str]:
    """The conditions at the walls of these axes, and a description of them.

    `rates` pairs fields with their time derivatives. One of those that has no conditions takes its field's.
    """
    names = manifest.named_fields
    if isinstance(boundary, Parity | Condition):
        boundary = {name: boundary for name, (first, *_) in names.items() if first not in dict(manifest.rates).values()}
    if not isinstance(boundary, Mapping):
        raise InputError(
            f"`boundary` must be a dict from field names to conditions, such as {{{next(iter(names))!r}: Even}} or "
            f"{{{next(iter(names))!r}: (Value(1), Slope(0))}}, not {glimpse(boundary)}."
        )
    for name in (name for name in boundary if name not in names):
        raise unknown_name("field in `boundary`:", name, names)
    found: dict[tuple[int, int], list[End]] = {(a, way): [None] * len(manifest.fields) for a in axes for way in (1, -1)}
    texts = []
    for name in (name for name in names if name in boundary):
        for axis, given in _by_axis(manifest, name, boundary[name], axes).items():
            first, last = _by_end(name, given)
            for inward, end in ((1, first), (-1, last)):
                for field, part in zip(names[name], parts_of(names[name]), strict=True):
                    found[axis, inward][field] = _for_part(end, name, part)
            where = f" along {manifest.space[axis]}" * (len(manifest.space) > 1)
            texts.append(f"{name}{where}: {_text(first)} | {_text(last)}")
    for ends in found.values():
        for field, rate in rates:
            if not ends[rate]:
                ends[rate] = _for_rate(ends[field])
    return {wall: tuple(ends) for wall, ends in found.items()}, "; ".join(texts)


def parts_of(fields: Collection[int]) -> tuple[str | None, ...]:
    return (None,) if len(fields) == 1 else ("real", "imag")


def datum_of(given: Any, name: str, part: str | None) -> float | Moving:
    if callable(given) and not isinstance(given, Parity):
        return Moving(given, name, part)
    try:
        is_number = not isinstance(given, str | bytes) and not getattr(given, "shape", ())
        number = complex(given) if is_number else cmath.nan
    except (TypeError, ValueError, OverflowError):
        number = cmath.nan
    if not cmath.isfinite(number):
        raise InputError(
            f"The data in `boundary[{name!r}]` must be finite numbers, or functions of the coordinates and t, "
            f"not {glimpse(given)}.{formula_hint(given)}"
        )
    if number.imag and not part:
        raise InputError(f"`boundary[{name!r}]` is complex, but {name} is real.")
    return number.imag if part == "imag" else number.real


def rate_of(datum: float | Moving) -> float | Moving:
    if isinstance(datum, Moving) and datum.is_rate:
        raise InputError(
            f"Another field is the second time derivative of {datum.field!r}, whose boundary data are a function. "
            "Give that field's conditions too, or those of the first derivative."
        )
    return replace(datum, is_rate=True) if isinstance(datum, Moving) else 0.0


def _by_axis(manifest: Manifest, name: str, given: Any, axes: Collection[int]) -> dict[int, Any]:
    if not isinstance(given, Mapping):
        return dict.fromkeys(axes, given)
    named = {str(key): value for key, value in given.items()}
    for key in named:
        if key not in manifest.space:
            raise unknown_name(f"axis in `boundary[{name!r}]`:", key, manifest.space)
        if manifest.space.index(key) not in axes:
            raise InputError(f"`boundary[{name!r}]` has conditions for {key}, but that axis is periodic.")
    return {axis: named[manifest.space[axis]] for axis in axes if manifest.space[axis] in named}


def _by_end(name: str, given: Any) -> list[Parity | list[Condition]]:
    ends = given if isinstance(given, tuple) else (given, given)
    if len(ends) != 2:
        raise InputError(
            f"A tuple in `boundary[{name!r}]` gives the first and the last end, but this has {len(ends)} entries. "
            "Put several conditions for one end in a list."
        )
    return [_one_end(name, end) for end in ends]


def _one_end(name: str, given: Any) -> Parity | list[Condition]:
    each = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
    if len(each) == 1 and isinstance(each[0], Parity):
        return each[0]
    each = [own() if own is Value or own is Slope else own for own in each]
    conditions = [own if isinstance(own, Condition) else Value(own) for own in each]
    if any(isinstance(own, Parity) for own in each) or len({own.weights for own in conditions}) < len(conditions):
        raise InputError(
            f"A list in `boundary[{name!r}]` gives several conditions for one end, but {glimpse(given)} cannot all be "
            "set there. Give the first and the last end as a tuple, in round brackets."
        )
    return conditions


def _for_part(end: Parity | list[Condition], name: str, part: str | None) -> End:
    return end if isinstance(end, Parity) else tuple(Linear(own.weights, datum_of(own.g, name, part)) for own in end)


def _for_rate(end: End) -> End:
    return tuple(Linear(weights, rate_of(datum)) for weights, datum in end) if isinstance(end, tuple) else end


def _text(end: Parity | list[Condition]) -> str:
    if isinstance(end, Parity):
        return str(end)
    plain = [Condition(own.weights, _plain(own.g)) for own in end]
    return repr(plain[0] if len(plain) == 1 else plain)


def _plain(datum: Any) -> Any:
    """So that 1, 1.0 and NumPy's 1 have one description, and a checkpoint takes them for the same."""
    if not isinstance(datum, Number):
        return datum
    number = complex(datum)  # type: ignore[call-overload]
    return (
        number if number.imag else int(number.real) if number.real.is_integer() and abs(number) < 1e15 else number.real
    )
