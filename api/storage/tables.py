"""Read columns of numbers from text, as people and spreadsheets save it. Ambiguous text is refused."""

from __future__ import annotations

import codecs
import csv
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from conslaw.runtime.core.errors import InputError
from conslaw.storage.names import matching

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DELIMITERS = (";", "\t", ",", "|", " ")
_LINES_BEFORE_DATA = 200
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_COMPLEX = re.compile(rf"\(?({_PLAIN.pattern} ?(?=[+-]))?([+-] ?)?{_PLAIN.pattern}[ij]\)?", re.ASCII)  # (1+2j), 1 - 2i
_NUMBER_LIKE = re.compile(
    rf"[+-]?([\d.,' ]*\d[\d.,]*([eEdD][+-]?\d+)?|nan|inf|infinity)|{_COMPLEX.pattern}", re.ASCII | re.IGNORECASE
)
_SPELLINGS = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{NO-BREAK SPACE}": " ", "\N{NARROW NO-BREAK SPACE}": " ", "\ufeff": None, "\x1a": None}
)

# A comment, or a cell in quotes, which may hold line breaks.
_QUOTED = re.compile(r'^[ \t]*[#%].*|(?<![^\n;\t,| ])"(?:[^"]|"")*"(?![^\n;\t,| ])', re.MULTILINE)

Line = tuple[int, str]  # numbered from 1
Row = tuple[int, list[str]]


class Header(NamedTuple):
    required: Sequence[str]
    optional: Sequence[str]


class Table(NamedTuple):
    names: list[str] | None  # of the columns, if the file has a header
    values: NDArray[Any]  # [column, row]; all are complex if one is


def read(raw: bytes, headers: Sequence[Header], usual: Header) -> Table:
    """Read the columns of the first of these headers that the table has, or every column if it has no header.

    If an optional column is missing, all the other numeric columns are returned too. One of them may be the missing
    column under another name. Errors ask for the `usual` header.
    """
    lines = _lines(_decoded(raw).translate(_SPELLINGS))
    for required, optional in headers:
        if not (found := _header(lines[:_LINES_BEFORE_DATA], required, optional)):
            continue
        start, delimiter, header = found
        columns = _columns(header, required, optional, lines[start][0])
        rows = _rows(lines[start + 1 :], delimiter, len(header))
        if len(rows) > 1 and not any(_NUMBER_LIKE.fullmatch(cell) or cell[:1] == "#" for cell in rows[0][1]):
            rows = rows[1:]  # the first row holds units
        values = dict(zip(columns, _numbers(rows, list(columns.values()), delimiter), strict=True))
        others = {}
        for place, name in enumerate(header if set(optional) - set(columns) else ()):
            if place not in columns.values() and name not in columns:
                with suppress(InputError):
                    others[name] = _numbers(rows, [place], delimiter)[0]
        return Table([*others, *values], np.array([*others.values(), *values.values()]))
    required, optional = usual
    data = [line for line in lines if not _is_comment(line[1]) and not line[1].lower().startswith("sep=")]
    delimiter = _delimiter_without_header(data, required)
    rows = _rows(data, delimiter, width := len(_cells(data[0][1], delimiter)))
    if len(required) > 1 and (place := lines.index(data[0])):
        _refuse_other_header(lines[place - 1], delimiter, width, required, optional)
    return Table(None, _numbers(rows, range(width), delimiter))


def _lines(text: str) -> list[Line]:
    """Split the text into numbered lines, and drop the blank ones. A line break within quotes does not end a line."""
    text = _QUOTED.sub(lambda found: found[0].replace("\n", "\0"), re.sub(r"\r\n?", "\n", text))
    lines, number = [], 1
    for line in text.split("\n"):
        if line.strip(' \t;,|"\0'):
            lines.append((number, line.replace("\0", " ")))
        number += 1 + line.count("\0")
    return lines


def _refuse_other_header(
    comment: Line, delimiter: str, width: int, required: Sequence[str], optional: Sequence[str]
) -> None:
    """Refuse a table whose last comment looks like a header, but does not name the required columns.

    A comment with one word for each column counts as a header. Words separated by spaces could also be a title, so they
    count only if one of them is a known name.
    """
    for parting in (delimiter, *_DELIMITERS):
        cells = _cells(comment[1].lstrip("#% "), parting)
        is_known = any(matching(name, cells) for name in (*required, *optional))
        if len(cells) == width and not any(map(_NUMBER_LIKE.fullmatch, cells)) and (is_known or parting != " "):
            missing = ", ".join(name for name in required if not matching(name, cells))
            raise InputError(f"line {comment[0]} names the columns {', '.join(cells)}, but not {missing}.")


def _is_comment(line: str) -> bool:
    """Whether the line is a comment. A spreadsheet's error value, such as #DIV/0!, is not one."""
    return line.lstrip().startswith(("#", "%")) and not re.match(r"\s*#(N/A|[A-Z/0]+[!?])", line)


def _decoded(raw: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if not encoding and raw[:400].count(0) > len(raw[:400]) // 4:
        encoding = "utf-16-le" if raw[1:400:2].count(0) > raw[:400:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = "\0" if encoding else raw.decode("cp1252", "replace")  # digits are the same in every code page
    if "\0" in text:
        raise InputError("it is not text. Save it as CSV, .npy, .npz or NetCDF.")
    return text


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = re.sub(r"\s+", " ", line.strip())
    try:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        cells = [line]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _header(
    lines: Sequence[Line], required: Sequence[str], optional: Sequence[str]
) -> tuple[int, str, list[str]] | None:
    """Find the header, which is the last line before the numbers that names every required column.

    The result is the header's position in `lines`, the delimiter of the rows, and the header's cells.
    """
    found, wanted = None, [*required, *optional]
    for place, (_, line) in enumerate(lines):
        if found and any(map(_NUMBER_LIKE.fullmatch, _cells(line, found[1]))) and not _is_comment(line):
            break
        for delimiter in _DELIMITERS:
            cells = _cells(line.lstrip("#% "), delimiter)
            if all(matching(name, cells, wanted) for name in required) and _fits(cells, delimiter, lines[place + 1 :]):
                found = place, _as_in_rows(delimiter, len(cells), lines[place + 1 :]), cells
                break
    return found


def _fits(header: Sequence[str], delimiter: str, later: Sequence[Line]) -> bool:
    """Whether these cells can be the header.

    Words separated by spaces could be a title. They are accepted only if one of the next two lines has as many cells.
    """
    return delimiter != " " or any(
        len(_cells(line, _as_in_rows(" ", len(header), later))) == len(header) for _, line in later[:2]
    )


def _as_in_rows(delimiter: str, width: int, rows: Sequence[Line]) -> str:
    """Find the delimiter of the rows. A header in a comment often uses spaces, even if the rows use another one."""
    if delimiter != " " or not rows or len(_cells(rows[-1][1], " ")) == width:
        return delimiter
    return next((other for other in _DELIMITERS if len(_cells(rows[-1][1], other)) == width), delimiter)


def _columns(header: Sequence[str], required: Sequence[str], optional: Sequence[str], line: int) -> dict[str, int]:
    places = {name: matching(name, header, [*required, *optional]) for name in (*optional, *required)}
    for name, found in places.items():
        if len(found) > 1 or (found and list(places.values()).count(found) > 1):
            raise InputError(f"line {line} has more than one column that could be {name!r}. Rename the others.")
    return {name: found[0] for name, found in places.items() if found}


def _delimiter_without_header(lines: Sequence[Line], required: Sequence[str]) -> str:
    if not lines:
        raise InputError("it holds no numbers.")
    for delimiter in _DELIMITERS:
        cells = _cells(lines[0][1], delimiter)
        if all(map(_NUMBER_LIKE.fullmatch, cells)) and (len(cells) > 1 or delimiter == " "):
            if delimiter == "," and any(" " in cell for cell in cells):
                continue
            pairs = (re.fullmatch(r"[+-]?\d+(,\d+([eE][+-]?\d+)?)?", line.strip()) for _, line in lines)
            if delimiter == "," and all(pairs):
                raise InputError(
                    f"{lines[0][1].strip()!r} on line {lines[0][0]} could be one number or two. Add a header."
                )
            return delimiter
    raise InputError(
        f"no line names the column(s) {', '.join(required)}, and line {lines[0][0]}, {lines[0][1].strip()[:60]!r}, "
        "is not numbers either. Give each field's name in the header."
    )


def _rows(lines: Sequence[Line], delimiter: str, width: int) -> list[Row]:
    rows = [(k, _cells(line, delimiter)) for k, line in lines if not _is_comment(line)]
    for k, cells in rows:
        if len(cells) > width:
            hint = " With decimal commas, part the columns by semicolons." if delimiter == "," else ""
            raise InputError(f"line {k} has {len(cells)} cells, where {width} were expected.{hint}")
    if not rows:
        raise InputError("it holds no numbers.")
    return rows


def _numbers(rows: Sequence[Row], columns: Sequence[int], delimiter: str) -> NDArray[Any]:
    cells = [(k, row[column] if column < len(row) else "") for column in columns for k, row in rows]
    mark = _decimal_mark(cells, delimiter)
    group = re.escape("." if mark == "," else ",")
    grouped = re.compile(rf"[+-]?[1-9]\d{{0,2}}([{group}' ]\d{{3}})+({re.escape(mark)}\d*)?", re.ASCII)
    values = np.empty(len(cells), complex)
    for place, (line, cell) in enumerate(cells):
        text = re.sub(rf"[{group}' ]", "", cell) if grouped.fullmatch(cell) else cell
        text = text.replace(mark, ".").replace("D", "e").replace("d", "e")
        number: complex = float(text) if _PLAIN.fullmatch(text) else _complex(text)
        if not np.isfinite(number):
            problem = f"has {cell[:40]!r} where a finite number should be" if cell else "has an empty cell"
            raise InputError(f"line {line} {problem}. Fill it in, or remove the line.")
        values[place] = number
    return (values if values.imag.any() else values.real).reshape(len(columns), -1)


def _complex(text: str) -> complex:
    """Read a complex number as NumPy, pandas or MATLAB write it. Anything else gives NaN."""
    with suppress(ValueError):
        if _COMPLEX.fullmatch(text):
            return complex(text.replace(" ", "").replace("+-", "-").replace("i", "j"))
    return np.nan


def _decimal_mark(cells: Sequence[Line], delimiter: str) -> str:
    """Decide whether the decimal mark is a point or a comma.

    One cell in which a mark cannot be a thousands separator settles the question for all the cells.
    """
    sure, doubtful = {}, {}
    for mark in ".,":
        thousands = re.compile(rf"[+-]?[1-9]\d{{0,2}}({re.escape(mark)}\d{{3}})+([.,]\d*)?", re.ASCII)
        holding = [each for each in cells if mark in each[1] and _NUMBER_LIKE.fullmatch(each[1])]
        sure[mark] = next((each for each in holding if not thousands.fullmatch(each[1])), None)
        doubtful[mark] = holding[0] if holding else None
    if sure["."] and sure[","]:
        raise InputError(
            f"line {sure['.'][0]} has {sure['.'][1]!r} and line {sure[','][0]} has {sure[','][1]!r}. "
            "Use one decimal mark."
        )
    if sure["."] or sure[","]:
        return "." if sure["."] else ","
    if unclear := doubtful[","] or (doubtful["."] if delimiter == ";" else None):
        raise InputError(
            f"{unclear[1]!r} on line {unclear[0]} could be a fraction or thousands. Save the numbers without grouping, "
            "with more or fewer than three decimals."
        )
    return "."
