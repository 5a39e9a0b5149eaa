"""Reads the sheets of an Excel workbook as CSV text, so that they are understood just as CSV files are."""

import csv
import io
import warnings
import zipfile
from pathlib import Path

from mapping.files import MAX_TEXT_BYTES, InputError, read_bytes

_MOST_ROWS, _MOST_COLUMNS = 100_000, 100


def read_sheets(path: Path) -> dict[str, str]:
    """Return the text of each visible sheet by its name. Line numbers are the sheet's row numbers."""
    data = read_bytes(path, MAX_TEXT_BYTES)
    try:
        if sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist()) > 4 * MAX_TEXT_BYTES:
            raise InputError(f"{path}: it unpacks to over {4 * MAX_TEXT_BYTES >> 20} MiB; save the one sheet as CSV")
        values, formulas = _cells(data, computed=True), _cells(data, computed=False)
    except InputError:
        raise
    except Exception:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(
            f"{path}: truncated, locked, or not an Excel workbook; save it again as .xlsx or CSV"
        ) from None
    texts = {}
    for name, rows in values.items():
        if len(rows) > _MOST_ROWS:
            raise InputError(f"{path}, sheet {name!r}: it has over {_MOST_ROWS:,} rows; remove some")
        csv.writer(text := io.StringIO(), delimiter=";", lineterminator="\n").writerows(
            map(_as_text, row, typed) for row, typed in zip(rows, formulas[name], strict=True)
        )
        texts[name] = text.getvalue()
    return texts


def _cells(data: bytes, *, computed: bool) -> dict[str, list[tuple[object, ...]]]:
    """A formula that Excel has computed as empty text is read as that, and one that it never computed as `None`."""
    import openpyxl  # imported late, so that only users of workbooks wait for it

    with warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
        return {
            sheet.title: [
                tuple("" if cell.value is None and cell.data_type == "str" else cell.value for cell in row)
                for row in sheet.iter_rows(min_row=1, min_col=1, max_row=_MOST_ROWS + 1, max_col=_MOST_COLUMNS)
            ]
            for sheet in book.worksheets
            if sheet.sheet_state == "visible"
        }


def _as_text(value: object, typed: object) -> str:
    """A formula with no stored result is given as it was typed, so that it is refused where a number is needed."""
    if hasattr(value, "total_seconds"):  # a duration, whose own text may begin with "1 day,"
        return f"{value.total_seconds():.0f} s"
    shown = typed if value is None else value
    return "" if shown is None else " ".join(str(shown).split())
