"""Reads tables that were typed or saved from a spreadsheet, with any separator, title lines and decimal commas."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mapping.files import InputError

_HEADING_LINES, _SEPARATORS = 50, ",;\t| "
_UNIT_WORDS = "m|s|h|°|secs?|seconds|mins?|minutes|hours|days|deg|degrees|rad|radians"
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Row:
    line: int
    cells: dict[str, str]


@dataclass(frozen=True)
class Title:
    text: str
    word: str
    """The title in lower case, without its unit, and with underscores between its words."""
    unit: str

    @staticmethod
    def of(text: str) -> "Title":
        plain = re.sub(r"^[#%/\s]+", "", text.lower())
        unit = re.search(rf"\s*[(\[]\s*(?:in )?([\w°]*).*|[\s,_/-]+(?:in[ _-])?({_UNIT_WORDS})$", plain[:200])
        word = re.sub(r"(?<=\w)[\s-]+(?=\w)", "_", plain[: unit.start()] if unit else plain)
        return Title(text, word, (unit[1] or unit[2] or "") if unit else "")


@dataclass(frozen=True)
class Table:
    titles: dict[str, Title]
    """The title under which each wanted column was found."""
    rows: list[Row]
    ignored: list[str]
    """The titles of the other columns."""

    @staticmethod
    def of(heading: list[str], lines: list[tuple[int, list[str]]], columns: Mapping[str, Sequence[str]]) -> "Table":
        places, rows = _places(heading, columns), []
        for line, cells in lines:
            if any(cells[len(heading) :]):
                cure = "with decimal commas, separate cells by semicolons"
                raise InputError(f"line {line}: it has more cells than the heading; {cure}")
            if cells != heading:
                rows.append(Row(line, {name: cells[k] if k < len(cells) else "" for name, k in places.items()}))
        ignored = [
            title or f"column {k + 1}"
            for k, title in enumerate(heading)
            if k not in places.values() and (title or any(any(cells[k : k + 1]) for _, cells in lines))
        ]
        return Table({name: Title.of(heading[k]) for name, k in places.items()}, rows, ignored)


def read_table(text: str, columns: Mapping[str, Sequence[str]], needed: Sequence[str]) -> Table | None:
    """Return the table below the first line that names all `needed` columns, or `None` if no line does.

    `columns` maps each wanted column to the headings that are accepted for it, best first.
    """
    found = [
        (start, k, separator)
        for k, separator in enumerate(_SEPARATORS)
        if (start := _heading(text, separator, columns, needed))
    ]
    if not found:
        return None
    start, _, separator = min(found)
    (_, heading), *lines = ((line, cells) for line, cells in split(text, separator) if line >= start)
    table = Table.of(heading, lines, columns)
    for title in (title for name, title in table.titles.items() if name in ("x", "y", "z")):
        if title.unit[:3] not in ("", "m", "met"):
            raise InputError(f"line {start}: the column {title.text!r} must be in metres")
    return table


def has_heading(text: str, columns: Mapping[str, Sequence[str]], needed: Sequence[str]) -> bool:
    return any(_heading(text, separator, columns, needed) for separator in _SEPARATORS)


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
    words = [Title.of(cell).word for cell in heading]
    places = {
        name: next((words.index(word) for word in meant if word in words), None) for name, meant in columns.items()
    }
    return {name: k for name, k in places.items() if k is not None}
