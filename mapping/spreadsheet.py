"""Reads tables that were typed or saved from a spreadsheet, with any separator, title lines and decimal commas."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mapping.files import InputError

_HEADING_LINES = 50
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Row:
    line: int
    cells: dict[str, str]


def read_table(text: str, columns: Mapping[str, Sequence[str]], needed: Sequence[str]) -> list[Row] | None:
    """Return the rows below the first line that names all `needed` columns, or `None` if no line does.

    `columns` maps each wanted column to the headings that are accepted for it, best first.
    """
    found = [
        (start, k, separator)
        for k, separator in enumerate(",;\t| ")
        if (start := _heading(text, separator, columns, needed))
    ]
    if not found:
        return None
    start, _, separator = min(found)
    (_, heading), *rows = ((line, cells) for line, cells in split(text, separator) if line >= start)
    places = _places(heading, columns)
    for name in needed:
        if (unit := re.search(r"[(\[]\s*(\w+)", heading[places[name]])) and unit[1].lower()[:3] not in ("m", "met"):
            raise InputError(f"line {start}: the column {heading[places[name]]!r} must be in metres")
    table = []
    for line, cells in rows:
        if any(cells[len(heading) :]):
            raise InputError(
                f"line {line}: it has more cells than the heading; with decimal commas, separate cells by semicolons"
            )
        if cells != heading:
            table.append(Row(line, {name: cells[k] if k < len(cells) else "" for name, k in places.items()}))
    return table


def split(text: str, separator: str) -> list[tuple[int, list[str]]]:
    """Return the line number and the cells of each line that is neither empty nor a comment."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}; check the quotes") from None
    return [
        (line, cells) for line, cells in rows if any(cells) and not (cells[0].startswith("#") and not any(cells[2:]))
    ]


def numbers(rows: Sequence[Row], columns: Sequence[str]) -> list[dict[str, float]]:
    """Parse the non-empty cells of these columns as numbers. The decimal mark is inferred from the whole table."""
    cleaned = [
        {
            name: re.sub(r"[\s'\u2019]|(?<=\d)\s*m$", "", row.cells[name]).replace("\u2212", "-")
            for name in columns
            if row.cells.get(name)
        }
        for row in rows
    ]
    marked = [
        (cell, max(".,", key=cell.rfind)) for row in cleaned for cell in row.values() if "." in cell or "," in cell
    ]
    sure = {mark for cell, mark in marked if cell.count(mark) == 1 and not _THOUSANDS.fullmatch(cell)}
    marks = sure or {mark for _, mark in marked}
    table = []
    for row, cells in zip(rows, cleaned, strict=True):
        table.append({name: _number(cell, marks, f"line {row.line}, column {name}") for name, cell in cells.items()})
    return table


def _number(cell: str, marks: set[str], place: str) -> float:
    mark = max(".,", key=cell.rfind)
    if mark in cell and _THOUSANDS.fullmatch(cell) and marks != {mark}:
        raise InputError(
            f"{place}: {cell!r} is ambiguous, since other cells use another decimal mark; write them all alike"
        )
    whole, _, fraction = cell.rpartition(mark) if mark in cell else (cell, "", "")
    if re.fullmatch(r"[-+]?\d{1,3}([.,]\d{3})+", whole) and mark not in whole:
        whole = re.sub("[.,]", "", whole)
    try:
        if abs(value := float(f"{whole}.{fraction}" if mark in cell else cell)) < 1e8:
            return value
    except ValueError:
        pass
    raise InputError(f"{place}: expected a number, found {cell!r:.40}")


def _heading(text: str, separator: str, columns: Mapping[str, Sequence[str]], needed: Sequence[str]) -> int | None:
    top = "\n".join(text.split("\n", _HEADING_LINES)[:_HEADING_LINES])
    return next((line for line, cells in split(top, separator) if _places(cells, columns).keys() >= {*needed}), None)


def _places(heading: list[str], columns: Mapping[str, Sequence[str]]) -> dict[str, int]:
    words = [re.sub(r"\s*[(\[].*|[ _]m$|^[#%/\s]+", "", cell.lower()) for cell in heading]
    words = [re.sub(r"(?<=\w)[\s-]+(?=\w)", "_", word) for word in words]
    places = {
        name: next((words.index(word) for word in meant if word in words), None) for name, meant in columns.items()
    }
    return {name: k for name, k in places.items() if k is not None}
