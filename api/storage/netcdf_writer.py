"""Write NetCDF's 64-bit offset format, one record at a time.

The records follow a header that counts them, so the file stays readable if its writer dies at any moment. An HDF5
file does not have that property. The NetCDF libraries are not used, because they do not promise when they write the
count. The layout is that of Unidata's "NetCDF File Format Specification".
"""

from __future__ import annotations

import struct
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

MAGIC = b"CDF\x02"
_CHAR, _INT, _DOUBLE = 2, 4, 6
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12

Attributes = Mapping[str, str | int | float]


@dataclass(frozen=True)
class Variable:
    """A variable of doubles. Dimension 0 counts the records, and the variables that have it must be listed last."""

    name: str
    dimensions: Sequence[int]
    attributes: Attributes


def header(dimensions: Mapping[str, int], attributes: Attributes, variables: Sequence[Variable], records: int) -> bytes:
    """Encode the header of a file. The data must follow it in the order of `variables`.

    The first of `dimensions` is the record dimension, and its length must be given as 0.
    """
    lengths = list(dimensions.values())

    def with_data_at(start: int) -> bytes:
        described = []
        for variable in variables:
            size = 8 * int(np.prod([lengths[k] for k in variable.dimensions if k]))
            shape = _integers(len(variable.dimensions), *variable.dimensions)
            place = struct.pack(">iIq", _DOUBLE, min(size, 2**32 - 1), start)
            described.append(_text(variable.name) + shape + _attributes(variable.attributes) + place)
            start += size
        sizes = _list(_DIMENSIONS, (_text(name) + _integers(length) for name, length in dimensions.items()))
        return MAGIC + _integers(records) + sizes + _attributes(attributes) + _list(_VARIABLES, described)

    return with_data_at(len(with_data_at(0)))


def data(values: ArrayLike) -> memoryview:
    """Encode values as doubles. Each complex value becomes two."""
    return np.ascontiguousarray(values, ">c16" if np.iscomplexobj(values) else ">f8").reshape(-1).view(np.uint8).data


def _integers(*values: int) -> bytes:
    return struct.pack(f">{len(values)}i", *values)


def _text(text: str) -> bytes:
    encoded = text.encode("utf-8", "backslashreplace")
    return _integers(len(encoded)) + encoded + bytes(-len(encoded) % 4)


def _list(tag: int, items: Iterable[bytes]) -> bytes:
    items = list(items)
    return _integers(tag if items else 0, len(items)) + b"".join(items)


def _attributes(attributes: Attributes) -> bytes:
    def typed(value: str | int | float) -> bytes:
        if isinstance(value, str):
            return _integers(_CHAR) + _text(value)
        return _integers(_INT, 1, value) if isinstance(value, int) else _integers(_DOUBLE, 1) + struct.pack(">d", value)

    return _list(_ATTRIBUTES, (_text(name) + typed(value) for name, value in attributes.items()))
