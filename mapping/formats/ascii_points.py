"""Parses rows of numbers in text form, for the ASCII variants of PCD and PLY."""

import io
import warnings
from pathlib import Path

import numpy as np

from mapping.files import InputError
from mapping.kernels import Floats


def text_table(path: Path, text: bytes, rows: int, columns: int) -> Floats:
    """Parse the first `rows` rows. Raise `InputError` if any is missing or incomplete."""
    if not rows:
        return np.empty((0, columns))
    table = np.empty((0, 0))
    if len(text) >= rows * columns:
        try:
            with warnings.catch_warnings(action="ignore"):
                table = np.loadtxt(io.BytesIO(text), ndmin=2, max_rows=rows, encoding="latin-1")
        except ValueError as error:
            raise InputError(f"{path}: its points are truncated or damaged: {str(error).split(';')[0]:.120}") from None
    if table.shape != (rows, columns):
        raise InputError(
            f"{path}: truncated or damaged: it should hold {rows} rows of {columns} numbers; export it again"
        )
    return table
