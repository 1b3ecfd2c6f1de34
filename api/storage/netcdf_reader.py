"""Open a NetCDF file of any kind.

The netCDF4 library decodes the data: packing, fill values and valid ranges. The header of a classic file is also
read here, for two reasons. The library reads a file that was cut short as if it ended in zeros, and it cannot map
a large result into memory. The layout is that of Unidata's "NetCDF File Format Specification".
"""

from __future__ import annotations

import math
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from conslaw.storage.datasets import Variable

CLASSIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
HDF5 = b"\x89HDF"
_TYPES = dict(enumerate(["i1", "S1", ">i2", ">i4", ">f4", ">f8", "u1", ">u2", ">u4", ">i8", ">u8"], 1))
_DECODING = {"scale_factor", "add_offset", "missing_value", "valid_range", "valid_min", "valid_max"}
_library = threading.Lock()  # netCDF4 is not thread-safe


@dataclass(frozen=True)
class File:
    attributes: Mapping[str, Any]
    variables: Mapping[str, Variable]
    records: tuple[int, int] | None = None  # in a classic file, the first record's offset and a record's size


@contextmanager
def opened(path: Path) -> Iterator[File]:
    """Open a NetCDF file for reading.

    If it is a result of conslaw's that needs no decoding, its values are mapped into memory. They then stay valid after
    the context ends.
    """
    with path.open("rb") as stream:
        magic = stream.read(4)
    if magic not in (*CLASSIC, HDF5):
        raise ValueError("it does not start as NetCDF does")
    header = _ClassicHeader(path) if magic in CLASSIC else None
    if header and "conslaw_version" in header.file.attributes and all(map(_is_plain, header.file.variables.values())):
        yield header.file
        return
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        # The import can warn that the size of NumPy's array type has changed.
        import netCDF4
    content = header.with_legal_names() if header else None
    with _library, netCDF4.Dataset(path.absolute(), memory=content) as dataset:
        yield File(_attributes(dataset), variables_of(dataset))


def variables_of(dataset: Any) -> dict[str, Variable]:
    """The variables of a dataset that the netCDF4 library has opened."""
    return {name: Variable(each.dimensions, each, _attributes(each)) for name, each in dataset.variables.items()}


def _attributes(holder: Any) -> dict[str, Any]:
    return {name: holder.getncattr(name) for name in holder.ncattrs()}


def _is_plain(variable: Variable) -> bool:
    fill = variable.attributes.get("_FillValue", math.nan)
    is_decoded = _DECODING & variable.attributes.keys() or not (isinstance(fill, float) and math.isnan(fill))
    return variable.values.dtype == ">f8" and not is_decoded


class _ClassicHeader:
    def __init__(self, path: Path) -> None:
        self._bytes, self._at = np.memmap(path, np.uint8, "r"), 4
        self._latin_names: list[slice] = []
        version = self._bytes[3]
        self._count_size, offset_size = 8 if version == 5 else 4, 4 if version == 1 else 8
        records = self._count()
        dimensions = [(self._name(), self._count()) for _ in self._list()]
        attributes, described = self._attributes(), []
        for _ in self._list():
            name, own = self._name(), [dimensions[self._count()] for _ in range(self._count())]
            properties, dtype = self._attributes(), np.dtype(_TYPES[self._integer(4)])
            self._count()  # skip the stated size of the variable, which is wrong past 4 GiB
            described.append((name, own, properties, dtype, self._integer(offset_size)))

        # The header gives the record dimension the length 0. Each variable's part of a record is padded to four
        # bytes, unless the record holds only one variable.
        parts = [
            (start, dtype.itemsize * math.prod(length for _, length in own[1:]))
            for _, own, _, dtype, start in described
            if own and not own[0][1]
        ]
        record_size = sum(size + (-size % 4 if len(parts) > 1 else 0) for _, size in parts)
        variables = {}
        for name, own, properties, dtype, start in described:
            shape = [length or records for _, length in own]
            strides = [dtype.itemsize * math.prod(shape[k + 1 :]) for k in range(len(own))]
            strides[:1] = [record_size] if own and not own[0][1] else strides[:1]
            end = start + dtype.itemsize + sum((n - 1) * stride for n, stride in zip(shape, strides, strict=True))
            if all(shape) and end > len(self._bytes):
                raise EOFError(f"its variable {name!r} runs past its end")
            values = np.ndarray(shape, dtype, self._bytes, start, strides) if all(shape) else np.empty(shape, dtype)
            variables[name] = Variable(tuple(dimension for dimension, _ in own), values, properties)
        self.file = File(attributes, variables, (parts[0][0], record_size) if parts else None)

    def with_legal_names(self) -> bytes | None:
        """Give a copy of the file with underscores for the Latin-1 letters in its names, or None if it has none.

        SciPy writes names in Latin-1, and netCDF4 refuses them.
        """
        if not self._latin_names:
            return None
        content = np.array(self._bytes)
        for place in self._latin_names:
            content[place][content[place] > 127] = ord("_")
        return content.tobytes() + bytes(4096)  # the library reads past the end of a header in memory

    def _take(self, count: int) -> bytes:
        if self._at + count > len(self._bytes):
            raise EOFError("its header runs past its end")
        start, self._at = self._at, self._at + count + -count % 4
        return bytes(self._bytes[start : start + count].data)

    def _integer(self, size: int) -> int:
        return int.from_bytes(self._take(size), "big")

    def _count(self) -> int:
        return self._integer(self._count_size)

    def _list(self) -> range:
        self._integer(4)  # skip the tag that says what kind of list follows
        return range(self._count())

    def _name(self) -> str:
        length = self._count()
        if not 0 < length <= 256:  # a longer name would overflow the library's buffers
            raise ValueError(f"it has a name of {length} letters")
        place, name = slice(self._at, self._at + length), self._take(length)
        try:
            return name.decode()
        except UnicodeDecodeError:
            self._latin_names.append(place)
            return name.decode("latin-1")

    def _attributes(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for _ in self._list():
            name, dtype = self._name(), np.dtype(_TYPES[self._integer(4)])
            content = self._take(self._count() * dtype.itemsize)
            if dtype.kind == "S":
                found[name] = content.rstrip(b"\0").decode(errors="replace")
            else:
                values = np.frombuffer(content, dtype)
                found[name] = values.item() if len(values) == 1 else values
        return found
