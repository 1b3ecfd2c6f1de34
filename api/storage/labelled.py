"""Find fields in labelled data. Data from every file format, and from xarray and pandas, come through here."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from conslaw.runtime.core.errors import InputError, warn
from conslaw.runtime.core.grid import Grid
from conslaw.storage.datasets import NAMELESS, Dataset, Request
from conslaw.storage.names import matching, named, parts_of
from conslaw.storage.placement import Placement
from conslaw.user_data import require_real


def on_grid(dataset: Dataset, request: Request, source: str) -> dict[str, NDArray[Any]]:
    """Find the wanted arrays in a dataset, and give each in the grid's shape. `source` names the data in warnings."""

    def tell(message: str) -> None:
        warn(f"{source}: {message}")

    wanted, grid, fields = request.wanted, request.grid, request.known or request.wanted
    names, taken = list(dataset), [*grid.axes, *fields]
    found = {name: own for name in wanted if (own := _holding(name, names, taken, name in request.complex_fields))}
    is_field = {own for name in fields for k in matching(name, names, taken) for own in [names[k]]}
    if len(wanted) == 1 and not found and (lone := _lone_array(dataset, grid)):
        found[wanted[0]] = [lone]
        if lone in is_field or ((len(fields) == 1 or request.whole) and not NAMELESS.fullmatch(lone)):
            tell(f"it has no array {wanted[0]!r}, so its {lone!r} is taken for that. If this is meant, rename it.")
    if missing := [name for name in wanted if name not in found]:
        raise InputError(f"it has no array {missing[0]!r}, only {', '.join(names) or 'none'}.")
    labels = {name: each for name, each in dataset.items() if name not in is_field.union(*found.values())}
    placed = {}
    for name, own in found.items():
        parts = [Placement(name, dataset[each], labels, request, tell).values() for each in own]
        for part in parts if len(parts) > 1 or name not in request.complex_fields else ():
            require_real(part, f"its {name!r}", name if len(parts) == 1 else "each of its two parts")
        placed[name] = parts[0] if len(parts) == 1 else parts[0] + 1j * parts[1]
    return placed


def _holding(field: str, names: Sequence[str], taken: Sequence[str], is_complex: bool) -> list[str]:
    """Give the name of the array that holds a field, or of the two that hold its parts."""
    others = [name for name in taken if name != field]
    parts = [own for part in parts_of(field) if is_complex and (own := named(part, names, others))]
    if len(parts) == 1:
        raise InputError(f"its {parts[0]!r} is one part of {field!r}. Give both, as {' and '.join(parts_of(field))}.")
    return parts or [own for own in [named(field, names, taken)] if own]


def _lone_array(dataset: Dataset, grid: Grid) -> str | None:
    """Give the name of the only array that is not a coordinate, or None if there is not exactly one."""
    axes = list(grid.axes)
    arrays = [
        name
        for name, each in dataset.items()
        if each.dimensions not in ((), (name,)) and not any(matching(axis, [name], axes) for axis in axes)
    ]
    return arrays[0] if len(arrays) == 1 else None
